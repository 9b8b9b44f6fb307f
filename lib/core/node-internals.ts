/** The only file that reads Node's private fields. */

interface LibuvHandle {
  fd?: unknown;
  _parent?: LibuvHandle | null;
}

interface HandleOwner {
  fd?: unknown;
  _handle?: LibuvHandle | null;
}

/** -1 when there is no handle, or it has no descriptor. */
function descriptorOf(handle: LibuvHandle | null | undefined): number {
  if (!handle) return -1;
  // Asking a TLS layer crashes Node once the socket beneath it has gone, so ask that socket.
  for (let depth = 0; handle._parent && depth < 8; depth++) handle = handle._parent;
  const { fd } = handle;
  return typeof fd === 'number' && fd >= 0 ? fd : -1;
}

/** For sockets, servers and terminals. */
export function heldBy(owner: object): number {
  return descriptorOf((owner as HandleOwner)._handle);
}

/** For `dgram.Socket`, whose `_handle` prints a deprecation warning. */
export function heldByDatagramSocket(socket: object): number {
  const key = Object.getOwnPropertySymbols(socket).find((s) => s.description === 'state symbol');
  const state = key && (socket as Record<symbol, { handle?: LibuvHandle | null }>)[key];
  return descriptorOf(state?.handle);
}

/** One of this thread's live sockets, servers or terminals. */
export interface ActiveStream {
  /** The descriptor that libuv uses. For a terminal, one that it reopened. */
  fd: number;
  /** The number that it stands for, if it is `process.stdin`, `stdout` or `stderr`. */
  stdio: number | undefined;
}

/** Finds them without touching the stdio getters, which would create the streams. */
export function activeStreams(): ActiveStream[] {
  const owners = (process as { _getActiveHandles?(): HandleOwner[] })._getActiveHandles?.() ?? [];
  return owners.flatMap((owner) => {
    const fd = 'addMembership' in owner ? heldByDatagramSocket(owner) : heldBy(owner);
    const stdio = typeof owner.fd === 'number' && owner.fd <= 2 ? owner.fd : undefined;
    return fd < 0 ? [] : [{ fd, stdio }];
  });
}

/** Whether the 'exit' event has begun, after which a new listener for it is never called. */
export function isExiting(): boolean {
  return (process as { _exiting?: boolean })._exiting === true;
}
