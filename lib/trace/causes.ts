/** The calls that led to the running code, across ticks. A library often opens some ticks later. */
import type { AsyncHook } from 'node:async_hooks';
import { setImmediate } from 'node:timers';
import type { Site } from './site';

const MOST_STEPS = 100;
/** A stack costs far more than a promise, so a long run of promises gets only this many. */
const MOST_IN_A_TURN = 10_000;
// Taken now, before a test can replace it with a fake.
const onNextTurn = setImmediate;

export class Causes {
  /** For each promise, timer and request: where it was made, then where its cause was, and so on. */
  private readonly trails = new WeakMap<object, readonly Site[]>();
  private readonly runningResource: () => object;
  private readonly hook: AsyncHook;
  private allowance = MOST_IN_A_TURN;

  constructor(hooks: typeof import('node:async_hooks'), capture: () => Site) {
    this.runningResource = hooks.executionAsyncResource;
    const init = (_id: number, _type: string, _trigger: number, resource: object): void => {
      if (!this.spend()) return;
      this.trails.set(resource, [capture(), ...this.current().slice(0, MOST_STEPS)]);
    };
    this.hook = hooks.createHook({ init }).enable();
  }

  /** The nearest first. */
  current(): readonly Site[] {
    return this.trails.get(this.runningResource()) ?? [];
  }

  stop(): void {
    this.hook.disable();
  }

  private spend(): boolean {
    if (this.allowance === 0) return false;
    // Asked for early, so that a program whose loop does turn never runs out.
    if (--this.allowance === MOST_IN_A_TURN / 2) {
      onNextTurn(() => (this.allowance = MOST_IN_A_TURN)).unref();
    }
    return true;
  }
}
