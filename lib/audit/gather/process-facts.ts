/** Reads what the rules need beyond the listing itself. */
import { binding, Readiness } from '../../core/addon/binding';
import { checkWrite, type WriteObstacle } from '../../core/check-write';
import { decodePath, printableName } from '../../core/escape';
import { isPtyMaster } from '../../core/kernel/devices';
import { readLocks } from '../../core/procfs/fdinfo';
import { readLink } from '../../core/procfs/links';
import type { Pid } from '../../core/procfs/read';
import { readProcStat } from '../../core/procfs/stat';
import type { ProcessFacts } from '../../process/facts';
import { mayBePassed, type ProcessDescriptor } from '../../process/listed';
import { masterOf, runSameProgram, withDescendants } from '../../process/program/tree';
import { outsideRootTest } from '../../process/table/mounts';
import { hasOtherEnd, otherEndFinder, scanEach } from '../../process/table/other-ends';
import type { Scan } from '../../process/table/scan';
import { arrivedNonblocking, isSharedWithNode } from './stdio-flags';

function hasHungUp(fd: number): boolean {
  const events = binding.poll(fd, 0, 0);
  return events > 0 && (events & Readiness.hungUp) !== 0;
}

function isWronglyNonblocking(row: ProcessDescriptor, source: Pid, isNode: boolean): boolean {
  const { fd, kind, mode } = row;
  if (!mode?.nonblock || !['pipe', 'fifo', 'socket', 'tty'].includes(kind)) return false;
  // Node sets O_NONBLOCK on its own stdio, and from outside that cannot be told from an inherited
  // flag.
  if (source !== 0) return !isNode;
  if (!arrivedNonblocking.includes(fd) || isSharedWithNode(row)) return false;
  // Input whose writer has gone never makes a reader wait.
  return !(fd === 0 && hasHungUp(0));
}

function isDeadTerminal(descriptor: ProcessDescriptor, source: Pid): boolean {
  if (descriptor.kind !== 'tty' || isPtyMaster(descriptor)) return false;
  // From outside, a pty has hung up if its name is deleted, which happens when its master closes.
  return source === 0 ? hasHungUp(descriptor.fd) : descriptor.deleted;
}

function outputObstacles(stdio: ProcessDescriptor[]): Map<number, WriteObstacle> {
  const obstacles = new Map<number, WriteObstacle>();
  for (const { fd, error } of stdio) {
    const check = fd === 0 || error ? undefined : checkWrite(fd);
    if (check?.ok === false) obstacles.set(fd, check.reason);
  }
  return obstacles;
}

/** A socket with no name at either end is what Node and some shells make for a pipe. */
function isPipeLike(descriptor: ProcessDescriptor): boolean {
  if (descriptor.kind !== 'socket') return descriptor.kind === 'pipe';
  return hasOtherEnd(descriptor) && !descriptor.socket.local && !descriptor.socket.peer;
}

function findDetachedOutput({ pid, source }: Scan, stdio: ProcessDescriptor[]): number[] {
  const pipes = stdio.filter((descriptor) => descriptor.fd > 0 && isPipeLike(descriptor));
  const stat = pipes.length > 0 ? readProcStat(source) : undefined;
  const parent = stat?.parent ? readProcStat(stat.parent) : undefined;
  if (!stat || !parent) return [];
  const sameProgram = runSameProgram(source, stat.parent);
  // A fork runs its parent's program. If the parent runs another, it has adopted an orphan.
  const isAdopted = stat.forkedWithoutExec && sameProgram === false;
  if (!isAdopted && stat.session === parent.session) return [];
  // A parent that cannot be read may be a supervisor, unless it is the one that adopts orphans.
  if (sameProgram === undefined && stat.parent !== 1) return [];
  // The pipe is harmless if its reader is the supervisor, or a logger that the daemon started.
  const family = withDescendants(masterOf(pid));
  const readers = isAdopted ? family : [stat.parent, ...family];
  const endsOf = otherEndFinder(() => scanEach(readers));
  // Where a socket's other end cannot be seen, assume the caller only for an adopted process.
  const goesToCaller = (pipe: ProcessDescriptor): boolean =>
    (endsOf(pid, pipe)?.length ?? (isAdopted ? 0 : 1)) === 0;
  return pipes.filter(goesToCaller).map(({ fd }) => fd);
}

export function readWorkingDirectory(source: Pid): string | undefined {
  const cwd = readLink(source, 'cwd');
  return cwd && decodePath(cwd.name).path;
}

/** `descriptors` are those of the scan's rows, in the same order. */
export function readProcessFacts(
  scan: Scan,
  descriptors: ProcessDescriptor[],
  isNode: boolean,
): ProcessFacts {
  const { source, rows } = scan;
  const stdio = descriptors.slice(0, 3).filter(({ origin }) => origin === 'stdio');
  const stdioWhere = (test: (descriptor: ProcessDescriptor) => boolean): number[] =>
    stdio.filter(test).map(({ fd }) => fd);
  // Not only regular files are locked: a serial port and a pty often are too.
  const lockable = rows.filter((row, at) => row.namedByPath && mayBePassed(descriptors[at]!));
  const isOutside = outsideRootTest(source);
  const outside = rows.filter((row) => row.kind === 'directory' && isOutside(row));
  const cwd = readLink(source, 'cwd');
  return {
    cwd: cwd && decodePath(cwd.name).path,
    locks: new Map(lockable.map((row) => [row.fd, row.unlocked ? [] : readLocks(source, row.fd)])),
    diskBytes: new Map(rows.filter((row) => row.deleted).map((row) => [row.fd, row.diskBytes])),
    nonblockingStdio: stdioWhere((row) => isWronglyNonblocking(row, source, isNode)),
    hungUp: stdioWhere((row) => isDeadTerminal(row, source)),
    // Polling another process's pipe would mean opening it.
    obstacles: outputObstacles(source === 0 ? stdio : []),
    detachedOutput: findDetachedOutput(scan, stdio),
    outsideRoot: outside.map(({ fd }) => fd),
    outsideCwd: cwd && isOutside(cwd) ? printableName(cwd.name) : undefined,
  };
}
