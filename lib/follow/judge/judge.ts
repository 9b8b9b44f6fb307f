/**
 * From recorded events to crossings and findings. It reads nothing, and takes the events one at a
 * time so that they need not be kept.
 */
import { printable } from '../../core/escape';
import type { CheckedPolicy } from '../../policy/check';
import { isNamed } from '../../policy/naming';
import { fileOf } from '../../process/listed';
import { identityOf, isSameProgram, nameOf, type Program } from '../../process/program/identity';
import { activationName, announcementTest } from './announced';
import type {
  Crossing,
  ExecEvent,
  FollowEvent,
  FollowVerdict,
  How,
  Inheritable,
  Party,
  Survivor,
} from './events';
import { type Gap, toFindings } from './findings';
import { type ExecLeak, ExecLeaks, patternOf, type ProcessImage } from './leaks';

/**
 * A process substitution ends just after its shell does, so a receiver must last this much longer
 * to count.
 */
const OUTLIVES_AFTER_MS = 250;

interface Process {
  source: ProcessImage;
  /** When it began to run its program. */
  since: number;
  /** Its table at birth, while it has neither forked nor called `exec`; `null` if unreadable. */
  atBirth?: Inheritable | null;
  /** By number, the files that were meant for its program, while that has not forked. */
  handed?: Inheritable;
  /** By number, the leaks that it holds. */
  leaked: Map<number, { file: string; leak: ExecLeak }>;
}

export class Judge {
  readonly #processes = new Map<number, Process>();
  readonly #crossings = new Map<string, Crossing>();
  readonly #leaks = new ExecLeaks();
  readonly #gaps = new Map<string, Gap>();
  #execs = 0;
  /** The first process, and when it exited. */
  #command: { pid: number; exitedAt?: number } | undefined;

  constructor(private readonly policy: CheckedPolicy | undefined) {}

  see(event: FollowEvent): void {
    const { type, time } = event;
    if (type === 'start') this.#begin(event.pid, { ...event.caller, isCaller: true }, time);
    if (type === 'attach') this.#begin(event.pid, { ...event, isCaller: false }, time);
    if (type === 'fork') this.#fork(event.pid, event.parent, event.inheritable, time);
    if (type === 'exec') this.#exec(event, time);
    if (type === 'exit') this.#exit(event.pid, time);
    if (type !== 'end') return;
    for (const pid of this.#processes.keys()) this.#exit(pid, Infinity, event.held?.[pid]);
  }

  /** Call it after the `end` event. */
  verdict(): FollowVerdict {
    const gaps = [...this.#gaps.values()];
    return {
      complete: gaps.length === 0,
      execs: this.#execs,
      findings: toFindings(this.#leaks.all, gaps, this.policy),
      crossings: [...this.#crossings.values()],
    };
  }

  #begin(pid: number, source: ProcessImage, since: number): void {
    this.#command ??= { pid };
    this.#processes.set(pid, { source, since, leaked: new Map() });
  }

  #fork(pid: number, parentPid: number, atBirth: Inheritable | null, since: number): void {
    const parent = this.#processes.get(parentPid)!;
    parent.atBirth = parent.handed = undefined;
    for (const { leak } of parent.leaked.values()) leak.wasKept = true;
    const stillHeld = [...parent.leaked].filter(
      ([fd, { file }]) => !atBirth || atBirth[fd] === file,
    );
    this.#processes.set(pid, { source: parent.source, since, atBirth, leaked: new Map(stillHeld) });
  }

  /** `held` has the files that it still holds, where that is known. */
  #exit(pid: number, time: number, held?: string[]): void {
    const { source, since, leaked } = this.#processes.get(pid)!;
    this.#processes.delete(pid);
    const command = this.#command!;
    if (pid === command.pid) command.exitedAt ??= time;
    const outlives = time - Math.max(since, command.exitedAt ?? Infinity) > OUTLIVES_AFTER_MS;
    for (const { file, leak } of leaked.values()) {
      leak.wasKept = true;
      // A daemon that still runs may have closed it since its exec.
      if (outlives && (held?.includes(file) ?? true))
        leak.receivers.set(nameOf(source.program), true);
    }
  }

  #exec(event: ExecEvent, since: number): void {
    const { pid, program, survivors } = event;
    const before = this.#processes.get(pid)!;
    const source = { pid, program, isCaller: false };
    const after: Process = { source, since, handed: {}, leaked: new Map() };
    this.#processes.set(pid, after);
    this.#execs++;
    if (event.lostPrivileges) this.#addGap({ cause: 'privileges', name: nameOf(program) });
    if (!survivors) this.#addGap({ cause: 'unreadable', name: nameOf(program) });
    if (before.leaked.size === 0 && survivors?.length === 0) return;

    const isReExec = !before.source.isCaller && isSameProgram(before.source.program, program);
    // A leak is excused only if it is seen to be closed before an exec of another program.
    if (isReExec || !survivors) for (const { leak } of before.leaked.values()) leak.wasKept = true;
    const isAnnounced = announcementTest(event);
    for (const survivor of survivors ?? []) {
      const { descriptor } = survivor;
      let how: How = 'leaked';
      if (isAnnounced(descriptor)) how = 'announced';
      else if (this.#isAllowed(event, survivor)) how = 'allowed';
      else if (isReExec) how = 're-exec';
      else if (wasHanded(before, survivor)) how = 'handed';
      this.#count(how, survivor, before.source, source);
      this.#passOn(how, survivor, before, after);
    }
  }

  #isAllowed(event: ExecEvent, { descriptor, paired, peerMayHaveName }: Survivor): boolean {
    if (!this.policy) return false;
    const name = activationName(event, descriptor.fd);
    return isNamed(this.policy, {
      descriptor,
      name,
      isPaired: () => paired,
      peerMayHaveName: () => peerMayHaveName === true,
    });
  }

