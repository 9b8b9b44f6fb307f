/** Connects the parts of `follow`: each fork, exec, call and exit is read, and becomes an event. */
import { Parts } from '../core/addon/types';
import { readProcStat, readSession } from '../core/procfs/stat';
import type { ProcStatus } from '../core/procfs/status';
import type { CheckedPolicy } from '../policy/check';
import { fileOf, isListener } from '../process/listed';
import { findLiveThread, withDescendants } from '../process/program/tree';
import { absenceError } from '../process/table/access';
import { ExecReader } from './exec-reader';
import type { Birth, Exit, Observer, Question } from './judge/events';
import { requireFollowing, requireProcess, seizeProcess, startTraced } from './ptrace/attach';
import { Births } from './ptrace/births';
import {
  setWatched,
  stopWatching,
  takeCalls,
  watchAfterExec,
  watchAfterFork,
} from './ptrace/calls';
import { readHoldings } from './ptrace/holdings';
import {
  readAnnouncingVariables,
  readProgramAndFiles,
  scanTracee,
  sharesTable,
} from './ptrace/stopped-process';
import { type Later, Tracees, type TraceListener } from './ptrace/tracees';
import { Openings } from './stacks/openings';
import { unwind } from './stacks/unwind';

/** These serve to decide how long to follow. */
export interface FollowListener extends Pick<TraceListener, 'exited' | 'signalled' | 'suspended'> {
  executed(): void;
}

/** How often `tick` should be called. */
export const TICK_MS = 100;
/** A look at what is left behind holds up every fork, so the next waits this many times as long. */
const PAUSE_PER_LOOK = 50;

const now = (): number => process.uptime() * 1000;

export class Follower {
  readonly tracees: Tracees;
  readonly #execs: ExecReader;
  readonly #births = new Births();
  /** Only with `--stacks`. */
  readonly #openings: Openings | undefined;
  /** The processes that are followed. */
  readonly #pids = new Set<number>();
  /** The process that started fdmode, which may hold the other end of what it passed. */
  #caller: number | undefined;
  #nextLookAt = 0;
  #isRecording = true;

