/** One run of `follow`: it serves the traced processes until it is time to stop. */
import { Follower, TICK_MS } from '../../follow/follower';
import type { FollowVerdict } from '../../follow/judge/verdict';
import { Judge } from '../../follow/judge/judge';
import type { CheckedPolicy } from '../../policy/check';
import { SignalRelay } from './signals';

/** Time for a daemon to finish detaching, once the command that started it has returned. */
const AFTER_COMMAND_MS = 1000;

export class FollowSession {
  /** The command's exit status; `null` while it runs, and with `--pid`. */
  status: number | null = null;
  readonly #judge: Judge;
  readonly #follower: Follower;
  readonly #ended: Promise<void>;
  readonly #timers: NodeJS.Timeout[] = [];
  #end!: () => void;
  #fail!: (error: unknown) => void;
  #signals: SignalRelay | undefined;
  /** The command, or the process of `--pid`. */
  #first = 0;
  #isInterrupted = false;
  #hasEnded = false;
  #isServeDue = false;

  /** `forMs` is the time of `--for`. */
  constructor(
    policy: CheckedPolicy | undefined,
    isStrict: boolean,
    private readonly forMs: number | undefined,
  ) {
    this.#judge = new Judge(policy, isStrict);
    this.#follower = new Follower(
      this.#judge,
      {
        exited: (pid, status) => this.#exited(pid, status),
        signalled: (pid, signal) => this.#signals?.signalled(pid, signal),
        suspended: (pid, isStopped) => this.#signals?.suspended(pid, isStopped),
      },
      policy,
    );
    this.#ended = new Promise((resolve, reject) => {
      this.#end = resolve;
      this.#fail = reject;
    });
  }

  start(words: string): void {
    this.#first = this.#follower.start(words);
    // Only now, or the child would have these handlers until its exec.
    this.#catchSignals().command = this.#first;
  }

  attach(pid: number, tree: boolean): void {
    this.#catchSignals();
    this.#follower.attach(pid, tree);
    this.#first = pid;
  }

  /** What is still traced afterwards needs `serve` until this process exits. */
  async finish(): Promise<FollowVerdict> {
    // This also keeps the event loop alive, which a signal's listener does not.
    this.#timers.push(setInterval(() => this.#tick(), TICK_MS));
    if (this.forMs !== undefined) this.#endAfter(this.forMs);
    process.on('SIGCHLD', this.#serveSoon);
    this.serve();
    await this.#ended.finally(() => {
      this.#hasEnded = true;
      this.#timers.forEach(clearTimeout);
    });
    this.#follower.stopRecording();
    this.signals.restoreJobControl();
    return this.#judge.verdict();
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

  #endAfter(ms: number): void {
    this.#timers.push(setTimeout(this.#end, ms));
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
    this.#signals = new SignalRelay((graceMs) => {
      this.#isInterrupted = true;
      this.#endAfter(this.#signals?.command === undefined ? 0 : graceMs);
    });
    return this.#signals;
  }

  #exited(pid: number, status: number): void {
    if (this.#follower.tracees.isEmpty) this.#end();
    if (pid !== this.#first) return;
    this.#first = 0;
    if (this.#signals?.command === pid) {
      this.#signals.command = undefined;
      this.status = status;
    }
    if (this.#isInterrupted) this.#end();
    else if (this.forMs === undefined) this.#endAfter(AFTER_COMMAND_MS);
  }
}
