/** The threads of a process that have left its descriptor table or its working directory. */
import { binding } from '../../core/addon/binding';
import type { Row } from '../../core/addon/rows';
import { scanQuietly } from '../../core/addon/scan';
import { Parts } from '../../core/addon/types';
import { once } from '../../core/once';
import { readThreads } from '../../core/procfs/directories';
import { readProcStatus } from '../../core/procfs/status';
import type { Scan } from './scan';

/** What `kcmp(2)` compares: `KCMP_FILES` and `KCMP_FS`. */
export const Resource = { table: 2, directories: 3 };

export function canCompareThreads(): boolean {
  return binding.kcmpThreads(process.pid, process.pid, Resource.table) === 0;
}

/** `source` first, and then a process's other threads. */
export function threadsOf(pid: number, source: number): number[] {
  return [source, ...readThreads(pid).filter((thread) => thread !== source)];
}

/** Groups those that share a resource. One that cannot be compared stays with the first. */
export function groupThreads(threads: number[], resource: number): number[][] {
  const groups: number[][] = [];
  for (const thread of threads) {
    const group = groups.find((one) => binding.kcmpThreads(one[0]!, thread, resource) <= 0);
    if (group) group.push(thread);
    else groups.push([thread]);
  }
  return groups;
}

/** One thread of each other descriptor table that has something which the scan's table lacks. */
export function findThreadsApart({ pid, source, rows }: Scan): number[] {
  if (process.platform !== 'linux') return [];
  const [, ...others] = groupThreads(threadsOf(source, source || pid), Resource.table);
  const keyOf = ({ fd, dev, ino }: Row): string => `${fd} ${dev}:${ino}`;
  const known = once(() => new Set(rows.map(keyOf)));
  // A thread that is exiting has left the table too, and has none.
  const hasMore = (thread: number): boolean =>
    scanQuietly(thread, Parts.stat).some((row) => !known().has(keyOf(row)));
  // Whoever gives a thread's number asks only about its table.
  const isThread = others.length > 0 && readProcStatus(source).tgid !== pid;
  return isThread ? [] : others.map(([thread]) => thread!).filter(hasMore);
}
