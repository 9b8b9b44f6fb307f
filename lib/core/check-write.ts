import { binding, Readiness } from './addon/binding';
import { sealsOf } from './descriptor';
import { isPtyMaster } from './kernel/devices';
import { checked } from './errors';
import type { Lacking } from './lacking';
import { isNodesOwn } from './libuv/nodes-own';
import { allowsWriting, modeOf } from './mode';
import { usableFlagsOf } from './queries';
import { type HandleLike, type HandleState, stateOf } from './objects/resolve';
import { describeSocket, hasPeerLeft, type SocketInfo } from './kernel/socket';
import { cachedStat, type Kind } from './kernel/stat';
import { readUnixSocket } from './kernel/unix-sockets';

/** Why a write would not go through. */
export type WriteObstacle =
  'closed' | 'not-writable' | 'broken-pipe' | 'not-connected' | 'would-block' | 'sealed';

/** The result of `checkWrite`. If it is `ok`, `reason` reads as `undefined`. */
export type WriteCheck = ({ ok: true } & Lacking<'reason'>) | { ok: false; reason: WriteObstacle };

/** Opened for writing as far as their flags go, these refuse every write. */
const NEVER_WRITABLE: Kind[] = [
  'epoll',
  'timerfd',
  'signalfd',
  'inotify',
  'pidfd',
  'io_uring',
  'kqueue',
];

function isSealed(fd: number, size: number, append: boolean): boolean {
  const seals = sealsOf(fd) ?? [];
  if (seals.includes('write') || seals.includes('future-write')) return true;
  return seals.includes('grow') && (append || binding.seek(fd, 0, 1) >= size);
}

/** `poll` calls a socket writable after a shutdown, since a write would fail at once. */
function isShutDown({ family, type, state }: SocketInfo, inode: string): boolean {
  if (state) return state !== 'established' && state !== 'close-wait' && state !== 'syn-recv';
  const own = family === 'unix' ? readUnixSocket(Number(inode)) : undefined;
  if (!own) return false;
  if (own.writesShut || type !== 'dgram' || own.peer === undefined) return own.writesShut;
  // What becomes of a datagram socket's peer is marked only on that peer.
  return own.peer === 0 || readUnixSocket(own.peer)?.readsShut === true;
}

function socketObstacle(fd: number, inode: string, events: number): WriteObstacle | undefined {
  const socket = describeSocket(fd);
  // Netlink needs no peer. A connection that was reset has lost its peer's name too.
  if (!socket.connected && socket.family !== 'netlink') {
    const reading = checked(binding.poll(fd, 0, 0), 'poll', fd);
    return hasPeerLeft(reading, socket.state) ? 'broken-pipe' : 'not-connected';
  }
  if (socket.type === 'dgram' && events & Readiness.failed) return 'not-connected';
  return isShutDown(socket, inode) ? 'broken-pipe' : undefined;
}

function descriptorObstacle(fd: number, flags: number): WriteObstacle | undefined {
  const stat = cachedStat(fd);
  const { kind } = stat;
  if (NEVER_WRITABLE.includes(kind) || isNodesOwn(fd, stat)) return 'not-writable';
  if (kind === 'memfd') return isSealed(fd, stat.size, modeOf(flags).append) ? 'sealed' : undefined;
  if (kind === 'file' || kind === 'block-device') return undefined;

  const events = checked(binding.poll(fd, 1, 0), 'poll', fd);
  const found = kind === 'socket' ? socketObstacle(fd, stat.ino, events) : undefined;
  if (found) return found;
  if (events & Readiness.failed) return 'broken-pipe';
  // A master reports a hang-up while no slave is open, but keeps output for the next.
  if (events & Readiness.hungUp && !isPtyMaster(stat)) return 'broken-pipe';
  return events & Readiness.ready ? undefined : 'would-block';
}

function obstacle(state: HandleState): WriteObstacle | undefined {
  const flags = state.open ? usableFlagsOf(state) : -1;
  if (flags < 0) return 'closed';
  if (state.unconnected && !state.stream?.writableEnded) return 'not-connected';
  if (!allowsWriting(flags)) return 'not-writable';
  const found = state.fd < 0 ? undefined : descriptorObstacle(state.fd, flags);
  return found ?? (state.full ? 'would-block' : undefined);
}

/**
 * Whether a write would go through now, found with `poll(2)` and without writing. It is advice,
 * not a promise: the disk may be full, and the reader may leave a moment later. One of Node's own
 * descriptors is `not-writable`, so this is the call for a number that a user gave.
 *
 * It misses a TCP peer that has closed without a reset, and the shutdown of a UDP socket, or of a
 * Unix socket where `sock_diag` is forbidden. It leaves a socket's pending error, and works when no
 * descriptor is free. The first check of a pipe or an eventfd above 2 reads the process's whole
 * table.
 */
export function checkWrite(handle: HandleLike): WriteCheck {
  const reason = obstacle(stateOf(handle));
  return reason === undefined ? { ok: true } : { ok: false, reason };
}
