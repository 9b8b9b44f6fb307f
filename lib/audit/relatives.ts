/** What a process's parent and the programs that it started show of its descriptors. */
import { binding } from '../core/addon/binding';
import { codeOf } from '../core/errors';
import { isSameProgram } from './follow/programs';
import { readCommand, readProgram, readStatus } from './gather/process-files';
import { runSameProgram, withDescendants } from './gather/process-tree';
import type { ProcessDescriptor } from './model/listed';
import type { Facts } from './rules/rule';
import { readTable, type Table } from './table';

/** Whether it is a fork of the other, or the same program executed again, as for each session. */
export function isWorkerOf(pid: number, other: number): boolean {
  if (!runSameProgram(pid, other)) return false;
  return readStatus(pid)?.forkedWithoutExec || isSameProgram(readProgram(other), readProgram(pid));
}

/** Those of the descriptors that are the same open file in `child`, which was not told of them. */
function survivorsIn(child: number, { source }: Table, fds: number[]): number[] {
  const shared = fds.filter((fd) => binding.compareDescriptions(source, fd, child, fd) === 0);
  if (shared.length === 0) return [];
  try {
    const { rows, origins } = readTable({ pid: child }, false);
    const unannounced = rows.filter((row) => !origins.announcements.evidenceFor(row));
    return unannounced.map(({ fd }) => fd).filter((fd) => shared.includes(fd));
  } catch (error) {
    if (codeOf(error) === 'ESRCH' || codeOf(error) === 'EACCES') return [];
    throw error;
  }
}

function findPassedOn(table: Table, descriptors: ProcessDescriptor[]): Facts['passedOn'] {
  const { pid } = table;
  const passedOn: Facts['passedOn'] = new Map();
  const fds = descriptors
    .filter(({ fd, cloexec }) => fd > 2 && cloexec === false)
    .map(({ fd }) => fd);
  if (fds.length === 0 || process.platform !== 'linux') return passedOn;
  for (const child of withDescendants(pid).slice(1)) {
    const isFork = readStatus(child)?.forkedWithoutExec !== false;
    if (child === process.pid || isFork || isWorkerOf(child, pid)) continue;
    for (const fd of survivorsIn(child, table, fds)) {
      if (!passedOn.has(fd)) passedOn.set(fd, { pid: child, command: readCommand(child) });
    }
  }
  return passedOn;
}

export function readRelatives(
  table: Table,
  descriptors: ProcessDescriptor[],
): Pick<Facts, 'isWorker' | 'passedOn'> {
  const { source, pid, parent } = table;
  // A parent that has just exited cannot be compared, and so shows no exec either.
  const isOrphanedFork =
    readStatus(source)?.forkedWithoutExec === true && runSameProgram(source, parent) === undefined;
  return {
    isWorker: isOrphanedFork || isWorkerOf(source || pid, parent),
    passedOn: findPassedOn(table, descriptors),
  };
}
