/** Tells stdio that arrived non-blocking from stdio that Node's own streams made so. */
import { binding } from '../../core/addon/binding';
import { readRows } from '../../core/addon/rows';
import { cachedStat } from '../../core/kernel/stat';
import { readLibuvDescriptors } from '../../core/libuv/event-loop';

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
