/** Idle connections that an HTTP client keeps for its next request. */
import type { Socket } from 'node:net';
import { printableAddress, type SocketAddress } from '../core/kernel/socket';
import { hasRequest, isUnreferenced } from '../core/objects/node-internals';
import type { Traced } from '../trace/attribution';
import type { Ledger, Opening } from '../trace/ledger';
import type { ListedDescriptor } from '../process/listed';

/** Both pools unreference a socket while it is idle. */
function isIdleInPool(socket: Socket, ledger: Ledger): boolean {
  if (!isUnreferenced(socket)) return false;
  if (socket.listenerCount('agentRemove') > 0) return !hasRequest(socket);
  return ledger.pools.has(socket);
}

/** A server on all interfaces sees an IPv4 client as `::ffff:127.0.0.1`. */
const endpoint = (address: SocketAddress | null): string =>
  address ? printableAddress(address).replace(/^\[::ffff:([\d.]+)\]/, '$1') : '';

export interface Pooling {
  pooled: boolean;
  /** Why an idle connection is not `pooled`: this line made several pools for its server. */
  poolsMadeAt?: string;
}

/** Tells the idle sockets among `traced`, and the ends of them that a server here accepted. */
export function findPooled(
  traced: readonly Traced<ListedDescriptor>[],
  ledger: Ledger,
  since: number,
): (row: ListedDescriptor) => Pooling | undefined {
  const clients = new Map<number, Pooling>();
  const serverEnds = new Map<string, Pooling>();
  // A pool that is made on first use is made once. One that is made for each request is not.
  const byLineAndServer = new Map<string, { first: Opening; pooling: Pooling }>();

  function poolingOf(socket: object, server: string): Pooling {
    const { host, pool } = ledger.pools.get(socket) ?? {};
    const line = pool && pool.serial > since ? pool.site?.read()?.location : undefined;
    if (!pool || !line) return { pooled: true };
    // Even one agent of `fetch` has a pool for each name of a server.
    const key = `${line} ${host} ${server}`;
    const group = byLineAndServer.get(key) ?? { first: pool, pooling: { pooled: true } };
    byLineAndServer.set(key, group);
    if (group.first !== pool) Object.assign(group.pooling, { pooled: false, poolsMadeAt: line });
    return group.pooling;
  }

  for (const { row, owner } of traced) {
    if (row.kind !== 'socket' || row.socket.type !== 'stream') continue;
    if (!owner || !isIdleInPool(owner as Socket, ledger)) continue;
    const server = endpoint(row.socket.peer);
    const pooling = poolingOf(owner, server);
    clients.set(row.fd, pooling);
    serverEnds.set(`${server} ${endpoint(row.socket.local)}`, pooling);
  }
  return (row) => {
    if (row.kind !== 'socket') return undefined;
    const { local, peer } = row.socket;
    return clients.get(row.fd) ?? serverEnds.get(`${endpoint(local)} ${endpoint(peer)}`);
  };
}
