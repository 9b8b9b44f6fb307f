/** Tells stdio that arrived non-blocking from stdio that Node's own streams made so. */
import { binding } from '../../core/addon/binding';
import { readRows } from '../../core/addon/rows';
import { cachedStat } from '../../core/kernel/stat';
import { readLibuvDescriptors } from '../../core/libuv/event-loop';
import { readLink } from '../../core/procfs/links';
import type { ProcessDescriptor } from '../../process/listed';
import { runSameProgram } from '../../process/program/tree';

function findArrivedNonblocking(): number[] {
  // A worker cannot see the main thread's streams.
  if (binding.onMainThread() !== 1) return [];
  const stdio = readRows(binding.firstTable(), 3).filter(({ fd }) => fd <= 2);
  const nonblocking = stdio.filter(({ mode }) => mode?.nonblock);
  if (nonblocking.length === 0) return [];
  // libuv reopens a terminal. After 2>&1, a stream on one of the two changes both.
  const streams = readLibuvDescriptors({ everyHandle: true }).filter(
    ({ fd, use }) => use === 'terminal' || fd <= 2,
  );
  const open = streams.filter(({ fd }) => binding.getFlags(fd) >= 0);
  const touched = new Set(open.map(({ fd }) => cachedStat(fd).ino));
  return nonblocking.filter(({ ino }) => !touched.has(ino)).map(({ fd }) => fd);
}

/** Read at load: the first `console.log` to a pipe sets O_NONBLOCK, which hides how it arrived. */
export const arrivedNonblocking: readonly number[] = findArrivedNonblocking();

/**
 * Whether the parent is Node, as a cluster's primary is, and has this as its own stdio. libuv
 * clears O_NONBLOCK for a child, so it was set since, by the parent's stream or a sibling's.
 */
export function isSharedWithNode({ dev, ino }: ProcessDescriptor): boolean {
  // Without /proc, an IPC channel shows such a parent.
  if (process.platform !== 'linux') return process.send !== undefined;
  const stdio = [0, 1, 2].map((fd) => readLink(process.ppid, `fd/${fd}`));
  const isShared = stdio.some((row) => row && row.dev === dev && row.ino === ino);
  return isShared && runSameProgram(0, process.ppid) === true;
}
