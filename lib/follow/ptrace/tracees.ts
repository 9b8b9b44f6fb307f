/** Keeps traced threads running as if they were not traced, and tells of forks, execs and exits. */
import { binding } from '../../core/addon/binding';
import { hasSignal, ProcStatus, readProcStatus } from '../../core/procfs/status';
import type { Exit } from '../judge/events';

/** In the order of `Change` in native/follow.h. */
const CHANGES = [
  'exited',
  'killed',
  'signal',
  'fault',
  'group-stop',
  'trap',
  'clone',
  'exec',
  'call',
  'unwatched',
  'resumed',
] as const;

type Change = (typeof CHANGES)[number];

/** How many events are taken before timers, signals and the other tracees get their turn. */
const BATCH = 64;

/**
 * A maker that was killed in mid-fork never tells of its child, which then waits only this long.
 */
const MAKER_WITHIN_MS = 100;

/** What is left to do, if anything, that need not hold the thread up. */
export type Later = (() => void) | undefined;

/** The thread stays stopped during the first four. */
export interface TraceListener {
  /** `maker` differs from the parent in `status` after `CLONE_PARENT`. */
  forked(pid: number, maker: number, status: ProcStatus): void;
  executed(pid: number): Later;
  /** It is at a system call that touches a watched number. */
  called(pid: number, thread: number): void;
  /** Its calls are no longer watched. */
  unwatched(pid: number): void;
  exited(pid: number, exit: Exit): void;
  signalled(pid: number, signal: number): void;
  /** Job control has stopped it, or continued it. */
  suspended(pid: number, isStopped: boolean): void;
}

/**
 * The kernel does not kill the first process of a PID namespace while it is traced, so it would
 * repeat the fault for ever. Once it is let go, the next one kills it.
 */
function isFatalToInit(thread: number, signal: number): boolean {
  const status = readProcStatus(thread);
  const caught = status.mask('SigCgt') ?? 0n;
  return status.innerTgid === 1 && !hasSignal(caught, signal);
}

const killedBy = (signal: number): Exit => ({ status: 128 + signal, signal });

export class Tracees {
  /** Each thread's process. */
  readonly #threads = new Map<number, number>();
  readonly #threadCounts = new Map<number, number>();
  /** New threads that stopped before their maker did, each with how and since when. */
  readonly #early = new Map<number, { change: Change; detail: number; since: number }>();
  readonly #untraced = new Map<number, (exit: Exit) => void>();
  readonly #event = new Float64Array(2);

  constructor(private readonly listener: TraceListener) {}

  get isEmpty(): boolean {
    return this.#threads.size === 0 && this.#early.size === 0;
  }

  /** None of these numbers can have been reused, since their exits have yet to be collected. */
  get pids(): number[] {
    return [...this.#threadCounts.keys()];
  }

  /** Serving also collects a child of this process that is not traced. */
  waitFor(child: number, exited: (exit: Exit) => void): void {
    this.#untraced.set(child, exited);
  }

  /** Takes on a thread that has been seized. */
  add(thread: number, pid: number): void {
    if (this.#threads.has(thread)) return;
    this.#threads.set(thread, pid);
    this.#threadCounts.set(pid, (this.#threadCounts.get(pid) ?? 0) + 1);
  }

  /** Makes each thread stop once, so that its calls can be watched from there. */
  interruptAll(): void {
    for (const thread of this.#threads.keys()) binding.interrupt(thread);
  }

  /** Resumes the threads that have stopped. Returns whether more may be waiting. */
  serve(): boolean {
    const mayBeMore = this.#serveBatch();
    for (const [thread, { since }] of this.#early) {
      const hasNoMaker = performance.now() - since > MAKER_WITHIN_MS;
      if (hasNoMaker) this.#welcome(thread, readProcStatus(thread));
    }
    return mayBeMore;
  }

  #serveBatch(): boolean {
    for (let served = 0; served < BATCH; served++) {
      const change = this.#serveOne(0);
      if (!change) return false;
      if (change === 'resumed') break;
    }
    // The kernel offers the newest first, so a few busy threads could starve the rest.
    for (const thread of [...this.#threads.keys()]) this.#serveOne(thread);
    return true;
  }

  #serveOne(wanted: number): Change | undefined {
    const thread = binding.nextEvent(wanted, this.#event);
    if (thread <= 0) return undefined;
    const change = CHANGES[this.#event[0]!]!;
    const detail = this.#event[1]!;
    if (change === 'exited' || change === 'killed') {
      const exit = change === 'killed' ? killedBy(detail) : { status: detail };
      this.#untraced.get(thread)?.(exit);
      this.#untraced.delete(thread);
      this.#early.delete(thread);
      this.#remove(thread, exit);
    } else if (change !== 'resumed' && !this.#untraced.has(thread)) {
      if (change === 'exec') this.#renumber(detail, thread);
      if (this.#threads.has(thread)) this.#handle(thread, change, detail);
      else this.#early.set(thread, { change, detail, since: performance.now() });
    }
    return change;
  }

  #handle(thread: number, change: Change, detail: number): void {
    const pid = this.#threads.get(thread)!;
    if (change === 'fault' && isFatalToInit(thread, detail)) {
      binding.detach(thread);
      return this.#remove(thread, killedBy(detail));
    }
    const isSignal = change === 'signal' || change === 'fault';
    let later: Later;
    if (change === 'clone') later = this.#discover(detail, pid);
    if (change === 'exec') later = this.listener.executed(pid);
    if (change === 'unwatched') this.listener.unwatched(pid);
    if (change === 'call' || change === 'unwatched') this.listener.called(pid, thread);
    if (change === 'group-stop') binding.listen(thread);
    else binding.resume(thread, isSignal ? detail : 0, pid);

    later?.();
    if (isSignal) this.listener.signalled(pid, detail);
    if (change === 'group-stop') this.listener.suspended(pid, true);
    if (change === 'trap') this.listener.suspended(pid, false);
  }

  #discover(thread: number, maker: number): Later {
    if (thread === 0 || this.#threads.has(thread)) return undefined;
    // Now, since it has another parent once its maker has run on and exited.
    const status = readProcStatus(thread);
    // It may have come and gone before its maker's event is seen.
    if (!this.#early.has(thread) && status.tracerPid !== process.pid) return undefined;
    return () => this.#welcome(thread, status, maker);
  }

  /** `status` is empty where hidepid hides the thread, which then passes for a process. */
  #welcome(thread: number, status: ProcStatus, maker?: number): void {
    const { tgid: pid = thread, ppid = 0 } = status;
    const early = this.#early.get(thread);
    this.#early.delete(thread);
    this.add(thread, pid);
    if (pid === thread) this.listener.forked(pid, maker ?? ppid, status);
    if (early) this.#handle(thread, early.change, early.detail);
  }

  /**
   * A thread that calls `exec` takes its process's number. The kernel reports no exit for the old
   * one.
   */
  #renumber(former: number, pid: number): void {
    if (former === pid || !this.#threads.has(former)) return;
    this.add(pid, pid);
    this.#remove(former, { status: 0 });
  }

  #remove(thread: number, exit: Exit): void {
    const pid = this.#threads.get(thread);
    if (pid === undefined) return;
    this.#threads.delete(thread);
    const left = this.#threadCounts.get(pid)! - 1;
    this.#threadCounts.set(pid, left);
    if (left > 0) return;
    this.#threadCounts.delete(pid);
    this.listener.exited(pid, exit);
  }
}
