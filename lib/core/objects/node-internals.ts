/**
 * Reads the private fields of Node's objects, which ESLint keeps out of the rest of lib/. What the
 * tracer needs of Node's C++ bindings is in lib/trace/hooks/node-bindings.ts.
 */
import fs = require('node:fs');
import { binding } from '../addon/binding';

interface LibuvHandle {
  fd?: unknown;
  listen?: unknown;
  hasRef?(): boolean;
  _parent?: LibuvHandle | null;
}

interface HandleOwner {
  fd?: unknown;
  _handle?: LibuvHandle | null;
}

/** `ending` and `buffered` are as streamx has them. */
interface ReadableState {
  length?: number;
  buffered?: number;
  readable?: boolean;
  reading?: boolean;
  ending?: boolean;
  ended?: boolean;
}

interface WritableState {
  ending?: boolean;
  ended?: boolean;
  closeEmitted?: boolean;
}

export interface StreamInternals extends HandleOwner {
  _readableState?: ReadableState | null;
  _writableState?: WritableState | null;
  _isStdio?: boolean;
  _type?: string;
}

/** The member that Node keeps under a private symbol. */
function hidden<T>(owner: object, description: string): T | undefined {
  const key = Object.getOwnPropertySymbols(owner).find((key) => key.description === description);
  return key && (owner as Record<symbol, T>)[key];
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

export const readableStateOf = (stream: StreamInternals): ReadableState | null | undefined =>
  stream._readableState;

export const writableStateOf = (stream: StreamInternals): WritableState | null | undefined =>
  stream._writableState;

export const hasWritableState = (value: object): boolean => '_writableState' in value;

/** Whether a stream that is no socket or terminal is waiting for a read that it has begun. */
export function hasReadInFlight(stream: StreamInternals): boolean | undefined {
  return !stream._handle && stream._readableState?.reading;
}

/** For `dgram.Socket`, whose `_handle` prints a deprecation warning. */
export function heldByDatagramSocket(socket: object): number {
  return descriptorOf(hidden<{ handle?: LibuvHandle | null }>(socket, 'state symbol')?.handle);
}

/** Whether a socket, or the one beneath its TLS, lets the process exit. */
export function isUnreferenced(socket: object): boolean {
  const handle = (socket as HandleOwner)._handle;
  return (handle?._parent ?? handle)?.hasRef?.() === false;
}

/** Whether an `http.Agent` has lent the socket to a request. */
export function hasRequest(socket: object): boolean {
  return Boolean((socket as { _httpMessage?: unknown })._httpMessage);
}

/**
 * What is the same for all the sockets of one of `fetch`'s pools: its listener on their clients.
 * A client that is in no pool is its own.
 */
export function poolBehind(socket: object): object | undefined {
  const client = hidden<Partial<NodeJS.EventEmitter>>(socket, 'client');
  return client?.listeners?.('disconnect')[0] ?? client;
}

/** Whether a server is a cluster worker's under round-robin, whose handle is only a stand-in. */
export function isHeldByPrimary(server: object): boolean {
  const handle = (server as HandleOwner)._handle;
  return typeof handle?.listen === 'function' && Object.hasOwn(handle, 'listen');
}

/** Whether a file stream was given an `fs` option, and so may have numbers of that system's. */
export function hasOwnFileSystem(stream: object): boolean {
  const system = 'path' in stream ? hidden<object>(stream, 'kFs') : undefined;
  return system !== undefined && system !== fs && !hidden(stream, 'kHandle');
}

/** How a `FileHandle` of `node:vfs` was opened. */
export function virtualFileFlags(file: object): unknown {
  return hidden<{ entry?: { flags?: unknown } }>(file, 'kHandle')?.entry?.flags;
}

/** Bun and Deno copy these fields, but not what they mean. */
function isNodeStdio(stream: StreamInternals): boolean {
  return stream._isStdio === true && !('bun' in process.versions || 'deno' in process.versions);
}

/** On a datagram socket, say, process.stdout is a stream that drops everything. */
export function discardsOutput(stream: StreamInternals): boolean {
  return isNodeStdio(stream) && stream._type === undefined;
}

/** Node revives process.stdout after both `destroy()` and `end()`, but libuv remembers the latter. */
export function wasShutDown(stream: StreamInternals): boolean {
  if (!isNodeStdio(stream) || !stream._writableState?.closeEmitted) return false;
  const fd = heldBy(stream);
  return fd >= 0 && binding.streamWritable(fd) === 0;
}

/** The state of a web stream, or of its controller, reader or writer. */
interface WebInternals {
  state?: string;
  storedError?: unknown;
  closeRequest?: { promise?: unknown };
  inFlightCloseRequest?: { promise?: unknown };
  backpressure?: boolean;
  controller?: object;
  queue?: { length: number };
  stream?: object;
}

export function webInternalsOf(value: object): WebInternals | undefined {
  return hidden(value, 'kState');
}

/** Whether the 'exit' event has begun, after which a new listener for it is never called. */
export function isExiting(): boolean {
  return (process as { _exiting?: boolean })._exiting === true;
}

/** A file operation, name lookup, connect or write that is under way. */
export interface ActiveRequest {
  oncomplete?: { name?: string };
  promise?: Promise<unknown>;
}

/** Those of this thread. */
export function activeRequests(): ActiveRequest[] {
  try {
    return (process as { _getActiveRequests?(): ActiveRequest[] })._getActiveRequests?.() ?? [];
  } catch {
    // A test runner's copy of `process` need not have working private methods.
    return [];
  }
}

/** Whether it is an `fs.read` or `fs.write`. Only the name of Node's own callback shows that. */
export function isTransfer({ oncomplete }: ActiveRequest): boolean {
  return oncomplete?.name === 'wrapper';
}
