/** Idle connections that an HTTP client keeps for its next request. */
import type { Socket } from 'node:net';
import { printableAddress, type SocketAddress } from '../../core/kernel/socket';
import type { Traced } from '../../trace/attribution';
import type { ListedDescriptor } from '../model/listed';

interface SocketHandle {
  hasRef?(): boolean;
  /** Of a TLS layer, the socket beneath it. */
  _parent?: SocketHandle | null;
}

type Client = Socket & { _handle?: SocketHandle | null; _httpMessage?: unknown };

/** Both pools unreference a socket while it is idle. */
function isIdleInPool(socket: Client): boolean {
  const handle = socket._handle?._parent ?? socket._handle;
  if (handle?.hasRef?.() !== false) return false;
  if (socket.listenerCount('agentRemove') > 0) return !socket._httpMessage;
  // undici, which is behind fetch, marks its sockets with these.
  const marks = Object.getOwnPropertySymbols(socket).map(({ description }) => description);
  return marks.includes('client') && marks.includes('no ref');
}

/** A server on all interfaces sees an IPv4 client as `::ffff:127.0.0.1`. */
const endpoint = (address: SocketAddress | null): string =>
  address ? printableAddress(address).replace(/^\[::ffff:([\d.]+)\]/, '$1') : '';

/** Tells the pooled sockets among `traced`, and the ends of them that a server here accepted. */
export function findPooled(
  traced: readonly Traced<ListedDescriptor>[],
): (row: ListedDescriptor) => boolean {
  const clients = new Set<number>();
  const serverEnds = new Set<string>();
  for (const { row, owner } of traced) {
    if (row.kind !== 'socket' || row.socket.type !== 'stream') continue;
    if (!owner || !isIdleInPool(owner as Client)) continue;
    clients.add(row.fd);
    serverEnds.add(`${endpoint(row.socket.peer)} ${endpoint(row.socket.local)}`);
  }
  return (row) =>
    row.kind === 'socket' &&
    (clients.has(row.fd) ||
      serverEnds.has(`${endpoint(row.socket.local)} ${endpoint(row.socket.peer)}`));
}
