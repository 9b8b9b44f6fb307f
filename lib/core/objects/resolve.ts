import type { Socket as DatagramSocket } from 'node:dgram';
import type { Server } from 'node:net';
import type { Stream } from 'node:stream';
import { fdmodeError, namedError, wrongType } from '../errors';
import { familyStateOf } from './families';
import { isObject } from './families/shape';
import { type HandleState, isDescriptorNumber, openState } from './state';
import { INT32_MAX, requireInteger } from '../validate';

export { type HandleState, isDescriptorNumber, stateMethod, type StreamLike } from './state';

type WebReadable = { readonly locked: boolean; getReader(): unknown };
type WebWritable = { readonly locked: boolean; getWriter(): unknown };

/** A web stream, a pair of them, or the reader or writer of one. */
export type WebStreamLike =
  | WebReadable
  | WebWritable
  | { readonly readable: WebReadable; readonly writable: WebWritable }
  | { readonly closed: Promise<unknown>; releaseLock(): void };

/** A logger's destination, say. The second member keeps a `Buffer` out. */
type Writer = { write(chunk: never): unknown; readonly BYTES_PER_ELEMENT?: never };

/**
 * Anything that stands for an open file: a descriptor number, its holder, or a stream.
 *
 * An object that has no descriptor is answered from its own state, which can be wrong:
 * - It may not have noticed that its other end has gone: `worker.stdin` after the worker has
 *   exited, a closed WebSocket's stream, a serial port that is not open yet, a `Hash` after
 *   `digest()`.
 * - One that hides its state counts as open and allowed: a plain `{ write }`,
 *   `fileHandle.writer()`, a `node:vfs` stream, a web stream that is not Node's.
 * - One that works against its own state is answered from that state: a memfs file used against its
 *   flags, a destroyed stream of through or readable-stream 3, sonic-boom while it ends.
 * - A `dgram.Socket` counts as closed until it is bound, though `send` would bind it.
 * - A virtual file with a small made-up number is taken for the real descriptor of that number. The
 *   numbers of memfs and `node:vfs` are large, and safe.
 */
export type HandleLike =
  | number
  | { readonly fd: number | null | undefined }
  | Stream
  | NodeJS.ReadableStream
  | NodeJS.WritableStream
  | Server
  | DatagramSocket
  | { fd(): number; address(): unknown }
  | WebStreamLike
  | Writer;

/** The state of any value at all; `undefined` if it is no handle. Never throws. */
export function peekState(value: unknown): HandleState | undefined {
  if (isDescriptorNumber(value)) return openState(value);
  if (!isObject(value)) return undefined;
  try {
    const state = familyStateOf(value);
    return state && (state.fd === -1 || isDescriptorNumber(state.fd)) ? state : undefined;
  } catch {
    return undefined;
  }
}

/** The state of a handle, open or not. Throws for what is no handle. */
export function stateOf(value: unknown): HandleState {
  const state = peekState(value);
  if (state) return state;
  if (typeof value === 'number') requireInteger('A descriptor', value, 0, INT32_MAX);
  const aside = typeof value === 'string' ? ' (a string is a path; fdByName reads names)' : '';
  throw wrongType(
    'handle',
    `a descriptor number, a stream, a server or an object with an fd${aside}`,
    value,
  );
}

/** The state of a handle that has not been closed through its object. */
export function openStateOf(value: unknown, syscall: string): HandleState {
  const state = stateOf(value);
  if (!state.open) throw namedError('EBADF', syscall, {}, 'the handle is closed');
  return state;
}

const USUALLY_WHY =
  "it is in memory, still opening, or layered over another. Wait for its 'ready' event, or pass " +
  'the handle beneath it';

/** The descriptor of a handle, for a call that cannot do without one. */
export function descriptorOf(value: unknown, syscall: string): number {
  if (isDescriptorNumber(value)) return value;
  const { fd, whyNoDescriptor = USUALLY_WHY } = openStateOf(value, syscall);
  if (fd >= 0) return fd;
  throw fdmodeError(
    'ERR_FDMODE_NO_DESCRIPTOR',
    `${syscall} needs a descriptor, and this handle has none: ${whyNoDescriptor}`,
    { syscall },
  );
}