  #count(how: How, { descriptor }: Survivor, from: ProcessImage, to: ProcessImage): void {
    const { fd } = descriptor;
    const programs = `${identityOf(from.program)} ${identityOf(to.program)}`;
    const key = `${fd} ${how} ${programs} ${patternOf(descriptor)}`;
    const known = this.#crossings.get(key);
    if (known) known.count++;
    else {
      const parties = { from: toParty(from.pid, from.program), to: toParty(to.pid, to.program) };
      const names: Crossing['names'] = [nameOf(from.program), nameOf(to.program)];
      this.#crossings.set(key, { fd, descriptor, how, count: 1, ...parties, names });
    }
  }

  /** A leak stays its first source's, however many programs it then passes through. */
  #passOn(how: How, survivor: Survivor, before: Process, after: Process): void {
    const { fd } = survivor.descriptor;
    const file = fileOf(survivor.descriptor);
    const held = before.leaked.get(fd);
    let leak = held?.file === file ? held.leak : undefined;
    if (how === 'leaked' && !leak) {
      const isCertain = before.atBirth !== null;
      if (!isCertain) this.#addGap({ cause: 'unreadable', name: nameOf(before.source.program) });
      leak = this.#leaks.add(before.source, survivor, isCertain);
    }
    if (how === 'handed' || how === 'announced') after.handed![fd] = file;
    if (!leak || (how !== 'leaked' && how !== 're-exec')) return;
    const receiver = nameOf(after.source.program);
    leak.receivers.set(receiver, leak.receivers.get(receiver) ?? false);
    if (survivor.locks.length > 0) leak.locks = survivor.locks;
    after.leaked.set(fd, { file, leak });
  }

  #addGap(gap: Gap): void {
    this.#gaps.set(`${gap.cause} ${gap.name}`, gap);
  }
}

/** What was handed to a launcher such as `env` or `nice` is handed to the program that it becomes. */
function wasHanded({ atBirth, handed }: Process, { descriptor }: Survivor): boolean {
  const file = fileOf(descriptor);
  return atBirth ? atBirth[descriptor.fd] !== file : handed?.[descriptor.fd] === file;
}

function toParty(pid: number, program: Program): Party {
  const command = printable(program.arguments.join(' ').trim() || program.name);
  return { pid, command, executable: program.executable };
}
