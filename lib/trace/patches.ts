/** Changes to objects that are not ours, and their undoing. */
import type { Builtins } from './builtins';

export type AnyFunction = (this: unknown, ...args: unknown[]) => unknown;

/** Stands in for a method. It must call `original` itself. */
export type Interceptor = (original: AnyFunction, self: object, args: unknown[]) => unknown;

export class Patches {
  private undoSteps: (() => void)[] = [];
  private undone = false;

  constructor(private readonly channels: Builtins['channels']) {}

  /**
   * Does nothing if there is no such method, since they vary with the version of Node. `disguise`
   * makes the function that is put in its place.
   */
  wrap(
    target: object | undefined,
    key: string,
    intercept: Interceptor,
    disguise = (wrapper: AnyFunction): AnyFunction => wrapper,
  ): void {
    const methods = target as Record<string, AnyFunction> | undefined;
    const original = methods?.[key];
    if (!methods || typeof original !== 'function') return;
    const isUndone = (): boolean => this.undone;
    const wrapper = disguise(function (this: unknown, ...args: unknown[]): unknown {
      return isUndone() ? original.apply(this, args) : intercept(original, this as object, args);
    });
    // It passes for the original: with util.promisify's symbols, or a mock's methods.
    Object.setPrototypeOf(wrapper, original);
    Object.defineProperty(wrapper, 'name', { value: original.name });
    Object.defineProperty(wrapper, 'length', { value: original.length });

    const wasOwn = Object.hasOwn(methods, key);
    if (!Reflect.set(methods, key, wrapper)) return;
    this.onUndo(() => {
      // Whoever has wrapped it since keeps their wrapper, and ours passes calls straight on.
      if (methods[key] !== wrapper) return;
      if (wasOwn) methods[key] = original;
      else delete methods[key];
    });
  }

  /** Calls `onRead` whenever an object reads the method `key` that it inherits from `prototype`. */
  watchReads(prototype: object | undefined, key: string, onRead: (reader: object) => void): void {
    const original = prototype && Object.getOwnPropertyDescriptor(prototype, key);
    if (!original?.configurable || typeof original.value !== 'function') return;
    function get(this: object): unknown {
      onRead(this);
      return original!.value;
    }
    function set(this: object, value: unknown): void {
      Object.defineProperty(this, key, { ...original, value });
    }
    Object.defineProperty(prototype, key, { get, set });
    this.onUndo(() => {
      const isOurs = Object.getOwnPropertyDescriptor(prototype, key)?.get === get;
      if (isOurs) Object.defineProperty(prototype, key, original);
    });
  }

  subscribe(name: string, onMessage: (message: never) => void): void {
    const channel = this.channels.channel(name);
    channel.subscribe(onMessage as (message: unknown) => void);
    this.onUndo(() => channel.unsubscribe(onMessage as (message: unknown) => void));
  }

  private onUndo(step: () => void): void {
    this.undoSteps.push(step);
  }

  undo(): void {
    this.undone = true;
    for (const step of this.undoSteps.reverse()) step();
    this.undoSteps = [];
  }
}
