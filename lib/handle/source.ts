import { assertMode } from '../core/queries';
import { type HandleLike, peekState } from '../core/resolve';

/** A path, a `file:` URL, any readable handle, bytes of content, or an async iterable of chunks. */
export type Source = string | URL | HandleLike | Uint8Array | AsyncIterable<Uint8Array | string>;

/** A stream's own error says more than that it is closed. */
export function throwIfErrored(handle: unknown): void {
  const { errored } = (handle ?? {}) as { errored?: unknown };
  if (errored instanceof Error) throw errored;
}

/** The source as something to iterate, if it must be read through itself. */
export function asIterable(source: Source): AsyncIterable<unknown> | undefined {
  const isHandle = peekState(source) !== undefined;
  if (isHandle) {
    throwIfErrored(source);
    assertMode(source as HandleLike, { readable: true });
  }
  return typeof source === 'object' && source !== null && Symbol.asyncIterator in source
    ? source
    : undefined;
}
