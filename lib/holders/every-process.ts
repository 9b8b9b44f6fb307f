/** A pass over every process, which keeps count of those that it could not read. */
import { binding } from '../core/addon/binding';
import type { Row } from '../core/addon/rows';
import { readableRows } from '../core/addon/scan';
import { listProcesses } from '../core/procfs/directories';
import { readProcStat } from '../core/procfs/stat';
import { findLiveThread } from '../process/program/tree';
import { threadsOf } from '../process/table/threads';

export interface Visited {
  pid: number;
  /** A live thread of it. */
  source: number;
  rows: Row[];
  /** All its threads, unless they are known to share a table and directories. */
  threads?: number[];
}

/** Enough to keep several threads busy, and few enough that memory does not grow with the machine. */
const BATCH = 64;

/** For a process that the batch did not settle. `gone` stands for a kernel thread too. */
function readAlone(pid: number, parts: number): Visited | 'gone' | 'unreadable' {
  const source = findLiveThread(pid);
  if (!source || readProcStat(source)?.kernelThread) return 'gone';
  const rows = readableRows(binding.scan(pid === process.pid ? 0 : source, parts));
  if (!rows) return findLiveThread(pid) ? 'unreadable' : 'gone';
  return { pid, source, rows, threads: threadsOf(pid, source) };
}

/**
 * Calls `visit` with each process's `parts` in turn, and returns how many could not be read. Given
 * an inode's low 32 bits, it may leave out other files that have a link, which saves a third of the time.
 */
export function visitEveryProcess(
  parts: number,
  visit: (process: Visited) => void,
  inode = 0,
): number {
  const pids = listProcesses().sort((a, b) => a - b);
  // hidepid hides other users' processes altogether. If it hides PID 1, count that one at least.
  let unreadable = pids.includes(1) ? 0 : 1;
  for (let start = 0; start < pids.length; start += BATCH) {
    const batch = pids.slice(start, start + BATCH);
    binding.scanEach(parts, inode, ...batch).forEach((table, at) => {
      const pid = batch[at]!;
      // Read among the others, this process's table shows the scan's own descriptors.
      const rows = pid === process.pid ? undefined : readableRows(table);
      const found = rows?.length ? { pid, source: pid, rows } : readAlone(pid, parts);
      if (found === 'unreadable') unreadable++;
      else if (found !== 'gone') visit(found);
    });
  }
  return unreadable;
}
