/** What a process's parent and the programs that it started show of its descriptors. */
import { binding } from '../core/addon/binding';
import { codeOf } from '../core/errors';
import { isSameProgram } from './follow/programs';
import { once } from './gather/once';
import { readCommand, readProgram, readStatus } from './gather/process-files';
import { masterOf, runSameProgram, withDescendants } from './gather/process-tree';
import type { ProcessDescriptor } from './model/listed';
import type { Facts } from './rules/rule';
import { readTable, type Table } from './table';

/** Whether it is a fork of the other, or the same program executed again, as for each session. */
export function isWorkerOf(pid: number, other: number): boolean {
  if (!runSameProgram(pid, other)) return false;
  return readStatus(pid)?.forkedWithoutExec || isSameProgram(readProgram(other), readProgram(pid));
}

function readIfAllowed(pid: number): Table | undefined {
  try {
    return readTable({ pid }, false);
  } catch (error) {
    if (codeOf(error) === 'ESRCH' || codeOf(error) === 'EACCES') return undefined;
    throw error;
  }
}

/** Those of the descriptors that are the same open file in `child`, which was not told of them. */
function survivorsIn(child: number, { source }: Table, fds: number[]): number[] {
  const shared = fds.filter((fd) => binding.compareDescriptions(source, fd, child, fd) === 0);
  const table = shared.length > 0 ? readIfAllowed(child) : undefined;
  if (!table) return [];
  const unannounced = table.rows.filter((row) => !table.origins.announcements.evidenceFor(row));
  return unannounced.map(({ fd }) => fd).filter((fd) => shared.includes(fd));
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

/** Returns a function that tells whether a worker's master is known to have inherited a descriptor. */
function inheritedByMaster(pid: number): Facts['wasPassedToMaster'] {
  const readMaster = once(() => readIfAllowed(masterOf(pid, isWorkerOf)));
  return ({ fd, dev, ino }) => {
    const master = readMaster();
    if (!master || master.pid === pid) return false;
    const row = master.rows.find((row) => row.fd === fd && row.dev === dev && row.ino === ino);
    return row !== undefined && master.origins.of(row).origin === 'inherited';
  };
}

export function readRelatives(
  table: Table,
  descriptors: ProcessDescriptor[],
): Pick<Facts, 'isWorker' | 'wasPassedToMaster' | 'passedOn'> {
  const { source, pid, parent } = table;
  // A parent that has just exited cannot be compared, and so shows no exec either.
  const isOrphanedFork =
    readStatus(source)?.forkedWithoutExec === true && runSameProgram(source, parent) === undefined;
  return {
    isWorker: isOrphanedFork || isWorkerOf(source || pid, parent),
    wasPassedToMaster: inheritedByMaster(pid),
    passedOn: findPassedOn(table, descriptors),
  };
}
