import type { Socket as DatagramSocket } from 'node:dgram';
import type { Server } from 'node:net';
import type { Stream } from 'node:stream';
import { fdmodeError, namedError, wrongType } from './errors';
import { heldBy, heldByDatagramSocket } from './node-internals';
import { flagsOfSpelling } from './parse-mode';
import { INT32_MAX, requireInteger } from './validate';

/** Anything that stands for an open file: a descriptor number, or an object that holds one. */
export type HandleLike =
  | number
  | { readonly fd: number | null | undefined }
  | Stream
  | NodeJS.ReadableStream
  | NodeJS.WritableStream
  | Server
  | DatagramSocket;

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

/** What a value says of itself, before the kernel is asked. */
export interface HandleState {
  open: boolean;
  /** -1 when it has no descriptor. */
  fd: number;
  readable: boolean;
  writable: boolean;
  /** Stands in for the kernel's flag word when there is no descriptor. */
  flags: number;
  stream?: StreamLike;
  /** Sends output that the value still holds to its descriptor. */
  flush?: () => void;
}

/** The method through which a `Handle` tells its state, so that the core need not import it. */
export const stateMethod: unique symbol = Symbol('fdmode.state');

const CLOSED: HandleState = { open: false, fd: -1, readable: false, writable: false, flags: 0 };

export function isDescriptorNumber(value: unknown): value is number {
  return typeof value === 'number' && (value | 0) === value && value >= 0;
}

function plainState(fd: number): HandleState {
  return { open: true, fd, readable: fd >= 0, writable: fd >= 0, flags: 0 };
}

function streamState(stream: StreamLike): HandleState {
  if (stream.destroyed) return CLOSED;
  const { fd, flags } = stream;
  // Not yet open, an fs stream already knows the flags that it will open with.
  const spelled = typeof flags === 'string' ? flagsOfSpelling(flags) : flags;
  return {
    open: true,
    // `fd` first: on a terminal, process.stdout writes to a reopened copy of 1.
    fd: isDescriptorNumber(fd) ? fd : heldBy(stream),
    readable: typeof stream.read === 'function' && stream.readable !== false,
    writable:
      typeof stream.write === 'function' && stream.writable !== false && !stream.writableEnded,
    flags: isDescriptorNumber(spelled) ? spelled : 0,
    stream,
  };
}

function datagramState(socket: DatagramSocket): HandleState {
  const fd = heldByDatagramSocket(socket);
  try {
    // On Windows no socket has a descriptor. This throws unless it is bound.
    if (fd < 0) socket.address();
  } catch {
    return CLOSED;
  }
  return { ...plainState(fd), readable: true, writable: true };
}

function objectState(value: Record<PropertyKey, unknown>): HandleState | undefined {
  const has = (method: PropertyKey): boolean => typeof value[method] === 'function';
  if (has(stateMethod)) return (value[stateMethod] as () => HandleState)();
  if (has('pipe') && has('on') && (has('read') || has('write'))) return streamState(value);
  if (has('listen') && has('getConnections')) {
    return value.listening ? plainState(heldBy(value)) : CLOSED;
  }
  if (has('addMembership')) return datagramState(value as unknown as DatagramSocket);
  const { fd } = value;
  if (isDescriptorNumber(fd)) return plainState(fd);
  return fd === -1 ? CLOSED : undefined;
}

/** The state of any value at all; `undefined` if it is no handle. Never throws. */
export function peekState(value: unknown): HandleState | undefined {
  if (isDescriptorNumber(value)) return plainState(value);
  if (typeof value !== 'object' || value === null) return undefined;
  try {
    const state = objectState(value as Record<PropertyKey, unknown>);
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

/** The descriptor of a handle, for a call that cannot do without one. */
export function descriptorOf(value: unknown, syscall: string): number {
  if (isDescriptorNumber(value)) return value;
  const { fd } = openStateOf(value, syscall);
  if (fd >= 0) return fd;
  throw fdmodeError(
    'ERR_FDMODE_NO_DESCRIPTOR',
    `${syscall} needs a descriptor, and this handle has none: it is in memory, still opening, ` +
      "or layered over another. Wait for its 'ready' event, or pass the handle beneath it",
    { syscall },
  );
}
