/** The rules about what a process uses up: disk, connections and descriptors. */
import { groupBy } from '../../core/group-by';
import { describeCommonest } from '../../process/grouping/by-target';
import type { ProcessDescriptor } from '../../process/listed';
import { splitName, Threshold } from '../../process/grouping/name-parts';
import { about, each, type Facts, type Observation, type Remark, type Rule } from './rule';

/** A busy server always has a few connections between their peer's close and its own. */
const PILE_OF_DEAD_SOCKETS = 20;

function isLog({ fd, origin, mode, path }: ProcessDescriptor): boolean {
  return (
    (origin === 'stdio' && fd > 0) || (mode?.wronly === true && path?.endsWith('.log') === true)
  );
}

/** A program deletes a temporary file as it makes it, and then reads back what it writes. */
function isScratch({ mode, path }: ProcessDescriptor): boolean {
  const name = path?.slice(path.lastIndexOf('/') + 1) ?? '';
  const isMadeUp = splitName(name, Threshold.temporary).some(({ kind }) => kind === 'random');
  return mode?.rdwr === true && !mode.append && (isMadeUp || /^\d+$|te?mp/i.test(name));
}

function whyDeletedMatters(holders: ProcessDescriptor[], facts: Facts): Remark | undefined {
  const { fd, size = 0 } = holders[0]!;
  const disk = facts.diskBytes.get(fd) ?? 0;
  const also = holders.length > 1 ? `. It is open ${holders.length} times` : '';
  const losesLines = holders.some((one) => one.mode?.writable && (one.mode.append || isLog(one)));
  const reopen = 'Have the program close it, and reopen its logs after they are rotated';
  if (size === 0) {
    return losesLines
      ? [`was deleted, so what is written to it is lost${also}`, reopen]
      : undefined;
  }
  const use = `${disk < size ? 'it still holds' : `its ${size} bytes still hold`} ${disk} bytes of disk`;
  if (!losesLines && holders.every(isScratch)) {
    const fix = 'Nothing, unless such files pile up. Then have the program close them';
    return [`looks like a temporary file: it was deleted, and ${use}${also}`, fix, 'info'];
  }
  if (holders.some(({ mode }) => mode?.writable)) {
    return [`was deleted, but ${use}, and what is written to it is lost${also}`, reopen];
  }
  return [`was deleted or replaced, but ${use}${also}`, 'Have the program close it, or restart it'];
}

function checkDeleted(facts: Facts): Observation[] {
  const deletedFiles = facts.descriptors
    .filter(({ kind, deleted, nlink }) => kind === 'file' && deleted && nlink === 0)
    // A shell passes a here-document as a deleted file.
    .filter(({ fd, origin }) => fd !== 0 || origin !== 'stdio');
  const byFile = groupBy(deletedFiles, ({ dev, ino }) => `${dev}:${ino}`);
  return [...byFile.values()].flatMap((holders) => {
    const remark = whyDeletedMatters(holders, facts);
    return remark ? [about(holders[0]!, remark)] : [];
  });
}

export const deletedFile: Rule = {
  severity: 'warning',
  when: 'A log, or a file that is not empty, was deleted and is still open, other than as stdin',
  check: checkDeleted,
};

export const closeWait: Rule = {
  severity: 'warning',
  when: `${PILE_OF_DEAD_SOCKETS} or more TCP sockets are in \`close-wait\` or \`close\``,
  check({ descriptors }) {
    const dead = descriptors.filter((descriptor) => {
      const state = descriptor.kind === 'socket' ? descriptor.socket.state : null;
      return state === 'close-wait' || state === 'close';
    });
    if (dead.length < PILE_OF_DEAD_SOCKETS) return [];
    const message =
      `${dead.length} connections were closed or reset by their peers and are still open here, ` +
      `where each keeps a descriptor: ${describeCommonest(dead)}`;
    return [
      { fd: null, message, fix: 'Have the program close each socket at its end or on an error' },
    ];
  },
};

export const nearLimit: Rule = {
  severity: 'warning',
  when: 'More than 80% of the descriptor limit is in use',
  check({ descriptors, pid, process: { limit } }) {
    if (limit === null || descriptors.length <= limit * 0.8) return [];
    // No leak gets past the limit, so this one was lowered afterwards.
    if (descriptors.length > limit * 2) {
      const message = `The limit was lowered to ${limit} with ${descriptors.length} descriptors open, as a sandbox does so that no more can be opened`;
      const fix = 'If that is not meant, remove what lowers it';
      return [{ fd: null, message, fix, severity: 'info' }];
    }
    const message =
      `${descriptors.length} of at most ${limit} descriptors are open; at the limit, open and ` +
      `accept fail with EMFILE. The commonest: ${describeCommonest(descriptors)}`;
    const fix = `Look for a leak with "fdmode watch --pid ${pid}", or start the process after "ulimit -n ${Math.max(limit, descriptors.length) * 2}"`;
    return [{ fd: null, message, fix }];
  },
};

export const logWithoutAppend: Rule = {
  severity: 'info',
  when: 'Stdout, stderr or a `.log` file is written without `O_APPEND`',
  check: each((descriptor, { runsJavaScript }) => {
    const { fd, kind, mode, origin } = descriptor;
    if (kind !== 'file' || !mode.writable || mode.append || origin === 'runtime') return undefined;
    if (!isLog(descriptor)) return undefined;
    const inProgram = runsJavaScript
      ? `call setAppend(${fd}, true)`
      : 'in the program with O_APPEND';
    return [
      'is not in append mode, so after a copy-and-truncate rotation the file gets a hole',
      `Open it with >> instead of >, or ${inProgram}`,
    ];
  }),
};
