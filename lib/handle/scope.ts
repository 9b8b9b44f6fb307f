/** What `withInput` and `withOutput` share: running a function, and tidying up after it. */
import type { Stream } from 'node:stream';
import type { WebStreamLike } from '../core/objects/resolve';
import { isThenable } from '../core/validate';

type AnyStream =
  Stream | NodeJS.ReadableStream | NodeJS.WritableStream | WebStreamLike | AsyncIterable<unknown>;

/** What `fn` returns, as a promise if a stream was given. */
export type Outcome<Given, T> = Given extends AnyStream ? Promise<Awaited<T>> : T;

/** Tidies up. It may return a promise, which the result then waits for. */
type Finish = (succeeded: boolean, result?: unknown) => Promise<void> | void;

/**
 * Runs `body` and then `finish`, whatever happens: at once, unless `body` returns a promise. An
 * error from `body` wins over one from `finish`.
 */
export function runThen(body: () => unknown, finish: Finish): unknown {
  const succeed = (result: unknown): unknown => {
    const finishing = finish(true, result);
    return finishing ? finishing.then(() => result) : result;
  };
  const fail = (error: unknown): unknown => {
    const rethrow = (): never => {
      throw error;
    };
    try {
      const finishing = finish(false);
      if (finishing) return finishing.then(rethrow, rethrow);
    } catch {
      // It stays in handle.error.
    }
    return rethrow();
  };
  let result: unknown;
  try {
    result = body();
  } catch (error) {
    return fail(error);
  }
  return isThenable(result) ? Promise.resolve(result).then(succeed, fail) : succeed(result);
}
