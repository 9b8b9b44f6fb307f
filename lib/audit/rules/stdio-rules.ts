/** The rules about stdin, stdout and stderr. */
import { isNullDevice } from '../../core/kernel/devices';
import type { ProcessDescriptor } from '../../process/listed';
import { about, each, type Facts, type Observation, type Rule, STDIO_NAMES } from './rule';

export const toNull = (fd: number): string => (fd === 0 ? '0</dev/null' : `${fd}>/dev/null`);

/** Of 0, 1 or 2. It follows the descriptor's label. */
export function whyWrongWay(descriptor: ProcessDescriptor, platform: string): string | undefined {
  const { fd, kind, mode } = descriptor;
  if (fd > 0)
    return mode && !mode.writable ? `is ${String(mode)}, so every write fails` : undefined;
  // nohup opens /dev/null for writing on purpose.
  if (mode && !mode.readable && !isNullDevice(descriptor, platform))
    return `is ${String(mode)}, so reads fail`;
  return kind === 'directory' ? 'is a directory, so reads fail' : undefined;
}

function whyUnusable(descriptor: ProcessDescriptor, facts: Facts): string | undefined {
  const { fd, kind } = descriptor;
  const wrongWay = whyWrongWay(descriptor, facts.platform);
  if (wrongWay || fd === 0) return wrongWay;
  const keepsMessages =
    kind === 'socket' && ['dgram', 'seqpacket'].includes(descriptor.socket.type);
  if (keepsMessages && facts.process.isNode) {
    return 'is a datagram socket, so Node silently drops what is written to it';
  }
  const obstacle = facts.obstacles.get(fd);
  if (obstacle === 'broken-pipe') return 'has lost its reader, so every write fails';
  return obstacle && obstacle !== 'would-block' ? `refuses writes: ${obstacle}` : undefined;
}

/** Whether the program has closed 0, 1 or 2 and opened something else there, as some daemons do. */
function reusesStdio({ descriptors }: Facts): boolean {
  return descriptors.slice(0, 3).some(({ fd, origin }) => fd <= 2 && origin !== 'stdio');
}

/** A program that has forked may have set up its stdio itself, and then no launcher can mend it. */
function mayBeOwnDoing({ process }: Facts): boolean {
  return process.forkedWithoutExec && !process.isNode;
}

/** Stray lines do no harm in a log. */
function noteOnReuse(descriptor: ProcessDescriptor): Observation[] {
  const { fd, origin, mode } = descriptor;
  if ((fd !== 1 && fd !== 2) || origin === 'stdio' || !mode?.writable || mode.append) return [];
  const harm = `has taken the number of ${STDIO_NAMES[fd]}, so whatever a library prints there is written into it`;
  const fix = `Have the program or its launcher put /dev/null on ${fd}, instead of closing it`;
  return [about(descriptor, [harm, fix, 'info'])];
}

function checkUsable(facts: Facts): Observation[] {
  if (reusesStdio(facts)) return facts.descriptors.slice(0, 3).flatMap(noteOnReuse);
  const stdio = [0, 1, 2].map((fd) => facts.descriptors.find((one) => one.fd === fd));
  const closed = STDIO_NAMES.filter((_, fd) => !stdio[fd]);
  // What is on the other numbers may then be anything.
  if (closed.length > 0 && mayBeOwnDoing(facts)) {
    const message = `This daemon has no ${closed.join(' or ')}, so other files take those numbers`;
    const fix = 'Nothing, if it closes them itself. If its launcher does, give it /dev/null there';
    return [{ fd: stdio.indexOf(undefined), message, fix, severity: 'info' }];
  }
  return stdio.flatMap((descriptor, fd): Observation[] => {
    const name = STDIO_NAMES[fd];
    const fix = `Give ${name} a file, a terminal, a live pipe, or ${toNull(fd)}`;
    const message = `${name} is closed, so the next file opened takes its place`;
    if (!descriptor) return [{ fd, message, fix }];
    const why = whyUnusable(descriptor, facts);
    return why ? [about(descriptor, [why, fix])] : [];
  });
}

export const unusableStdio: Rule = {
  severity: 'error',
  when: 'Stdio is closed, is open the wrong way, has lost its reader, or is a datagram socket under Node',
  check: checkUsable,
};

export const hungUpTerminal: Rule = {
  severity: 'warning',
  when: 'Stdio is a terminal that has hung up',
  check: each(({ fd }, { hungUp }) => {
    if (!hungUp.includes(fd)) return undefined;
    return [
      `is a terminal that has hung up, so ${fd === 0 ? 'nothing can be read' : 'every write fails'}`,
      `Start the process with ${fd === 0 ? toNull(fd) : `${fd}>>FILE`}, so that it outlives its terminal`,
    ];
  }),
};

export const nonblockingStdio: Rule = {
  severity: 'warning',
  when: 'Stdio is non-blocking, and Node did not make it so',
  check: each((descriptor, facts) => {
    const { fd } = descriptor;
    if (!facts.nonblockingStdio.includes(fd) || reusesStdio(facts)) return undefined;
    // A master that sets up its helpers' stdio knows how they write to it.
    if (facts.wasHanded(descriptor)) return undefined;
    const candidate = facts.passed.find((one) => one.descriptor === descriptor);
    const isWithinDaemon = candidate?.isPairedInTree?.() === true;
    const name = STDIO_NAMES[fd];
    return [
      `is non-blocking, so synchronous ${fd ? 'writes' : 'reads'} can fail with EAGAIN`,
      facts.runsJavaScript
        ? `Call setNonblocking(${fd}, false), or use Handle.${name}, which waits`
        : `Unless the program set that itself, give ${name} a file or a pipe of its own, or have its launcher clear O_NONBLOCK`,
      mayBeOwnDoing(facts) || isWithinDaemon ? 'info' : undefined,
    ];
  }),
};

export const detachedOutput: Rule = {
  severity: 'info',
  when: 'A process that has detached from its caller still has a pipe as stdout or stderr',
  check: ({ descriptors, detachedOutput }) => {
    const first = descriptors.find(({ fd }) => fd === detachedOutput[0]);
    if (!first) return [];
    const message =
      'is a pipe that this detached process keeps open, so a caller that reads to its end, as ' +
      '$(...) and ssh do, never returns';
    const fix = 'Unless a logger reads it, start the process with >>FILE 2>&1';
    return [about(first, [message, fix])];
  },
};
