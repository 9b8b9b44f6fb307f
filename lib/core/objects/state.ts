/** What a handle says of itself, in one form for every family of objects. */

/** The members of Node's streams, old and new, that tell their state. */
export interface StreamLike {
  fd?: unknown;
  flags?: unknown;
  destroyed?: boolean;
  readable?: boolean;
  writable?: boolean;
  writableEnded?: boolean;
  writableNeedDrain?: boolean;
  connecting?: boolean;
  pending?: boolean;
  read?: unknown;
  write?: unknown;
}

/**
 * - `callback`: `write(chunk, done)`, as on Node's streams.
 * - `queue`: `write(chunk)`, which never says when it is done.
 * - `promise`: `await write(chunk)`. What reads as a `file` needs its offset and length too.
 * - `web`: through `getWriter()`, of the object or of its `writable`.
 */
export type WriteProtocol = 'callback' | 'queue' | 'promise' | 'web';

/**
 * - `iterator`: `for await`.
 * - `events`: 'data', until 'end' or 'close'.
 * - `web`: through `getReader()`, of the object or of its `readable`.
 * - `reader`: `await read()`, as on such a reader.
 * - `byob`: `await read(view)`, as on a reader that is given its memory.
 * - `file`: `await read(buffer, offset, length, null)`, as on a `FileHandle`.
 */
export type ReadProtocol = 'iterator' | 'events' | 'web' | 'reader' | 'byob' | 'file';

/** How to use an object whose queue, encryption or storage its descriptor would skip. */
export interface Through {
  object: object;
  writes?: WriteProtocol;
  reads?: ReadProtocol;
  /** Its `write` takes only strings. */
  takesText?: boolean;
  /** Whether it holds no output now, so that a write to its descriptor would be in order. */
  idle?: () => boolean;
}

/** What a value says of itself, before the kernel is asked. */
export interface HandleState {
  open: boolean;
  /** -1 when it has no descriptor, or one that the kernel does not know. */
  fd: number;
  readable: boolean;
  writable: boolean;
  /** Stands in for the kernel's flag word when there is no descriptor. */
  flags: number;
  /** Absent when the descriptor is the way to read and write. */
  through?: Through;
  /** The value, if it is in the style of Node's streams. */
  stream?: StreamLike;
  /** It holds input that a read would return. */
  buffered?: boolean;
  /** Its input has ended cleanly, and none is left. A closed handle may say so too. */
  ended?: boolean;
  /** Only the object knows whether input is ready, whatever its descriptor holds. */
  readsAlone?: boolean;
  /** The offset that it reads at, if that is not the descriptor's. */
  position?: number;
  /** It asks writers to wait. */
  full?: boolean;
  /** It is a socket with no peer, or none yet. */
  unconnected?: boolean;
  /** What it failed with. */
  error?: unknown;
  /** For messages: why it allows less than its kind does, such as `'its stream has ended'`. */
  restriction?: string;
  /** For messages: why it has no descriptor, and what to do. */
  whyNoDescriptor?: string;
  /** Sends output that the value still holds to its descriptor. */
  flush?: () => void;
}

/** The method through which a `Handle` tells its state, so that the core need not import it. */
export const stateMethod: unique symbol = Symbol('fdmode.state');

export function isDescriptorNumber(value: unknown): value is number {
  return typeof value === 'number' && (value | 0) === value && value >= 0;
}

/** Open, and limited only by the descriptor, if there is one. */
export function openState(fd: number): HandleState {
  return { open: true, fd, readable: true, writable: true, flags: 0 };
}

export function closedState(error?: unknown, ended = false): HandleState {
  return { open: false, fd: -1, readable: false, writable: false, flags: 0, error, ended };
}
