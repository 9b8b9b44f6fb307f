/** /proc/PID/limits. */
import { binding } from '../addon/binding';
import { type Pid, readProc } from './read';

/** The soft limit. `undefined` if there is none, or it cannot be seen. */
export function readDescriptorLimit(pid: Pid): number | undefined {
  if (pid === 0) {
    const limit = binding.descriptorLimit();
    return limit > 0 ? limit : undefined;
  }
  const digits = /^Max open files +(\d+)/m.exec(readProc(pid, 'limits'))?.[1];
  return digits === undefined ? undefined : Number(digits);
}
