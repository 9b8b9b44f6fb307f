/** A thread's one tracer, which `fdmode/trace` and every leak check share. */
import { binding } from '../core/addon/binding';
import { codeOf, errnoNamed } from '../core/errors';
import { traceAddon } from './hooks/addon';
import type { HookContext } from './hooks/context';
import { traceDirectories, traceWatchers } from './hooks/directories';
import { traceFiles } from './hooks/files';
import { traceChildren, traceSockets } from './hooks/sockets';
import { Ledger } from './ledger';
import { Patches } from './patches';
import { Site } from './site';

const HOOKS = [traceFiles, traceDirectories, traceWatchers, traceSockets, traceChildren];

/** Other copies of this file use the same objects, so a change to their shape needs a new key. */
const STATE_KEY = Symbol.for('fdmode.tracer.1');

interface ThreadState {
  tracer?: Tracer;
  /** Objects that are never to be collected. */
  kept: Set<object>;
}

/**
 * Kept on a module of Node's, because test runners load this file many times and give each copy
 * its own `globalThis` and `process`. This module is one that tests have no cause to replace.
 */
function threadState(): ThreadState {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const home = require('node:diagnostics_channel') as { [STATE_KEY]?: ThreadState };
  if (!home[STATE_KEY]) Object.defineProperty(home, STATE_KEY, { value: { kept: new Set() } });
  return home[STATE_KEY]!;
}

/** Its methods require no module: Jest refuses that to a copy whose test file has ended. */
export class Tracer implements HookContext {
  readonly ledger = new Ledger();
  readonly patches = new Patches();
  Site = Site;
  /** Called once, with what happened, when descriptors first run out. */
  onExhausted: ((event: string) => void) | undefined;
  private hasRunOut = false;
  private readonly shortages = new Map(
    ['EMFILE', 'ENFILE'].map((code) => [errnoNamed(code), code]),
  );
  private users = 0;
  private readonly addons = new WeakSet<object>();

  private constructor(private readonly state: ThreadState) {}

  /** Starts tracing, or joins it. Each call needs one `release`, unless it is for good. */
  static acquire(): Tracer {
    const state = threadState();
    const tracer = (state.tracer ??= new Tracer(state));
    tracer.Site = Site;
    if (tracer.users++ === 0) for (const hook of HOOKS) hook(tracer);
    if (!tracer.addons.has(binding)) traceAddon(tracer, binding);
    tracer.addons.add(binding);
    return tracer;
  }

  release(): void {
    if (--this.users > 0) return;
    this.patches.undo();
    this.ledger.close();
    this.state.tracer = undefined;
  }

  /** Keeps `owner` from the collector for as long as the thread lives. */
  keep(owner: object): void {
    this.state.kept.add(owner);
  }

  failed(failure: unknown): void {
    if (!failure || !this.onExhausted) return;
    const code = typeof failure === 'number' ? this.shortages.get(failure) : codeOf(failure);
    if (code === 'EMFILE' || code === 'ENFILE') this.runOut(`${code}, too many open files`);
  }

  accepted(fd: number): void {
    // libuv meets the EMFILE that follows by dropping the connection, and tells no one.
    if (this.onExhausted && fd >= 0 && fd === binding.descriptorLimit() - 1) {
      this.runOut('a connection took the last descriptor, so the next meets EMFILE');
    }
  }

  private runOut(event: string): void {
    if (this.hasRunOut) return;
    this.hasRunOut = true;
    this.onExhausted?.(event);
  }
}
