/** /proc/PID/task/TID/syscall. */
import { type Pid, tryReadProc } from './read';

export interface Syscall {
  /** Not that of any call if the thread is running, or is stopped outside one. */
  number: number;
  arguments: number[];
}

/** The call that a thread is blocked in. `undefined` if it has gone, or may not be traced. */
export function readSyscall(pid: Pid, thread: number): Syscall | undefined {
  const words = tryReadProc(pid, `task/${thread}/syscall`)?.split(' ').map(Number);
  return words && { number: words[0]!, arguments: words.slice(1) };
}