  constructor(
    private readonly observer: Observer,
    private readonly listener: FollowListener,
    policy: CheckedPolicy | undefined,
    withStacks = false,
  ) {
    requireFollowing();
    this.#execs = new ExecReader(policy);
    this.#openings = withStacks ? new Openings() : undefined;
    this.tracees = new Tracees({
      ...listener,
      forked: (pid, maker, status) => this.#isRecording && this.#forked(pid, maker, status),
      executed: (pid) => (this.#isRecording ? this.#executed(pid) : undefined),
      called: (pid, thread) => this.#isRecording && this.#called(pid, thread),
      unwatched: (pid) => this.#isRecording && this.#unwatched(pid),
      exited: (pid, exit) => this.#isRecording && this.#exited(pid, exit),
    });
  }

  /** Starts a command, as `startTraced` does. */
  start(words: string): number {
    const pid = startTraced(this.tracees, words);
    const caller = { pid: process.ppid, program: readProgramAndFiles(process.ppid) };
    this.#caller = caller.pid;
    this.#pids.add(pid);
    this.#execs.started(pid);
    this.#openings?.began(pid);
    this.observer.see({ type: 'start', time: now(), pid, caller });
    return pid;
  }

  /** Attaches to a running process, and with `tree` to the descendants that it already has. */
  attach(root: number, tree: boolean): void {
    requireProcess(root);
    if (!this.#attachTo(root)) throw absenceError(root);
    const tried = new Set([root, process.pid]);
    // Until a process is seized, it can fork unseen.
    for (let foundMore = tree; foundMore;) {
      const untried = withDescendants(root).filter((pid) => !tried.has(pid));
      for (const pid of untried) tried.add(pid);
      foundMore = untried.filter((pid) => this.#attachTo(pid)).length > 0;
    }
    if (this.#openings) this.tracees.interruptAll();
  }

  /** Looks at what has been left behind, if it is time to. */
  tick(): void {
    const start = now();
    if (!this.#isRecording || start < this.#nextLookAt) return;
    this.#answer(this.observer.askLeftBehind(start));
    this.#nextLookAt = start + PAUSE_PER_LOOK * (now() - start);
  }

  /** Ends the recording. What is traced must still be served until this process exits. */
  stopRecording(): void {
    this.#answer(this.observer.askLeftBehind(now()));
    this.#isRecording = false;
    this.#openings?.stop();
    const held: Record<number, string[]> = {};
    for (const pid of this.#pids) {
      stopWatching(pid);
      const rows = scanTracee(findLiveThread(pid) ?? pid, Parts.stat | Parts.flagsAndOffset);
      if (rows !== null) held[pid] = (rows ?? []).filter(({ fd }) => fd > 2).map(fileOf);
    }
    this.observer.see({ type: 'end', time: now(), held });
  }

  /** Call it after `stopRecording`, and serve what is traced meanwhile. */
  async unwindStacks(): Promise<void> {
    if (!this.#openings) return;
    const copies = this.#openings.copiesOf(this.observer.askOpenings());
    this.observer.see({ ...(await unwind(copies, this.tracees)), time: now() });
  }

  #attachTo(pid: number): boolean {
    if (!seizeProcess(this.tracees, pid)) return false;
    this.#recordAttach(pid);
    return true;
  }

  #recordAttach(pid: number): void {
    const thread = findLiveThread(pid) ?? pid;
    const program = readProgramAndFiles(thread);
    const environment = readAnnouncingVariables(thread);
    const ppid = readProcStat(thread)?.parent ?? 0;
    this.#pids.add(pid);
    this.#execs.attached(pid, ppid);
    this.#openings?.began(pid);
    this.observer.see({ type: 'attach', time: now(), pid, ppid, program, environment });
  }

  #forked(pid: number, parent: number, status: ProcStatus): void {
    // Its maker was killed in mid-fork.
    if (!this.#pids.has(parent)) return this.#recordAttach(pid);
    const birth = this.#births.read(pid, status);
    this.#births.forget(parent);
    this.#pids.add(pid);
    this.#execs.forked(pid, parent, birth);
    const family = { pid, parent, ppid: status.ppid, sharesTable: sharesTable(pid, parent) };
    this.#openings?.forked(pid, parent, family.sharesTable);
    this.observer.see({ type: 'fork', time: now(), ...family, ...birth });
    watchAfterFork(pid, parent, this.observer.watchedIn(pid), this.#births.isWatched(pid));
  }

  #executed(pid: number): Later {
    this.listener.executed();
    const event = { ...this.#execs.read(pid), time: now() };
    this.#openings?.executed(pid, event.survivors ?? []);
    this.#tellBirth(pid, this.#births.settleAtExec(pid, event.survivors));
    // With nothing to watch or to look at, the program can run while it is judged.
    if (event.survivors?.length === 0 && !event.stdio?.some(isListener)) {
      stopWatching(pid);
      return () => this.observer.see(event);
    }
    this.observer.see(event);
    watchAfterExec(pid, this.observer.watchedIn(pid));
    this.#answer(this.observer.takeQuestion());
    return undefined;
  }

  #called(pid: number, thread: number): void {
    for (const call of takeCalls(pid)) {
      if (call.type !== 'call') {
        if (call.type === 'new') this.#births.see(pid, call);
        this.#openings?.see(pid, thread, call);
        continue;
      }
      this.observer.see({ ...call, time: now() });
      for (const fd of [call.fd, call.copy]) setWatched(pid, fd, this.observer.watches(pid, fd));
      this.#answer(this.observer.takeQuestion());
    }
  }

  #unwatched(pid: number): void {
    this.#tellBirth(pid, this.#births.settleNow(pid));
    this.observer.see({ type: 'unwatched', time: now(), pid });
  }

  #tellBirth(pid: number, birth: Birth | undefined): void {
    if (birth) this.observer.see({ type: 'birth', time: now(), pid, birth });
  }

  /** A daemon can fail before the parent that it detaches from has exited, or is seen to have. */
  #mayHaveDetached(pid: number): boolean {
    const session = readSession(pid);
    if (session !== undefined && session !== readSession(0)) return true;
    return !readProcStat(this.#execs.parentOf(pid));
  }

  #exited(pid: number, exit: Exit): void {
    const mayHaveDetached = exit.status !== 0 && this.#mayHaveDetached(pid);
    this.#pids.delete(pid);
    this.#execs.exited(pid);
    this.#openings?.exited(pid);
    this.#births.forget(pid);
    stopWatching(pid);
    this.observer.see({ type: 'exit', time: now(), pid, ...exit, mayHaveDetached });
    this.listener.exited(pid, exit);
  }

  #answer(question: Question | undefined): void {
    if (!question?.numbers.length) return;
    const pids = this.#caller ? [...this.#pids, this.#caller] : [...this.#pids];
    const holdings = readHoldings(question, pids);
    this.observer.see({ type: 'look', time: now(), ...question, holdings });
  }
}
