/** What can be read, and how an object that is read through itself is begun. */
import { assertMode } from '../core/queries';
import { type HandleLike, type HandleState, peekState } from '../core/objects/resolve';
import { asError } from './streams/senders';
import { hasLeftovers, StreamChunks } from './streams/stream-input';
import { encodingOfStream, SourceEncoding } from './text/source-encoding';

/** A path, a `file:` URL, any readable handle, bytes of content, or an async iterable of chunks. */
export type Source = string | URL | HandleLike | Uint8Array | AsyncIterable<Uint8Array | string>;

/** A stream's own error says more than that it is closed. */
export function throwIfFailed(state: HandleState | undefined): void {
  if (state?.error) throw asError(state.error);
}

function isAsyncIterable(source: unknown): source is AsyncIterable<unknown> {
  return typeof source === 'object' && source !== null && Symbol.asyncIterator in source;
}

/**
 * Checks that a source other than a `Handle` can be read. Returns a way to begin, if it must be
 * read through itself.
 */
export function streamReaderOf(source: Source): (() => StreamChunks) | undefined {
  const state = peekState(source);
  throwIfFailed(state);
  const object = source as object;
  // A web stream that is not readable may only be locked.
  const leftBehind = state?.through?.reads !== 'web' && hasLeftovers(object);
  if (state && !state.readable && (state.ended || leftBehind))
    return () => new StreamChunks(object, 'ended');
  if (state) assertMode(source as HandleLike, { readable: true });
  const protocol = state?.through?.reads;
  if (!protocol && !isAsyncIterable(source)) return undefined;
  return () => new StreamChunks(object, protocol);
}

/** A stream goes on from where its last reader stopped. A mere iterable may start again. */
export const isResumable = (source: object): boolean => peekState(source) !== undefined;

export function encodingOf(source: object): SourceEncoding {
  return isResumable(source) ? encodingOfStream(source) : new SourceEncoding();
}
