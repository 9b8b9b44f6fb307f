/** Connects the parts of `follow`: each fork, exec and exit is read, and becomes an event. */
import { otherEndQuestions } from '../audit/gather/candidates';
import type { Row } from '../core/addon/rows';
import { Parts } from '../core/addon/types';
import { inspect } from '../core/descriptor';
import { readFdinfo } from '../core/procfs/fdinfo';
import type { CheckedPolicy } from '../policy/check';
import { fileOf } from '../process/listed';
import { inheritedBy } from '../process/origins/provenance';
import { readProgram } from '../process/program/command';
import { findLiveThread, withDescendants } from '../process/program/tree';
import { absenceError } from '../process/table/access';
import { detailsOf } from '../process/table/other-process';
import { describeRow } from '../process/table/table';
import { type FollowEvent, hasReader, type Survivor } from './judge/events';
import { requireFollowing, requireProcess, seizeProcess, startTraced } from './ptrace/attach';
import {
  hasLostPrivileges,
  isCopyOfStdio,
  readAnnouncingVariables,
  readBeyondStdio,
  readInheritable,
  readInnerPid,
} from './ptrace/stopped-process';
import { Tracees, type TraceListener } from './ptrace/tracees';

/** `record` gets each event for the judge. The other methods serve to decide how long to follow. */
export interface FollowListener extends Pick<TraceListener, 'exited' | 'signalled' | 'suspended'> {
  record(event: FollowEvent): void;
}

const now = (): number => process.uptime() * 1000;

export class Follower {
  readonly tracees: Tracees;
  readonly #parents = new Map<number, number>();
  /** The pipes and sockets among the caller's stdio, which this process does not keep open. */
  readonly #callersStdio = new Set<string>();
  readonly #asksOfOtherEnds: boolean;
  #isRecording = true;

  constructor(
    private readonly listener: FollowListener,
    policy: CheckedPolicy | undefined,
  ) {
    requireFollowing();
    const patterns = policy ? [...policy.allow, ...policy.require] : [];
    this.#asksOfOtherEnds = patterns.some(
      ({ paired, peerPath }) => paired !== undefined || peerPath === null,
    );
    this.tracees = new Tracees({
      ...listener,
      forked: (pid, parent) => this.#isRecording && this.#forked(pid, parent),
      executed: (pid) => this.#isRecording && this.#executed(pid),
      exited: (pid, status) => this.#isRecording && this.#exited(pid, status),
    });
  }

  /** Starts a command, as `startTraced` does. */
  start(words: string): number {
    for (const stdio of [inspect(0), inspect(1)]) {
      if (hasReader(stdio)) this.#callersStdio.add(fileOf(stdio));
    }
    const pid = startTraced(this.tracees, words);
    const caller = { pid: process.ppid, program: readProgram(process.ppid) };
    this.#parents.set(pid, process.pid);
    this.listener.record({ type: 'start', time: now(), pid, caller });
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
  }

  /** Ends the recording. What is traced must still be served until this process exits. */
  stopRecording(): void {
    this.#isRecording = false;
    const held: Record<number, string[]> = {};
    for (const pid of this.#parents.keys()) {
      const rows = readBeyondStdio(findLiveThread(pid) ?? pid, Parts.stat | Parts.flagsAndOffset);
      if (rows) held[pid] = rows.map(fileOf);
    }
    this.listener.record({ type: 'end', time: now(), held });
  }

  #attachTo(pid: number): boolean {
    if (!seizeProcess(this.tracees, pid)) return false;
    this.#recordAttach(pid);
    return true;
  }

  #recordAttach(pid: number): void {
    const program = readProgram(findLiveThread(pid) ?? pid);
    this.listener.record({ type: 'attach', time: now(), pid, program });
  }

  #forked(pid: number, parent: number): void {
    // Its maker was killed in mid-fork, or gave it its own parent with CLONE_PARENT.
    if (!this.tracees.hasProcess(parent)) return this.#recordAttach(pid);
    this.#parents.set(pid, parent);
    const inheritable = readInheritable(pid);
    this.listener.record({ type: 'fork', time: now(), pid, parent, inheritable });
  }

  #executed(pid: number): void {
    const rows = readBeyondStdio(pid, Parts.all);
    const environment = rows?.length ? readAnnouncingVariables(pid) : {};
    this.listener.record({
      type: 'exec',
      time: now(),
      pid,
      program: readProgram(pid),
      survivors: rows?.length ? this.#describe(pid, rows) : rows && [],
      environment,
      innerPid: environment.LISTEN_PID === undefined ? undefined : readInnerPid(pid),
      lostPrivileges: hasLostPrivileges(pid),
    });
  }

  #exited(pid: number, status: number): void {
    this.#parents.delete(pid);
    this.listener.record({ type: 'exit', time: now(), pid });
    this.listener.exited(pid, status);
  }

  #describe(pid: number, rows: Row[]): Survivor[] {
    const lineage = this.#lineageOf(pid);
    const details = detailsOf(pid);
    const parent = lineage.find((other) => other !== pid && other !== process.pid) ?? pid;
    const questionsOf = this.#asksOfOtherEnds ? otherEndQuestions(pid, parent) : undefined;
    return rows.map((row) => {
      const descriptor = describeRow(row, details, inheritedBy('no-cloexec'));
      const otherEnd = questionsOf?.(descriptor);
      return {
        descriptor,
        locks: row.unlocked ? [] : readFdinfo(pid, row.fd).locks,
        copyOfStdio: this.#callersStdio.has(fileOf(row)) || isCopyOfStdio(pid, row, lineage),
        paired: otherEnd?.isPaired?.(),
        peerMayHaveName: otherEnd?.peerMayHaveName?.(),
      };
    });
  }

  /** The process, those that it descends from, and this one, which has the caller's stdio. */
  #lineageOf(pid: number): number[] {
    const lineage = new Set([pid]);
    for (const member of lineage) lineage.add(this.#parents.get(member) ?? process.pid);
    return [...lineage];
  }
}
