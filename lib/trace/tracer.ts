/** A thread's one tracer, which `fdmode/trace` and every leak check share. */
import { binding } from '../core/addon/binding';
import { type Builtins, loadBuiltins } from './builtins';
import { Causes } from './causes';
import { traceAddon } from './hooks/addon';
import type { HookContext } from './hooks/context';
import { traceDirectories, traceWatchers } from './hooks/directories';
import { traceFiles } from './hooks/files';
import { traceAgents, traceFetch } from './hooks/requests';
import { traceBoundSockets, traceChildren, traceSockets } from './hooks/sockets';
import { traceWorkers } from './hooks/workers';
import { Ledger } from './ledger';
import { Patches } from './patches';
import { Shortages } from './shortages';
import { Site } from './site';

const HOOKS = [
  traceFiles,
  traceDirectories,
  traceWatchers,
  traceSockets,
  traceBoundSockets,
  traceAgents,
  traceFetch,
  traceChildren,
  traceWorkers,
];

const SAMPLE_EVERY = 256;

/** Other copies of this file use the same objects, so a change to their shape needs a new key. */
const STATE_KEY = Symbol.for('fdmode.tracer.2');

interface ThreadState {
  tracer?: Tracer;
  /** Objects that are never to be collected. */
  kept: Set<object>;
}

/**
 * Kept on a module of Node's, because test runners load this file many times and give each copy
 * its own `globalThis` and `process`. This module is one that tests have no cause to replace.
 */
function threadState({ channels }: Builtins): ThreadState {
  const home = channels as { [STATE_KEY]?: ThreadState };
  if (!home[STATE_KEY]) Object.defineProperty(home, STATE_KEY, { value: { kept: new Set() } });
  return home[STATE_KEY]!;
}

/** Its methods require no module: Jest refuses that to a copy whose test file has ended. */
export class Tracer implements HookContext {
  readonly ledger = new Ledger();
  readonly shortages = new Shortages();
  readonly patches: Patches;
  /** The latest copy's, since Jest applies a test file's source maps only in that file's realm. */
  private Site = Site;
  private sitesMade = 0;
  private causes: Causes | undefined;
  private users = 0;
  private checks = 0;
  private readonly addons = new WeakSet<object>();

  private constructor(
    readonly builtins: Builtins,
    private readonly state: ThreadState,
  ) {
    this.patches = new Patches(builtins.channels);
  }

  /** Starts tracing, or joins it. Each call needs one `release`, unless it is for good. */
  static acquire(): Tracer {
    const builtins = loadBuiltins();
    const state = threadState(builtins);
    const tracer = (state.tracer ??= new Tracer(builtins, state));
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

  get isChecking(): boolean {
    return this.checks > 0;
  }

  /** A check pays for what a server cannot: a stack for each promise, timer and request. */
  beginCheck(): void {
    if (this.checks++ > 0) return;
    this.ledger.pin();
    this.causes = new Causes(this.builtins.asyncHooks, () => new this.Site());
  }

  endCheck(): void {
    if (--this.checks > 0) return;
    this.ledger.unpin();
    this.causes?.stop();
    this.causes = undefined;
  }

  /**
   * Source maps are read when a stack first needs them, which at EMFILE is too late. So some stacks
   * are formatted at once: the 1st, 2nd, 4th and so on, and then one in every `SAMPLE_EVERY`.
   */
  site(frames?: number): Site {
    const site = new this.Site(frames, this.causes?.current());
    const count = ++this.sitesMade;
    const isSampled =
      count < SAMPLE_EVERY ? Number.isInteger(Math.log2(count)) : count % SAMPLE_EVERY === 0;
    if (isSampled) site.read();
    return site;
  }
}
