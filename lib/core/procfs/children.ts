/** /proc/PID/task/TID/children. */
import { type Pid, tryReadProc } from './read';

/** The children that one thread has made. `undefined` if it has gone, or the kernel keeps no list. */
export function readChildren(pid: Pid, thread: number): number[] | undefined {
  const text = tryReadProc(pid, `task/${thread}/children`);
  return text === undefined ? undefined : (text.match(/\d+/g) ?? []).map(Number);
}
