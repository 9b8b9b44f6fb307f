import fs = require('node:fs');
import { binding, Readiness } from './addon/binding';
import { checked, errnoNamed } from './errors';
import { isNullDevice } from './kernel/devices';
import { describeSocket, hasPeerLeft } from './kernel/socket';
import { cachedStat, type Kind, type Stat } from './kernel/stat';
import type { Lacking } from './lacking';
import { isNodesOwn } from './libuv/nodes-own';
import { allowsReading } from './mode';
import { type HandleLike, type HandleState, stateOf } from './objects/resolve';
import { readFdinfo } from './procfs/fdinfo';
import { usableFlagsOf } from './queries';
import { INT32_MAX } from './validate';

/** Why a read would not return data. */
export type ReadObstacle =
  'closed' | 'not-readable' | 'not-connected' | 'would-block' | 'end-of-input';

/** The result of `checkRead`. If it is `ok`, `reason` reads as `undefined`. */
export type ReadCheck = ({ ok: true } & Lacking<'reason'>) | { ok: false; reason: ReadObstacle };

type FoundObstacle = ReadObstacle | undefined;

/** Opened for reading as far as their flags go, these refuse every read. */
const NEVER_READABLE: Kind[] = ['directory', 'epoll', 'pidfd', 'io_uring', 'kqueue'];

/** Their files have size 0, whatever they hold. */
const GENERATED = ['/proc', '/sys/fs/cgroup'];

function statIfAllowed(path: string): fs.BigIntStats | undefined {
  try {
    return fs.statSync(path, { bigint: true });
  } catch {
    return undefined;
  }
}

/** `poll` is the last resort here, since it takes the pending change of a file like `mountinfo`. */
function generatedFileObstacle(fd: number, { ino }: Stat, position: number): FoundObstacle {
  // Any read of the kernel's log consumes it.
  // eslint-disable-next-line no-restricted-syntax -- the file is only recognised, not read
  const isLog = ino === `${statIfAllowed('/proc/kmsg')?.ino}`;
  const result = isLog || position > INT32_MAX ? undefined : binding.peek(fd, position);
  if (result === 0) return 'end-of-input';
  const mayWait = isLog || result === errnoNamed('ESPIPE') || result === errnoNamed('EAGAIN');
  return mayWait && !(binding.poll(fd, 0, 0) & Readiness.ready) ? 'would-block' : undefined;
}

/** From procfs where there is one: `lseek` queues behind a read that waits for a file server. */
function offsetOf(fd: number): number {
  const position = process.platform === 'linux' ? readFdinfo(0, fd).position : undefined;
  return position ?? binding.seek(fd, 0, 1);
}

function fileObstacle(fd: number, stat: Stat, position = offsetOf(fd)): FoundObstacle {
  if (position < stat.size) return undefined;
  const isGenerated =
    stat.size === 0 && GENERATED.some((path) => stat.dev === `${statIfAllowed(path)?.dev}`);
  return isGenerated ? generatedFileObstacle(fd, stat, position) : 'end-of-input';
}

function socketObstacle(fd: number, events: number): FoundObstacle {
  const { type, connected, listening, state } = describeSocket(fd);
  if (listening) return 'not-connected';
  if (binding.queuedBytes(fd) > 0) return undefined;
  if (hasPeerLeft(events, state)) return 'end-of-input';
  const needsPeer = type === 'stream' || type === 'seqpacket';
  // A datagram socket fails when its peer refused the last message.
  if ((needsPeer && !connected) || events & Readiness.failed) return 'not-connected';
  if (events & Readiness.hungUp) return 'end-of-input';
  if (!(events & Readiness.ready)) return 'would-block';
  // gVisor tells of the end in no other way. A datagram can be empty, and urgent data is not counted.
  return type === 'stream' && state !== 'established' ? 'end-of-input' : undefined;
}

/** Windows cannot poll. */
function peekObstacle(fd: number): FoundObstacle {
  const result = binding.peek(fd, 0);
  if (result === errnoNamed('EAGAIN')) return 'would-block';
  return checked(result, 'checkRead', fd) > 0 ? undefined : 'end-of-input';
}

function descriptorObstacle({ fd, position }: HandleState): FoundObstacle {
  const stat = cachedStat(fd);
  const { kind } = stat;
  if (NEVER_READABLE.includes(kind) || isNodesOwn(fd, stat)) return 'not-readable';
  if (kind === 'file' || kind === 'memfd') return fileObstacle(fd, stat, position);
  if (process.platform === 'win32') return peekObstacle(fd);
  if (isNullDevice(stat)) return 'end-of-input';

  const events = checked(binding.poll(fd, 0, 0), 'poll', fd);
  if (kind === 'socket') return socketObstacle(fd, events);
  const hungUp = events & (Readiness.hungUp | Readiness.failed);
  if (!hungUp && !(events & Readiness.ready)) return 'would-block';
  // Ctrl-D makes a terminal ready with nothing queued.
  if (!hungUp && kind !== 'tty') return undefined;
  const hasQueue = kind === 'pipe' || kind === 'fifo' || kind === 'tty';
  return hasQueue && binding.queuedBytes(fd) > 0 ? undefined : 'end-of-input';
}

function obstacle(state: HandleState): FoundObstacle {
  const flags = state.open ? usableFlagsOf(state) : -1;
  if (state.ended) return 'end-of-input';
  if (flags < 0) return 'closed';
  if (!allowsReading(flags)) return 'not-readable';
  if (state.buffered) return undefined;
  if (state.unconnected) return 'not-connected';
  return state.fd < 0 || state.readsAlone ? 'would-block' : descriptorObstacle(state);
}

/**
 * Whether a read would return data now, from the object's buffer or from the kernel. It consumes
 * nothing. `checkRead(0)` tells whether stdin has data, has ended or is idle. One of Node's own
 * descriptors is `not-readable`.
 *
 * A reset, Ctrl-D and a stream that was read to its end all give `end-of-input`. The answer can be
 * wrong in these cases:
 * - A TLS socket, or a stream that makes its data on demand or is still opening, is `would-block`
 *   until it has buffered some data.
 * - A FIFO that no writer has opened yet is `would-block`, though a read returns nothing at once.
 * - It misses the lines that an unfinished `readLines` has taken from a web stream.
 * - For a file in `/sys` or on a file server, it goes by the size that the kernel last knew.
 * - A block device at its end is ok, and so is a line that was typed after Ctrl-D.
 */
export function checkRead(handle: HandleLike): ReadCheck {
  const reason = obstacle(stateOf(handle));
  return reason === undefined ? { ok: true } : { ok: false, reason };
}
