/** One run of `follow`: it serves the traced processes until it is time to stop. */
import { Follower, TICK_MS } from '../../follow/follower';
import type { Exit, Observer } from '../../follow/judge/events';
import type { CheckedPolicy } from '../../policy/check';
import { SignalRelay } from './signals';
import { stopAll, type Stopped } from './stopping';
import type { TestProcess } from './test-process';

/** Time for a daemon to finish detaching, once the command that started it has returned. */
const AFTER_COMMAND_MS = 1000;

/** Why following ended. */
export type Cause = 'all-exited' | 'first-exited' | 'test-ended' | 'time' | NodeJS.Signals;

export interface Ending {
  cause: Cause;
  /** Of the command, or of the process of `--pid`. It is absent if that still ran. */
  first?: Exit;
  test?: Exit;
}

export class FollowSession {
  readonly #follower: Follower;
  readonly #ended: Promise<Cause>;
  readonly #timers: NodeJS.Timeout[] = [];
  readonly #exits: Omit<Ending, 'cause'> = {};
  #end!: (cause: Cause) => void;
  #fail!: (error: unknown) => void;
  #signals: SignalRelay | undefined;
  #test: TestProcess | undefined;
  /** The command, or the process of `--pid`. */
  #first = 0;
  #firstExitedAt = -Infinity;
  #wasStarted = false;
  #hasExecuted = false;
  #isInterrupted = false;
  #hasEnded = false;
  #isServeDue = false;

  /** `forMs` is the time of `--for`. */
  constructor(
    observer: Observer,
    policy: CheckedPolicy | undefined,
    private readonly forMs: number | undefined,
    withStacks: boolean,
  ) {
    this.#follower = new Follower(
      observer,
      {
        executed: () => this.#executed(),
        exited: (pid, exit) => this.#exited(pid, exit),
        signalled: (pid, signal) => this.#signals?.signalled(pid, signal),
        suspended: (pid, isStopped) => this.#signals?.suspended(pid, isStopped),
      },
      policy,
      withStacks,
    );
    this.#ended = new Promise((resolve, reject) => {
      this.#end = resolve;
      this.#fail = reject;
    });
  }

  /** Call it first. The test begins once there is something to follow. */
  setTest(test: TestProcess): void {
    this.#test = test;
    this.#follower.tracees.waitFor(test.pid, (exit) => this.#testExited(exit));
  }

  start(words: string): void {
    this.#first = this.#follower.start(words);
    this.#wasStarted = true;
    // Only now, or the child would have these handlers until its exec.
    this.#catchSignals().command = this.#first;
  }

  attach(pid: number, tree: boolean): void {
    this.#catchSignals();
    this.#follower.attach(pid, tree);
    this.#first = pid;
    this.#test?.begin();
  }

  /** What is still traced afterwards needs `serve` until this process exits. */
  async finish(): Promise<Ending> {
    // This also keeps the event loop alive, which a signal's listener does not.
    this.#timers.push(setInterval(() => this.#tick(), TICK_MS));
    if (this.forMs !== undefined) this.#endAfter(this.forMs, 'time');
    process.on('SIGCHLD', this.#serveSoon);
    this.serve();
    const cause = await this.#ended.finally(() => {
      this.#hasEnded = true;
      this.#timers.forEach(clearTimeout);
    });
    this.#follower.stopRecording();
    return {
      cause: this.signals.ending ?? (this.#exits.test ? 'test-ended' : cause),
      ...this.#exits,
    };
  }

  /** With a test: stops what the command started, and the test too unless it came to its end. */
  async stopWithTest(cause: Cause | undefined): Promise<Stopped | undefined> {
    if (!this.#test) return undefined;
    const test = cause === 'test-ended' ? undefined : this.#test;
    const { tracees } = this.#follower;
    // Its exit is no longer told, and its number may be reused.
    this.signals.command = undefined;
    return stopAll(() => {
      this.serve();
      return [...(this.#wasStarted ? tracees.pids : []), ...(test?.readRunning() ?? [])];
    });
  }

  /** With `--stacks`, gives the observer the stacks that it asks for. */
  async unwindStacks(): Promise<void> {
    const timer = setInterval(this.serve, TICK_MS);
    await this.#follower.unwindStacks().finally(() => clearInterval(timer));
  }

  /** It exists once following has begun. */
  get signals(): SignalRelay {
    return this.#signals!;
  }

  readonly serve = (): void => {
    try {
      if (this.#follower.tracees.serve() && !this.#hasEnded) this.#serveSoon();
    } catch (error) {
      this.#fail(error);
    }
  };

  /**
   * Serving brings more signals. If each were served at once, libuv would never get to the end of
   * its queue of them, nor to any timer.
   */
  readonly #serveSoon = (): void => {
    if (this.#isServeDue) return;
    this.#isServeDue = true;
    setImmediate(() => {
      this.#isServeDue = false;
      this.serve();
    });
  };

  #endAfter(ms: number, cause: Cause): void {
    this.#timers.push(setTimeout(() => this.#end(cause), ms));
  }

  #tick(): void {
    this.serve();
    try {
      this.#follower.tick();
    } catch (error) {
      this.#fail(error);
    }
  }

  #catchSignals(): SignalRelay {
    this.#signals = new SignalRelay((signal, graceMs) => {
      this.#isInterrupted = true;
      this.#endAfter(this.#signals?.command === undefined ? 0 : graceMs, signal);
    }, this.#test !== undefined);
    return this.#signals;
  }

  #executed(): void {
    this.#hasExecuted = true;
    this.#test?.begin();
  }

  #testExited(exit: Exit): void {
    if (this.#hasEnded) return;
    this.#exits.test = exit;
    // Or the verdict on what the command left behind would depend on how quick the test is.
    const wait = this.#firstExitedAt + AFTER_COMMAND_MS - performance.now();
    if (wait > 0 && !this.#follower.tracees.isEmpty) this.#endAfter(wait, 'test-ended');
    else this.#end('test-ended');
  }

  #exited(pid: number, exit: Exit): void {
    const isTesting = this.#test && !this.#exits.test && (this.#hasExecuted || !this.#wasStarted);
    if (this.#follower.tracees.isEmpty && !isTesting) this.#end('all-exited');
    if (pid !== this.#first) return;
    this.#first = 0;
    this.#firstExitedAt = performance.now();
    this.#exits.first = exit;
    this.signals.command = undefined;
    if (this.#isInterrupted) this.#end('first-exited');
    else if (this.forMs === undefined && !this.#test)
      this.#endAfter(AFTER_COMMAND_MS, 'first-exited');
  }
}
