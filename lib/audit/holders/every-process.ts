/** A pass over every process, which keeps count of those that it could not read. */
import type { RawTable } from '../../core/addon/types';
import { binding } from '../../core/addon/binding';
import { readRows } from '../../core/addon/rows';
import { isSealedOff } from '../gather/other-process';
import { listProcesses } from '../gather/process-tree';
import { findLiveThread, readStatus } from '../gather/process-files';

export interface Visited {
  pid: number;
  /** A live thread of it. */
  source: number;
  table: RawTable;
}

/** Enough to keep several threads busy, and few enough that memory does not grow with the machine. */
const BATCH = 64;

function ifReadable(table: RawTable | number): RawTable | undefined {
  if (typeof table === 'number') return undefined;
  // The first row nearly always settles it.
  return isSealedOff(readRows(table, 1)) && isSealedOff(readRows(table)) ? undefined : table;
}

/** `gone` stands for a kernel thread too: neither holds anything. */
function settle(
  pid: number,
  parts: number,
  first: RawTable | undefined,
): Visited | 'gone' | 'unreadable' {
  if (first?.[0].byteLength) return { pid, source: pid, table: first };
  const source = findLiveThread(pid);
  if (!source || readStatus(source)?.kernelThread) return 'gone';
  const table = source === pid ? first : ifReadable(binding.scan(source, parts));
  return table ? { pid, source, table } : 'unreadable';
}

/** Calls `visit` with each process's `parts` in turn, and returns how many could not be read. */
export function visitEveryProcess(parts: number, visit: (process: Visited) => void): number {
  const pids = listProcesses().sort((a, b) => a - b);
  // With hidepid, other users' processes cannot even be counted. There is at least the first.
  let unreadable = pids.includes(1) ? 0 : 1;
  for (let start = 0; start < pids.length; start += BATCH) {
    const batch = pids.slice(start, start + BATCH);
    binding.scanEach(parts, ...batch).forEach((table, at) => {
      const pid = batch[at]!;
      // Read among the others, this process's table shows the scan's own descriptors.
      const found = settle(
        pid,
        parts,
        ifReadable(pid === process.pid ? binding.scan(0, parts) : table),
      );
      if (found === 'unreadable') unreadable++;
      else if (found !== 'gone') visit(found);
    });
  }
  return unreadable;
}
