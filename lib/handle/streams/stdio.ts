/** `process.stdin`, `stdout` and `stderr`, which need more care than other streams. */
import { Writable } from 'node:stream';
import { binding, Readiness } from '../../core/addon/binding';
import { setNonblocking } from '../../core/controls';
import { namedError } from '../../core/errors';
import { POLL_MS, writeSome } from '../../core/kernel/io';
import { isHandle } from '../../core/queries';
import type { StreamLike } from '../../core/objects/resolve';
import { fstat } from '../../core/kernel/stat';
import { nextTick } from '../../core/scheduler';

type Output = NodeJS.WriteStream & { fd: 1 | 2 };

const SHARED_FLAG_KINDS = ['pipe', 'fifo', 'socket', 'tty'];

/**
 * Asking `process` for a stream creates it, which makes a pipe non-blocking. So it is asked only
 * about a socket that has a number, as none of the user's does, or where that does no harm.
 */
function mayCompare(stream: StreamLike, fd: number): boolean {
  if ('connecting' in stream) return true;
  return 'pipe' in stream && isHandle(fd) && !SHARED_FLAG_KINDS.includes(fstat(fd).kind);
}

export function isStandardInput(stream: StreamLike): stream is NodeJS.ReadStream & StreamLike {
  return stream.fd === 0 && mayCompare(stream, 0) && stream === process.stdin;
}

/** Node gives an empty stream for a stdin of these kinds, instead of reading it. */
export function isUnreadStandardInput(stream: StreamLike): boolean {
  if (!isStandardInput(stream) || 'bytesRead' in stream) return false;
  return ['directory', 'block-device'].includes(fstat(0).kind);
}

export function isStandardOutput(stream: StreamLike): stream is Output {
  const { fd } = stream;
  if (fd !== 1 && fd !== 2) return false;
  return mayCompare(stream, fd) && stream === (fd === 1 ? process.stdout : process.stderr);
}

/** Stops `process.stdin` from reading, so that the process can exit. Its next reader starts it. */
export async function restStandardInput(): Promise<void> {
  // What was put back makes it read ahead, a moment later.
  await nextTick();
  // Node stops reading on this event. pause() would also keep a 'data' listener from resuming it.
  if (process.stdin.readableFlowing === null) process.stdin.emit('pause');
  await nextTick();
}

/** Hands bytes that were read around an idle `process.stdin` to it. */
export function giveToStandardInput(bytes: Buffer): Promise<void> {
  // Not unshift(), which would skip its decoder.
  process.stdin.push(bytes);
  return restStandardInput();
}

// eslint-disable-next-line @typescript-eslint/unbound-method -- it is only compared
const nodesOwnWrite = Writable.prototype.write;

export function isReplaced(stream: Output): boolean {
  return stream.write !== nodesOwnWrite || Object.hasOwn(stream, '_write');
}

/** Returns what is left after a failure, which the stream must meet too, to tell its listeners. */
function writeAround({ fd }: Output, bytes: Uint8Array): Uint8Array {
  let done = 0;
  try {
    while (done < bytes.length) done += writeSome(fd, bytes, done, bytes.length - done, true);
  } catch {
    // See above.
  }
  return bytes.subarray(done);
}

/** For a replaced `write`, which must see the text and may pass it on. */
function whileBlocking(fd: number, write: () => void): void {
  const wasNonblocking = setNonblocking(fd, false);
  try {
    write();
  } finally {
    setNonblocking(fd, wasNonblocking);
  }
}

/**
 * Node queues without limit what a pipe on stdout cannot take at once, and a synchronous writer
 * gives it no turn to send that. So this waits for the reader, as Node does for a file or a
 * terminal. `send` writes through the stream, and gets whatever has not been written.
 */
export function writePaced(
  stream: Output,
  bytes: Uint8Array,
  send: (bytes: Uint8Array) => void,
): void {
  const { fd } = stream;
  if (!('connecting' in stream) || stream.isTTY || process.platform === 'win32') return send(bytes);
  if (stream.writableLength > 0 || stream.writableCorked) {
    // It must wait its turn, but not for a reader that has gone.
    const events = binding.poll(fd, 1, 0);
    if (events > 0 && events & (Readiness.failed | Readiness.hungUp))
      throw namedError('EPIPE', 'write', { fd });
    return send(bytes);
  }
  if (isReplaced(stream)) whileBlocking(fd, () => send(bytes));
  else send(writeAround(stream, bytes));
  // On a full pipe the next console.log would be queued, and all later output behind it.
  while (binding.poll(fd, 1, POLL_MS) === 0);
}

/** Calls `done` once the stream has sent what it holds, without a replaced `write` seeing it. */
export function afterQueue(stream: Output, done: (error?: Error | null) => void): void {
  if (stream.errored || stream.writableLength === 0) return done(stream.errored);
  nodesOwnWrite.call(stream, '', 'utf8', done);
}
