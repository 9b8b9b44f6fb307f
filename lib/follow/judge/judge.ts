/**
 * From recorded events to crossings and findings. It reads nothing, and takes the events one at a
 * time so that they need not be kept.
 */
import type { CheckedPolicy } from '../../policy/check';
import { COPY_OF_STDIO, type Directories, patternMaker } from '../../policy/crossing-patterns';
import type { DescriptorPattern } from '../../policy/matcher';
import { fileOf } from '../../process/listed';
import { isEnv, isInterpreterAfterEnv, isSameProgram } from '../../process/program/identity';
import { toArrivals, toListenerArrivals } from './arrival';
import { toBlocks } from './blocks';
import type {
  CallEvent,
  ExecEvent,
  ExitEvent,
  FollowEvent,
  LookEvent,
  Observer,
  Opening,
  Question,
  Survivor,
} from './events';
import { Failures } from './failures';
import { assignEntries, type Gap, judgeAll } from './findings';
import { Growth } from './growth';
import { KnownCrossings } from './known';
import { toLeaks } from './leaks';
import { A_MOMENT_MS, type LeftOpen, LeftBehind } from './left-behind';
import { Named } from './named';
import { assignOpenedAt, LeakStacks } from './opened-at';
import {
  emptyEntryFindings,
  partialPathFinding,
  spareFindings,
  unmetFinding,
  unstartedFindings,
} from './policy-findings';
import { Process } from './process';
import { type Receipt, Receipts } from './receipts';
import { Run } from './run';
import { Sightings } from './sightings';
import { StdioFaults } from './stdio';
import { toCrossings, toSteps } from './steps';
import type { FollowVerdict, NamedProcess } from './verdict';

type Timed<Event> = Event & { time: number };

export interface Terms {
  /** `--strict`. A policy's own `strict` is for audits. */
  isStrict: boolean;
  /** The names of `--expect`. */
  expected: string[];
  directories: Directories;
}

const PLAIN_TERMS: Terms = {
  isStrict: false,
  expected: [],
  directories: { movable: [], temporary: [] },
};

export class Judge implements Observer {
  readonly sightings = new Sightings();
  readonly #processes = new Map<number, Process>();
  readonly #receipts = new Receipts();
  readonly #leftBehind = new LeftBehind();
  readonly #growth = new Growth();
  readonly #stdio = new StdioFaults();
  readonly #failures = new Failures();
  readonly #named: Named;
  readonly #known: KnownCrossings;
  readonly #programs = new Set<string>();
  readonly #gaps = new Map<string, Gap>();
  /** By pid, an `exec` of `env`, which is put off until it is seen what that starts. */
  readonly #envs = new Map<number, Timed<ExecEvent>>();
  #question: Question | undefined;
  /** Only with `--stacks`, once the following has ended. */
  #stacks: LeakStacks | undefined;
  #execs = 0;
  #running: NamedProcess[] = [];
  /** The `fileOf` each that a command started with. */
  #commandsStdio: string[] = [];
  /** The first process, and when it exited. */
  #command: { pid: number; wasStarted: boolean; exitedAt?: number } | undefined;

  constructor(
    private readonly policy: CheckedPolicy | undefined,
    private readonly terms = PLAIN_TERMS,
  ) {
    this.#named = new Named(policy);
    this.#known = new KnownCrossings(policy);
  }

