/**
 * Node's C++ bindings. Hooks here see each call, however the program came by `fs.open`: a wrapper
 * on `fs` itself misses `const { open } = require('fs')` from before it, and graceful-fs's copy.
 */
import { binding as addon } from '../../core/addon/binding';
import type { ActiveRequest } from '../../core/objects/node-internals';
import type { AnyFunction, Interceptor, Patches } from '../patches';

type BindingName = 'fs' | 'fs_event_wrap' | 'spawn_sync' | 'tcp_wrap' | 'pipe_wrap';
type NodeBinding = Record<string, { prototype?: object } | undefined>;

/** `undefined` where it is withheld, as under `--permission`. */
export function nodeBinding(name: BindingName): NodeBinding | undefined {
  // With --pending-deprecation the call would warn, about code that is not the program's.
  const silence = process.noDeprecation !== true;
  if (silence) Reflect.set(process, 'noDeprecation', true);
  try {
    return (process as unknown as { binding(name: string): NodeBinding }).binding(name);
  } catch {
    return undefined;
  } finally {
    if (silence) Reflect.deleteProperty(process, 'noDeprecation');
  }
}

type Completion = (this: unknown, error: unknown, ...results: unknown[]) => unknown;
type Observer = (error: unknown, ...results: unknown[]) => void;

/** Tells `observe` just before the callback that `holder` keeps under `key` is called. */
export function observeCallback(holder: object, key: string | number, observe: Observer): void {
  const callbacks = holder as Record<string | number, Completion>;
  const callback = callbacks[key]!;
  // Declared apart, because V8 puts a function that is assigned to a property straight into the
  // old generation, from where it would keep the whole request alive until a full collection.
  function observed(this: unknown, ...args: Parameters<Completion>): unknown {
    observe(...args);
    return callback.apply(this, args);
  }
  callbacks[key] = observed;
}

/** Tells `observe` the result of a request that is under way, before the program has it. */
export function observeRequest(request: ActiveRequest, observe: (result: unknown) => void): void {
  if (typeof request.oncomplete === 'function') {
    observeCallback(request, 'oncomplete', (_error, result) => observe(result));
  }
  request.promise?.then(observe, () => {});
}

/** Whether a call of the `fs` binding ends later: its last argument is a request, or asks for a promise. */
export function isDeferred(args: readonly unknown[]): boolean {
  const last = args.at(-1) as { oncomplete?: unknown } | symbol | undefined;
  return typeof last === 'symbol' || typeof last?.oncomplete === 'function';
}

/**
 * Watches a function of the `fs` binding. `begin` is called with each call's arguments, and what
 * it returns is told how that call ended, before the program is.
 */
export function observeCalls(
  patches: Patches,
  binding: NodeBinding | undefined,
  name: string,
  begin: (args: readonly unknown[]) => Observer,
): void {
  let wrapper: AnyFunction;
  const intercept: Interceptor = (original, self, args) => {
    const observe = begin(args);
    const last = args.at(-1);
    const deferred = isDeferred(args);
    if (deferred && typeof last === 'object') observeCallback(last!, 'oncomplete', observe);
    let result: unknown;
    try {
      result = original.apply(self, args);
    } catch (error) {
      // Our frames would crowd the program's out of its stack.
      if (typeof error === 'object' && error) Error.captureStackTrace(error, wrapper);
      observe(error);
      throw error;
    }
    if (typeof last === 'symbol') {
      (result as Promise<unknown>).then((value) => observe(null, value), observe);
    }
    // Early Node 20 does not throw here, but writes the error into the last argument.
    if (!deferred) observe((last as { errno?: number } | undefined)?.errno, result);
    return result;
  };
  // Node heads an uncaught error with the line that threw it, which must be its own and not ours.
  patches.wrap(binding, name, intercept, (made) => addon.call.bind(binding, (wrapper = made)));
}
