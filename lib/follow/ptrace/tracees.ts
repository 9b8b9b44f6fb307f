/** Keeps traced threads running as if they were not traced, and tells of forks, execs and exits. */
import { binding } from '../../core/addon/binding';
import { ProcStatus, readProcStatus } from '../../core/procfs/status';

/** In the order of `Change` in native/follow.h. */
const CHANGES = ['exited', 'killed', 'signal', 'group-stop', 'trap', 'clone', 'exec'] as const;

/** How many events are taken before timers, signals and the other tracees get their turn. */
const BATCH = 64;

/** A process stays stopped during `forked` and `executed`. */
export interface TraceListener {
  forked(pid: number, parent: number): void;
  executed(pid: number): void;
  /** `status` is as a shell gives it: 128 more than a fatal signal. */
  exited(pid: number, status: number): void;
  signalled(pid: number, signal: number): void;
  /** Job control has stopped it, or continued it. */
  suspended(pid: number, isStopped: boolean): void;
}

export class Tracees {
  /** Each thread's process. */
  readonly #threads = new Map<number, number>();
  readonly #threadCounts = new Map<number, number>();
  readonly #event = new Float64Array(2);

  constructor(private readonly listener: TraceListener) {}

  get isEmpty(): boolean {
    return this.#threads.size === 0;
  }

  hasProcess(pid: number): boolean {
    return this.#threadCounts.has(pid);
  }

  /** Returns 0, or a negative error number. */
  seize(thread: number, pid: number): number {
    const result = binding.seize(thread);
    if (result === 0) this.#add(thread, pid);
    return result;
  }

  /** Resumes the threads that have stopped. Returns whether more may be waiting. */
  serve(): boolean {
    for (let served = 0; served < BATCH; served++) {
      if (!this.#serveOne(0)) return false;
    }
    // The kernel offers the newest first, so a few busy threads could starve the rest.
    for (const thread of [...this.#threads.keys()]) this.#serveOne(thread);
    return true;
  }

  #serveOne(wanted: number): boolean {
    const thread = binding.nextEvent(wanted, this.#event);
    if (thread <= 0) return false;
    const change = CHANGES[this.#event[0]!];
    const detail = this.#event[1]!;
    if (change === 'exited' || change === 'killed') {
      this.#remove(thread, change === 'killed' ? 128 + detail : detail);
      return true;
    }
    if (change === 'exec') this.#renumber(detail, thread);
    // A new thread's first stop may come before or after its maker's.
    if (!this.#threads.has(thread)) this.#welcome(thread, readProcStatus(thread));
    if (change === 'clone') this.#discover(detail);

    const pid = this.#threads.get(thread)!;
    if (change === 'exec') this.listener.executed(pid);
    if (change === 'group-stop') binding.listen(thread);
    else binding.resume(thread, change === 'signal' ? detail : 0);

    if (change === 'signal') this.listener.signalled(pid, detail);
    if (change === 'group-stop') this.listener.suspended(pid, true);
    if (change === 'trap') this.listener.suspended(pid, false);
    return true;
  }

  #discover(thread: number): void {
    if (thread === 0 || this.#threads.has(thread)) return;
    const status = readProcStatus(thread);
    // It may have come and gone before its maker's event is seen.
    if (status.tracerPid === process.pid) this.#welcome(thread, status);
  }

  /** `status` is empty where hidepid hides the thread, which then passes for a process. */
  #welcome(thread: number, status: ProcStatus): void {
    const pid = status.tgid ?? thread;
    this.#add(thread, pid);
    if (pid === thread) this.listener.forked(pid, status.ppid ?? 0);
  }

  /**
   * A thread that calls `exec` takes its process's number. The kernel reports no exit for the old
   * one.
   */
  #renumber(former: number, pid: number): void {
    if (former === pid || !this.#threads.has(former)) return;
    if (!this.#threads.has(pid)) this.#add(pid, pid);
    this.#remove(former, 0);
  }

  #add(thread: number, pid: number): void {
    this.#threads.set(thread, pid);
    this.#threadCounts.set(pid, (this.#threadCounts.get(pid) ?? 0) + 1);
  }

  #remove(thread: number, status: number): void {
    const pid = this.#threads.get(thread);
    if (pid === undefined) return;
    this.#threads.delete(thread);
    const left = this.#threadCounts.get(pid)! - 1;
    this.#threadCounts.set(pid, left);
    if (left > 0) return;
    this.#threadCounts.delete(pid);
    this.listener.exited(pid, status);
  }
}
