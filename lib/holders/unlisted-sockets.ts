/**
 * The Unix sockets that no table in /proc lists, since their network namespace has no process. Only
 * the socket itself can tell its name.
 */
import { binding } from '../core/addon/binding';
import type { Row } from '../core/addon/rows';
import { describeSocket, type SocketInfo } from '../core/kernel/socket';
import { cachedStat } from '../core/kernel/stat';
import { readLink } from '../core/procfs/links';
import type { Pid } from '../core/procfs/read';

/** It is `undefined` for another kind of socket, and for one that has closed. */
export function askUnlisted({ fd, dev, ino }: Row, pid: Pid): SocketInfo | 'refused' | undefined {
  if (!`${binding.socketProtocol(pid, fd)}`.startsWith('UNIX')) return undefined;
  const copy = binding.pidfdGetfd(pid, fd);
  if (copy < 0) return readLink(pid, `fd/${fd}`)?.ino === ino ? 'refused' : undefined;
  try {
    const stat = cachedStat(copy);
    return stat.dev === dev && stat.ino === ino ? describeSocket(copy) : undefined;
  } finally {
    binding.close(copy);
  }
}
