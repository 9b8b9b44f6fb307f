/** Web streams, their writers and readers, and pairs such as `TransformStream`. */
import { webInternalsOf } from '../node-internals';
import { closedState, type HandleState, type Through } from '../state';
import { hasMethod, isObject, type Shape } from './shape';

interface WebStream {
  locked: boolean;
}

const NO_DESCRIPTOR = 'it is a web stream. Pass the file or socket beneath it';

function webState(through: Through, allows: Partial<HandleState>): HandleState {
  return {
    open: true,
    fd: -1,
    readable: false,
    writable: false,
    flags: 0,
    through,
    whyNoDescriptor: NO_DESCRIPTOR,
    ...allows,
  };
}

function outputState(stream: object, through: Through, locked: boolean): HandleState {
  const inner = webInternalsOf(stream);
  // Another runtime's streams do not tell.
  if (inner && inner.state !== 'writable') return closedState(inner.storedError);
  const closing = Boolean(inner?.closeRequest?.promise ?? inner?.inFlightCloseRequest?.promise);
  if (closing) return webState(through, { restriction: 'its stream has ended' });
  if (locked) return webState(through, { restriction: 'it is locked: pass its writer' });
  return webState(through, { writable: true, full: inner?.backpressure });
}

function inputState(stream: object, through: Through, locked: boolean): HandleState {
  const inner = webInternalsOf(stream);
  if (inner && inner.state !== 'readable') {
    return closedState(inner.storedError, inner.state === 'closed');
  }
  if (locked) return webState(through, { restriction: 'it is locked: pass its reader' });
  const queue = inner?.controller && webInternalsOf(inner.controller)?.queue;
  return webState(through, { readable: true, buffered: (queue?.length ?? 0) > 0 });
}

export function isWebWritable(value: unknown): boolean {
  return isObject(value) && hasMethod(value, 'getWriter') && typeof value.locked === 'boolean';
}

export function webWritableState(stream: WebStream): HandleState {
  return outputState(stream, { object: stream, writes: 'web' }, stream.locked);
}

export function isWebReadable(value: unknown): boolean {
  return isObject(value) && hasMethod(value, 'getReader') && typeof value.locked === 'boolean';
}

export function webReadableState(stream: WebStream): HandleState {
  return inputState(stream, { object: stream, reads: 'web' }, stream.locked);
}

export function isWebPair(value: Shape): boolean {
  return isWebReadable(value.readable) && isWebWritable(value.writable);
}

export function webPairState(pair: { readable: WebStream; writable: WebStream }): HandleState {
  const input = webReadableState(pair.readable);
  const output = webWritableState(pair.writable);
  if (!input.open && !output.open) return input;
  return webState(
    { object: pair, writes: 'web', reads: 'web' },
    {
      readable: input.readable,
      buffered: input.buffered,
      ended: input.ended,
      writable: output.writable,
      full: output.full,
      restriction: output.restriction ?? input.restriction,
    },
  );
}

/** The stream of a writer or a reader, or `undefined` once that has been released. */
function streamOf(holder: object): object | undefined {
  const inner = webInternalsOf(holder);
  return inner ? inner.stream : holder;
}

export function isWebWriter(value: Shape): boolean {
  return hasMethod(value, 'releaseLock') && hasMethod(value, 'write');
}

export function webWriterState(writer: object): HandleState {
  const stream = streamOf(writer);
  return stream ? outputState(stream, { object: writer, writes: 'promise' }, false) : closedState();
}

export function isWebReader(value: Shape): boolean {
  return hasMethod(value, 'releaseLock') && hasMethod(value, 'read');
}

export function webReaderState(reader: Shape): HandleState {
  const stream = streamOf(reader);
  // This kind must be given the memory to read into.
  const reads = reader[Symbol.toStringTag] === 'ReadableStreamBYOBReader' ? 'byob' : 'reader';
  return stream ? inputState(stream, { object: reader, reads }, false) : closedState();
}
