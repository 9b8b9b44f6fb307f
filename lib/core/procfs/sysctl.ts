/** /proc/sys. */
import type { PortRange } from '../kernel/socket';
import { readSystemProc } from './read';

function readNumber(name: string): number | undefined {
  const text = readSystemProc(`sys/${name}`);
  return text === '' ? undefined : Number(text);
}

/** `kernel.yama.ptrace_scope`, or `undefined` where the kernel has no Yama. */
export function readPtraceScope(): number | undefined {
  return readNumber('kernel/yama/ptrace_scope');
}

/** The ID that `stat` gives for one that this user namespace does not map. */
export function readOverflowId(kind: 'uid' | 'gid'): number {
  return readNumber(`kernel/overflow${kind}`) ?? 65534;
}

/** `fs.protected_regular`, which older kernels show only to root. */
export function readProtectedRegular(): number | undefined {
  return readNumber('fs/protected_regular');
}

/** The ports from which the kernel chooses, in this network namespace. Else the platform's default. */
export function readEphemeralPorts(): PortRange {
  const [, first, last] =
    /(\d+)\s+(\d+)/.exec(readSystemProc('sys/net/ipv4/ip_local_port_range')) ?? [];
  if (first) return [Number(first), Number(last)];
  return process.platform === 'linux' ? [32768, 60999] : [49152, 65535];
}
