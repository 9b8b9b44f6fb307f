/** /proc/sys. */
import { readSystemProc } from './read';

/** `kernel.yama.ptrace_scope`, or `undefined` where the kernel has no Yama. */
export function readPtraceScope(): number | undefined {
  const text = readSystemProc('sys/kernel/yama/ptrace_scope');
  return text === '' ? undefined : Number(text);
}
