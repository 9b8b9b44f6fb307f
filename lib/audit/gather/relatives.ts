/** What a process's parent and the programs that it started show of its descriptors. */
import { binding } from '../../core/addon/binding';
import { codeOf } from '../../core/errors';
import { once, onceEach } from '../../core/once';
import { readProcStat } from '../../core/procfs/stat';
import type { RelativeFacts } from '../../process/facts';
import type { ProcessDescriptor } from '../../process/listed';
import { readCommand } from '../../process/program/command';
import { isWorkerOf, masterOf, runSameProgram, withDescendants } from '../../process/program/tree';
import { readTable, type Table } from '../../process/table/table';
import { channelTest, type Handing } from './handed';

function readIfAllowed(pid: number): Table | undefined {
  try {
    return readTable({ pid }, false);
  } catch (error) {
    if (codeOf(error) === 'ESRCH' || codeOf(error) === 'EACCES') return undefined;
    throw error;
  }
}

/** Those of the descriptors that are the same open file in `child`, with no sign that it was meant. */
function survivorsIn(child: number, from: Table, lacking: ProcessDescriptor[]): number[] {
  const shared = lacking.filter(({ fd }) => binding.kcmpFile(from.source, fd, child, fd) === 0);
  const table = shared.length > 0 ? readIfAllowed(child) : undefined;
  if (!table) return [];
  const unannounced = table.rows.filter((row) => !table.origins.announcements.evidenceFor(row));
  const numbers = new Set(unannounced.map(({ fd }) => fd));
  const isChannel = channelTest(child, from.pid);
  return shared.filter((one) => numbers.has(one.fd) && !isChannel(one)).map(({ fd }) => fd);
}

function findPassedOn(table: Table, descriptors: ProcessDescriptor[]): RelativeFacts['passedOn'] {
  const { pid } = table;
  const passedOn: RelativeFacts['passedOn'] = new Map();
  const lacking = descriptors.filter(({ fd, cloexec }) => fd > 2 && cloexec === false);
  if (lacking.length === 0 || process.platform !== 'linux') return passedOn;
  for (const child of withDescendants(pid).slice(1)) {
    const isFork = readProcStat(child)?.forkedWithoutExec !== false;
    if (child === process.pid || isFork || isWorkerOf(child, pid)) continue;
    for (const fd of survivorsIn(child, table, lacking)) {
      if (!passedOn.has(fd)) passedOn.set(fd, { pid: child, command: readCommand(child) });
    }
  }
  return passedOn;
}

/** Returns a function that tells whether a worker's master is known to have inherited a descriptor. */
function inheritedByMaster(pid: number): RelativeFacts['wasPassedToMaster'] {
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
  { wasHanded }: Handing,
): RelativeFacts {
  const { source, pid, parent } = table;
  // If the parent has just exited, its program cannot be compared. A fork with no exec is a worker.
  const isOrphanedFork =
    readProcStat(source)?.forkedWithoutExec === true &&
    runSameProgram(source, parent) === undefined;
  return {
    isWorker: isOrphanedFork || isWorkerOf(source || pid, parent),
    wasHanded: onceEach(wasHanded),
    wasPassedToMaster: inheritedByMaster(pid),
    passedOn: findPassedOn(table, descriptors),
  };
}
