/** Node's streams and HTTP messages, and the libraries that copy their style. */
import { binding } from '../../addon/binding';
import { Field } from '../../addon/row-layout';
import { allowsReading, allowsWriting } from '../../mode';
import {
  discardsOutput,
  hasOwnFileSystem,
  hasReadInFlight,
  hasWritableState,
  heldBy,
  readableStateOf,
  type StreamInternals,
  wasShutDown,
  writableStateOf,
} from '../node-internals';
import {
  closedState,
  type HandleState,
  isDescriptorNumber,
  type ReadProtocol,
  type StreamLike,
  type WriteProtocol,
} from '../state';
import { flagWordOf, isMadeUp, memfsFlags, VIRTUAL_FILE } from './files';
import { hasMethod, type Shape } from './shape';

interface NodeStream extends StreamLike, StreamInternals, Shape {
  errored?: unknown;
  readableLength?: number;
  readableEnded?: boolean;
  encrypted?: boolean;
  socket?: { destroyed?: boolean } | null;
  /** A file stream's range, and its place in that. */
  end?: unknown;
  pos?: unknown;
  start?: number;
  bytesRead?: number;
  /** minipass's names for `readableLength` and `readableEnded`. */
  bufferLength?: number;
  emittedEnd?: boolean;
  /** streamx sets `destroyed` only later. */
  destroying?: boolean;
}

export function isNodeStream(value: Shape): boolean {
  if (!hasMethod(value, 'on')) return false;
  // streamx gives a writable stream no `pipe`.
  if (!hasMethod(value, 'pipe')) return hasMethod(value, 'write') && hasWritableState(value);
  return hasMethod(value, 'read') || hasMethod(value, 'write') || value.readable === true;
}

/** The flags, device and inode of an open file, in one string. */
function identityOf(fd: number): string {
  const stat = new Float64Array(Field.statCount);
  binding.cachedStat(fd, stat);
  return `${binding.getFlags(fd)} ${stat.subarray(Field.dev, Field.rdev).join()}`;
}

function numberOf(stream: NodeStream): number {
  const { fd } = stream;
  const held = heldBy(stream);
  if (!isDescriptorNumber(fd)) return held;
  // On a terminal, process.stdout writes to a reopened copy of 1, even after 1 is replaced.
  return held < 0 || held === fd || identityOf(fd) === identityOf(held) ? fd : held;
}

function isVirtual(stream: NodeStream, fd: number): boolean {
  if (fd < 0) return false;
  return isMadeUp(fd) || (hasOwnFileSystem(stream) && binding.getFlags(fd) < 0);
}

function writeProtocolOf(stream: NodeStream): WriteProtocol | undefined {
  const { write } = stream;
  if (typeof write !== 'function') return undefined;
  // Middleware that replaces `write(chunk, encoding, done)` often drops the last of them.
  const dropsCallback =
    write.length === 1 || (write.length === 2 && Object.hasOwn(stream, 'write'));
  const neverHadOne = write.length === 0 && stream.writableLength === undefined;
  return dropsCallback || neverHadOne ? 'queue' : 'callback';
}

function readProtocolOf(stream: NodeStream): ReadProtocol | undefined {
  if (!hasMethod(stream, 'read') && stream.readable !== true) return undefined;
  return hasMethod(stream, Symbol.asyncIterator) ? 'iterator' : 'events';
}

function holdsInput(stream: NodeStream): boolean {
  const inner = readableStateOf(stream);
  return (
    (stream.readableLength ?? stream.bufferLength ?? inner?.length ?? inner?.buffered ?? 0) > 0
  );
}

/** Whether a reader has been given the end, or would be by its next read. */
function inputHasEnded(stream: NodeStream): boolean {
  const inner = readableStateOf(stream);
  // A socket that was made only to write counts as ended from the start.
  if (holdsInput(stream) || stream.errored || inner?.readable === false) return false;
  if (stream.readableEnded || stream.emittedEnd || inner?.ended || inner?.ending) return true;
  if (typeof stream.end !== 'number') return false;
  return (stream.start ?? 0) + (stream.bytesRead ?? 0) > stream.end;
}

function outputHasEnded(stream: NodeStream): boolean {
  const inner = writableStateOf(stream);
  return Boolean(stream.writableEnded || inner?.ending || inner?.ended) || wasShutDown(stream);
}

function whyNotWritable(stream: NodeStream): string | undefined {
  if (outputHasEnded(stream)) return 'its stream has ended';
  if (discardsOutput(stream)) return 'Node discards what is written to this kind of stdio';
  // Only a net.Socket has `connecting`.
  if (stream.connecting === false && stream.pending) return 'it was never connected';
  return undefined;
}

function isClosed(stream: NodeStream): boolean {
  if (stream.destroyed || stream.destroying) return true;
  // An outgoing HTTP message hears of it only on a later turn of the event loop.
  return hasMethod(stream, 'setHeader') && stream.socket?.destroyed === true;
}

/** Without the kernel's word, a file stream allows only what it was, or will be, opened for. */
function narrowToFlags(state: HandleState, flags: number | undefined): void {
  if (flags === undefined) return;
  state.flags = flags;
  state.readable &&= allowsReading(flags);
  state.writable &&= allowsWriting(flags);
}

export function nodeStreamState(stream: NodeStream): HandleState {
  const reads = readProtocolOf(stream);
  const ended = reads !== undefined && inputHasEnded(stream);
  if (isClosed(stream)) return closedState(stream.errored ?? undefined, ended);

  const number = numberOf(stream);
  const virtual = isVirtual(stream, number);
  const writes = writeProtocolOf(stream);
  const restriction = writes && whyNotWritable(stream);
  const state: HandleState = {
    open: true,
    fd: virtual ? -1 : number,
    readable: reads !== undefined && stream.readable !== false,
    writable: writes !== undefined && stream.writable !== false && !restriction,
    flags: 0,
    through: { object: stream, writes, reads },
    stream,
    buffered: holdsInput(stream),
    ended,
    // TLS records are not all data, and a file read in flight has moved the offset already.
    readsAlone: stream.encrypted === true || hasReadInFlight(stream),
    position: typeof stream.pos === 'number' ? stream.pos : undefined,
    full: stream.writableNeedDrain,
    unconnected: stream.connecting !== undefined && stream.pending,
    error: stream.errored ?? undefined,
    restriction,
    whyNoDescriptor: virtual ? VIRTUAL_FILE : undefined,
  };
  if (state.fd < 0 && 'path' in stream) {
    const opened = virtual ? memfsFlags(stream as object, number) : undefined;
    if (opened === null) return closedState();
    narrowToFlags(state, opened ?? flagWordOf(stream.flags));
  }
  return state;
}