  see(event: FollowEvent): void {
    if (event.type === 'start' || event.type === 'attach') this.#begin(event);
    if (event.type === 'fork')
      this.#add(this.#caughtUp(event.parent).fork(event, event.time), event.ppid ?? event.parent);
    if (event.type === 'birth') this.#processes.get(event.pid)!.setBirth(event.birth);
    if (event.type === 'exec') this.#seeExec(event);
    if (event.type === 'call') this.#call(event);
    if (event.type === 'unwatched') this.#caughtUp(event.pid).unwatch();
    if (event.type === 'look') this.#look(event);
    if (event.type === 'exit') this.#seeExit(event);
    if (event.type === 'stacks') this.#leakStacks().see(event);
    if (event.type !== 'end') return;
    this.#running = [...this.#processes.keys()].map((pid) => ({
      pid,
      name: this.#caughtUp(pid).run.name,
    }));
    this.#receipts.stopClock();
    for (const pid of this.#processes.keys()) this.#exit(pid, Infinity, event.held?.[pid]);
  }

  watchedIn(pid: number): number[] {
    return this.#envs.has(pid) ? [] : this.#processes.get(pid)!.watched;
  }

  watches(pid: number, fd: number): boolean {
    return this.#processes.get(pid)!.watches(fd);
  }

  takeQuestion(): Question | undefined {
    const question = this.#question;
    this.#question = undefined;
    return question;
  }

  askLeftBehind(time: number): Question {
    return this.#leftBehind.ask(time);
  }

  askOpenings(): Opening[] {
    return this.#leakStacks().openings;
  }

  /** Call it after the `end` event, and after any `stacks`. */
  verdict(): FollowVerdict {
    const steps = toSteps(this.#receipts.first.values());
    const gaps = [...this.#gaps.values()];
    const { wasStarted, exitedAt = Infinity } = this.#command!;
    const { isStrict, expected } = this.terms;
    const outcome = {
      leaks: toLeaks(steps, isStrict),
      piles: this.#growth.piles,
      gaps,
      others: [
        ...this.#stdio.findings,
        ...(wasStarted ? this.#named.unmet.map(unmetFinding) : []),
        ...unstartedFindings(expected, this.#programs),
      ],
      remarks: [
        ...emptyEntryFindings(this.policy),
        ...this.#named.partial.map(partialPathFinding),
        // An entry may be needed by a program that could not be read.
        ...(gaps.length > 0 ? [] : [...this.#known.entries.values()].flatMap(spareFindings)),
        ...(this.#stacks?.remarks ?? []),
      ],
      hasCommandEnded: exitedAt < Infinity,
    };
    const judged = judgeAll(outcome, this.policy, isStrict);
    if (this.#stacks) assignOpenedAt(judged);
    const crossings = toCrossings(steps);
    return {
      complete: gaps.length === 0,
      execs: this.#execs,
      findings: judged.map(({ finding }) => finding),
      crossings: [...crossings.values()],
      programs: [...this.#programs],
      running: this.#running,
      failures: this.#failures.all,
      toBlocks: () => toBlocks(judged, crossings),
      entries: assignEntries(judged, this.#known),
    };
  }

  #begin(event: Extract<FollowEvent, { type: 'start' | 'attach' }>): void {
    const { pid, time: since } = event;
    const wasStarted = event.type === 'start';
    // The caller's variables are left out, so that the first exec sets them all.
    const run = wasStarted
      ? new Run(event.caller.pid, event.caller.program, {}, true)
      : new Run(pid, event.program, event.environment ?? {});
    run.hasForked = !wasStarted;
    this.#command ??= { pid, wasStarted };
    this.#add(new Process(pid, run, since, this.#receipts), wasStarted ? undefined : event.ppid);
  }

  #add(process: Process, ppid: number | undefined): void {
    this.#processes.set(process.pid, process);
    this.#leftBehind.add(process, ppid);
  }

  #seeExec(event: Timed<ExecEvent>): void {
    const { pid, program } = event;
    this.#execs++;
    const env = this.#envs.get(pid);
    if (env && isInterpreterAfterEnv(env.program, program)) this.#envs.delete(pid);
    const process = this.#caughtUp(pid);
    if (isEnv(program)) this.#envs.set(pid, event);
    else this.#exec(event, process);
  }

  /**
   * First judges the `exec` of an `env` that has turned out to be a program of its own. It uses
   * nothing.
   */
  #caughtUp(pid: number): Process {
    const process = this.#processes.get(pid)!;
    const env = this.#envs.get(pid);
    this.#envs.delete(pid);
    if (env) this.#exec(env, process);
    return process;
  }

  #exec(event: Timed<ExecEvent>, process: Process): void {
    const { survivors, stdio = [] } = event;
    const { run: sender } = process;
    const receiver = new Run(event.pid, event.program, event.environment);
    receiver.stdio = stdio;
    if (sender.isCaller) this.#commandsStdio = stdio.flatMap((one) => (one ? [fileOf(one)] : []));
    else
      receiver.parent =
        sender.pid === event.pid ? sender.parent : { pid: sender.pid, name: sender.name };
    // A script whose `env` found no interpreter has not run.
    if (!isEnv(event.program) || receiver.name === 'env') this.#programs.add(receiver.name);
    if (event.lostPrivileges) this.#addGap('privileges', receiver);
    if (!survivors) this.#addGap('unreadable', receiver);
    if (!survivors) for (const receipt of process.held.values()) receipt.wasKept = true;
    this.#stdio.exec(sender, receiver);
    this.#named.exec(event, sender.isCaller);

    const crossed = [...stdio, ...(survivors ?? []).map(({ descriptor }) => descriptor)];
    for (const held of this.#leftBehind.takeHeld(event.pid)) {
      const isStillHeld = crossed.some((one) => one?.fd === held.fd && fileOf(one) === held.file);
      if (isStillHeld) this.#addHang(process, held);
    }
    process.exec(
      receiver,
      event.time,
      this.#receive(event, process, receiver),
      event.reportsCalls === true,
    );
  }

  /** Returns, by number, the receipts that there is more to learn of. */
  #receive(event: ExecEvent, before: Process, receiver: Run): Map<number, Receipt> {
    const { run: sender } = before;
    const isReExec =
      Boolean(event.survivors?.length) &&
      !sender.isCaller &&
      isSameProgram(sender.program, receiver.program);
    const ofDescriptor = patternMaker(this.terms.directories);
    const patternOf = ({ descriptor, copyOfStdio }: Survivor): DescriptorPattern =>
      copyOfStdio && this.#commandsStdio.includes(fileOf(descriptor))
        ? COPY_OF_STDIO
        : ofDescriptor(descriptor);
    const arrivals = toArrivals(event, before, isReExec, this.#named, patternOf);
    this.#known.exec(event, arrivals, sender, receiver);
    this.sightings.exec(arrivals, sender, receiver);
    this.#askOfOtherEnds(
      event.pid,
      this.#growth.exec(receiver, isReExec ? sender : undefined, arrivals),
    );

    const held = new Map<number, Receipt>();
    for (const arrival of [...toListenerArrivals(event, before), ...arrivals]) {
      const { descriptor, how, from, isAllowed, isKnown, isCertain } = arrival;
      if (how === 'leaked' && !isAllowed && !isKnown && !isCertain && !from)
        this.#addGap('unreadable', sender);
      if (isAllowed || (how === 're-exec' && !from)) {
        this.#receipts.addFinished(arrival, sender, receiver);
        continue;
      }
      // inetd puts one listener on 0, 1 and 2, and a server accepts on only one of them.
      const copy =
        descriptor.fd <= 2
          ? [...held.values()].find(({ file }) => file === fileOf(descriptor))
          : undefined;
      held.set(
        descriptor.fd,
        copy ?? this.#receipts.add(arrival, sender, receiver, event.reportsCalls === true),
      );
    }
    return held;
  }

  #call(event: CallEvent): void {
    const used = this.#processes.get(event.pid)!.call(event)?.arrival;
    const mayBeChannel = used?.how === 'leaked' && used.otherEnd !== undefined && !used.copyOfStdio;
    if (mayBeChannel && !used.senderHasOtherEnd) this.#askOfOtherEnds(event.pid, [event.fd]);
  }

  #askOfOtherEnds(pid: number, numbers: number[]): void {
    this.#question = { about: 'other-end', numbers: numbers.map((fd) => [pid, fd]) };
  }

  #look(event: Timed<LookEvent>): void {
    if (event.about === 'left-behind') {
      for (const [process, held] of this.#leftBehind.see(event, event.time))
        this.#addHang(process, held);
      return;
    }
    this.#growth.see(event.holdings);
    for (const { pid, fd, file, ends } of event.holdings) {
      const receipt = this.#processes.get(pid)!.heldAt(fd, file);
      if (!receipt?.arrival.otherEnd || !ends) continue;
      const { arrival, sender } = receipt;
      const runsSender = (holder: number): boolean =>
        sender.isCaller ? holder === sender.pid : this.#processes.get(holder)?.run === sender;
      arrival.senderHasOtherEnd ||= ends.otherHolders.some(runsSender);
    }
  }

  #addHang(process: Process, held: LeftOpen): void {
    const { fd, file, locks, hasWaiter } = held;
    if (fd <= 2) return this.#stdio.addDetached(process.run, held);
    const receipt = process.heldAt(fd, file);
    if (receipt) receipt.hang = { locks, hasWaiter };
  }

  #seeExit(event: Timed<ExitEvent>): void {
    this.#failures.see(event, this.#caughtUp(event.pid).run.name, this.#leftBehind);
    this.#exit(event.pid, event.time);
  }

  /** `files` are those that it still holds, where that is known. */
  #exit(pid: number, time: number, files?: string[]): void {
    const process = this.#caughtUp(pid);
    for (const held of this.#leftBehind.takeHeld(pid)) this.#addHang(process, held);
    this.#leftBehind.remove(pid, time);
    this.#processes.delete(pid);
    const command = this.#command!;
    if (pid === command.pid) command.exitedAt ??= time;
    const outlives = time - Math.max(process.since, command.exitedAt ?? Infinity) > A_MOMENT_MS;
    const stillHeld = files && new Set(files);
    for (const receipt of outlives ? process.held.values() : []) {
      // A daemon that still runs may have closed it since its calls were last seen.
      receipt.outlivedCommand ||= stillHeld?.has(receipt.file) ?? true;
    }
    process.exit();
  }

  #leakStacks(): LeakStacks {
    if (this.#stacks) return this.#stacks;
    const leaks = toLeaks(toSteps(this.#receipts.first.values()), this.terms.isStrict);
    return (this.#stacks = new LeakStacks(leaks, this.#growth.piles));
  }

  #addGap(cause: Gap['cause'], { name }: Run): void {
    this.#gaps.set(`${cause} ${name}`, { cause, name });
  }
}
