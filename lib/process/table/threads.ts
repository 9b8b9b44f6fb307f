/** The threads of a process that have left its descriptor table or its working directory. */
import { binding } from '../../core/addon/binding';
import { readThreads } from '../../core/procfs/directories';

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
