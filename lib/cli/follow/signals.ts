/** What the signals that reach `follow` mean, so that it keeps out of its command's way. */
import { constants } from 'node:os';
import { readProcStat } from '../../core/procfs/stat';

const ENDING = ['SIGINT', 'SIGTERM'] as const;
/** A supervisor sends these to the process that it started, and means them for the command. */
const RELAYED = ['SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;
const SUSPENDING = ['SIGTSTP', 'SIGTTIN', 'SIGTTOU'] as const;

/** A signal to a whole job has reached each of its processes within this time. */
const SAME_MOMENT_MS = 100;
/** How long the command gets to act on a signal to its job. */
const GRACE_MS = 1000;

/** Whether this process's group has its terminal, where a shell waits to continue the whole job. */
export function isInForeground(): boolean {
  return readProcStat(0)?.inForeground === true;
}

/** False if the process has gone, or has become another user's. */
export function trySignal(pid: number, signal: NodeJS.Signals): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

export class SignalRelay {
  /** The command's pid while it runs. With `--pid` there is none. */
  command: number | undefined;
  /** The first signal that has ended the following, or is about to. */
  ending: NodeJS.Signals | undefined;
  readonly #lastDelivered = new Map<number, number>();
  /** The signals that were passed on to the command, and that it has yet to get. */
  readonly #relayed = new Set<number>();
  #gotInterrupt = false;
  #isCommandStopped = false;
  #suspension: { signal: NodeJS.Signals; at: number } | undefined;

  /** `end` is told how long to go on for the command's sake. */
  constructor(
    private readonly end: (signal: NodeJS.Signals, graceMs: number) => void,
    private readonly hasTest: boolean,
  ) {
    for (const signal of ENDING) {
      process.on(signal, () => {
        this.ending ??= signal;
        this.#settle(signal, (toJob) => end(signal, toJob ? GRACE_MS : 0));
      });
    }
    process.on('SIGINT', () => (this.#gotInterrupt = true));
    for (const signal of RELAYED) {
      process.on(signal, () => this.#settle(signal, (toJob) => this.#takeOther(signal, toJob)));
    }
    for (const signal of SUSPENDING) process.on(signal, this.#askedToSuspend);
  }

  /** Caught, `SIGTTOU` would make a write to the terminal start again for ever. */
  restoreJobControl(): void {
    for (const signal of SUSPENDING) process.off(signal, this.#askedToSuspend);
  }

  /**
   * No listener can run during a write, so before one that may stall, let these kill this process.
   */
  restoreEnding(): void {
    for (const signal of [...ENDING, 'SIGHUP', 'SIGQUIT']) process.removeAllListeners(signal);
  }

  /** Whether the command, which ended with `status`, died of a Ctrl-C. */
  async wasInterrupted(status: number | null): Promise<boolean> {
    if (status !== 128 + constants.signals.SIGINT) return false;
    // The command's death can be seen before this process's own listener has run.
    if (!this.#gotInterrupt) await new Promise((resolve) => setTimeout(resolve, SAME_MOMENT_MS));
    return this.#gotInterrupt;
  }

  /** A shell ends its loop or script at Ctrl-C only if its own child dies of that signal too. */
  dieOfInterrupt(): void {
    this.restoreEnding();
    process.kill(process.pid, 'SIGINT');
  }

  signalled(pid: number, signal: number): void {
    if (pid !== this.command || this.#relayed.delete(signal)) return;
    this.#lastDelivered.set(signal, performance.now());
    // A program that reads keys raw takes Ctrl-Z itself, and may then stop only its own process.
    if (signal === constants.signals.SIGTSTP && isInForeground()) this.#askedToSuspend('SIGTSTP');
  }

  suspended(pid: number, isStopped: boolean): void {
    if (pid !== this.command) return;
    this.#isCommandStopped = isStopped;
    if (isStopped && this.#suspension) setTimeout(() => this.#suspendWithCommand(), SAME_MOMENT_MS);
  }

  /** Node does not say who sent a signal, so see whether the command gets one too. */
  #settle(signal: NodeJS.Signals, then: (toJob: boolean) => void): void {
    const earliest = performance.now() - SAME_MOMENT_MS;
    setTimeout(() => {
      const delivered = this.#lastDelivered.get(constants.signals[signal]) ?? -Infinity;
      then(delivered >= earliest);
    }, SAME_MOMENT_MS);
  }

  #takeOther(signal: NodeJS.Signals, toJob: boolean): void {
    if (!toJob && this.command !== undefined) {
      if (trySignal(this.command, signal)) this.#relayed.add(constants.signals[signal]);
      return;
    }
    // A test is outside the job, and would outlast it.
    const mayEnd = !toJob || this.hasTest;
    if (!mayEnd || (signal !== 'SIGHUP' && signal !== 'SIGQUIT')) return;
    this.ending ??= signal;
    this.end(signal, 0);
  }

  readonly #askedToSuspend = (signal: NodeJS.Signals): void => {
    this.#suspension = { signal, at: performance.now() };
    setTimeout(() => this.#suspendWithCommand(), SAME_MOMENT_MS);
  };

  /**
   * A stopped tracer holds up all that it traces, so this stops only once the command has, having
   * run its own handler. The shell then sees the job stop, and continues both.
   */
  #suspendWithCommand(): void {
    if (!this.#suspension || !this.#isCommandStopped) return;
    const { signal, at } = this.#suspension;
    this.#suspension = undefined;
    if (performance.now() - at > GRACE_MS) return;
    process.off(signal, this.#askedToSuspend);
    process.kill(process.pid, signal);
    process.on(signal, this.#askedToSuspend);
  }
}
