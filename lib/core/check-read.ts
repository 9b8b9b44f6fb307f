import fs = require('node:fs');
import { binding, Readiness } from './addon/binding';
import { isNullDevice } from './kernel/devices';
import { checked, errnoNamed } from './errors';
import { allowsReading } from './mode';
import { usableFlagsOf } from './queries';
import { type HandleLike, type HandleState, stateOf } from './objects/resolve';
import { readFdinfo } from './kernel/procfs';
import { describeSocket } from './kernel/socket';
import { cachedStat, type Kind, type Stat } from './kernel/stat';

/** Why a read would not return data. */
export type ReadObstacle =
  'closed' | 'not-readable' | 'not-connected' | 'would-block' | 'end-of-input';

/** The result of `checkRead`. */
export type ReadCheck = { ok: true } | { ok: false; reason: ReadObstacle };

type Found = ReadObstacle | undefined;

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

function generatedFileObstacle(fd: number, { ino }: Stat, position: number): Found {
  if (!(binding.poll(fd, 0, 0) & Readiness.ready)) return 'would-block';
  // A read of the kernel's log consumes it, even at a given position.
  if (ino === `${statIfAllowed('/proc/kmsg')?.ino}`) return undefined;
  try {
    return fs.readSync(fd, new Uint8Array(1), 0, 1, position) > 0 ? undefined : 'end-of-input';
  } catch {
    // Some take only whole records, and so do have one.
    return undefined;
  }
}

/** From procfs where there is one: `lseek` queues behind a read that waits for a file server. */
function offsetOf(fd: number): number {
  const position = process.platform === 'linux' ? readFdinfo(0, fd).position : undefined;
  return position ?? binding.seek(fd, 0, 1);
}

function fileObstacle(fd: number, stat: Stat, position = offsetOf(fd)): Found {
  if (position < stat.size) return undefined;
  const isGenerated =
    stat.size === 0 && GENERATED.some((path) => stat.dev === `${statIfAllowed(path)?.dev}`);
  return isGenerated ? generatedFileObstacle(fd, stat, position) : 'end-of-input';
}

function socketObstacle(fd: number, events: number): Found {
  const { type, connected, listening } = describeSocket(fd);
  if (listening) return 'not-connected';
  if (binding.queuedBytes(fd) > 0) return undefined;
  if (events & Readiness.peerClosed) return 'end-of-input';
  const needsPeer = type === 'stream' || type === 'seqpacket';
  // A datagram socket fails when its peer refused the last message.
  if ((needsPeer && !connected) || events & Readiness.failed) return 'not-connected';
  if (events & Readiness.hungUp) return 'end-of-input';
  return events & Readiness.ready ? undefined : 'would-block';
}

/** Windows cannot poll. */
function peekObstacle(fd: number): Found {
  const result = binding.peek(fd);
  if (result === errnoNamed('EAGAIN')) return 'would-block';
  return checked(result, 'checkRead', fd) > 0 ? undefined : 'end-of-input';
}

function descriptorObstacle({ fd, position }: HandleState): Found {
  const stat = cachedStat(fd);
  const { kind } = stat;
  if (NEVER_READABLE.includes(kind)) return 'not-readable';
  if (kind === 'file' || kind === 'memfd') return fileObstacle(fd, stat, position);
  if (process.platform === 'win32') return peekObstacle(fd);
  if (isNullDevice(stat)) return 'end-of-input';

  const events = checked(binding.poll(fd, 0, 0), 'poll', fd);
  if (kind === 'socket') return socketObstacle(fd, events);
  if (!(events & (Readiness.ready | Readiness.hungUp | Readiness.failed))) return 'would-block';
  // Ready with nothing queued: the writers have gone, or Ctrl-D was pressed.
  if (kind === 'pipe' || kind === 'fifo' || kind === 'tty') {
    return binding.queuedBytes(fd) > 0 ? undefined : 'end-of-input';
  }
  return events & (Readiness.hungUp | Readiness.failed) ? 'end-of-input' : undefined;
}

function obstacle(state: HandleState): Found {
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
 * nothing. `checkRead(0)` tells whether stdin has data, has ended or is idle.
 */
export function checkRead(handle: HandleLike): ReadCheck {
  const reason = obstacle(stateOf(handle));
  return reason === undefined ? { ok: true } : { ok: false, reason };
}
