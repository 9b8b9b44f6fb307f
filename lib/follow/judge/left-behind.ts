/**
 * What processes still hold a moment after their parent has exited, and who waits for that. An
 * orphan's descendants are left behind with it, but only with the files that it was born with: what
 * a daemon opens after it has detached is its own.
 */
import { isInheritedLock } from '../../audit/rules/harms';
import type { Ends, Holding, LookEvent, Question } from './events';
import type { Process } from './process';
import type { Hang } from './receipts';
import type { Run } from './run';

/**
 * A process substitution ends just after its shell does, so a holder must last this much longer.
 */
export const A_MOMENT_MS = 250;

/** A daemon that is slow to start has this long to close what it was left. */
const TIME_TO_CLOSE_MS = 1000;

/** A descriptor that is left behind, and makes someone wait. */
export interface LeftOpen extends Hang {
  fd: number;
  file: string;
  target: string;
  /** The program that exited, and so left it. */
  leaver: Run;
  /** The one to blame is the first that holds it, and not each program that it starts. */
  isFirst: boolean;
}

interface Member {
  process: Process;
  /** Only while that lives. */
  parent?: Member;
  children: Set<Member>;
  /** When its parent exited, and what that ran. */
  orphaned?: { at: number; by: Run };
  /**
   * The orphan that it was last seen under, if nothing that it held then could make anyone wait.
   */
  harmlessUnder?: Member;
  /** By number, as of the last look. */
  held: Map<number, LeftOpen>;
}

const blamed = ({ held }: Member): LeftOpen[] =>
  [...held.values()].filter(({ isFirst }) => isFirst);

function withDescendants(member: Member): Member[] {
  const all = [member];
  for (const { children } of all) for (const child of children) all.push(child);
  return all;
}

export class LeftBehind {
  readonly #members = new Map<number, Member>();
  readonly #orphans = new Set<Member>();
  /** By pid, the orphan that a process is or descends from, as of the last look. */
  readonly #orphanOf = new Map<number, Member>();
  /** By file, whether somebody waited on it then. */
  readonly #waited = new Map<string, boolean>();

  /** `ppid` may be a process that is not followed. */
  add(process: Process, ppid: number | undefined): void {
    const parent = this.#members.get(ppid ?? 0);
    const member: Member = { process, parent, children: new Set(), held: new Map() };
    this.#members.set(process.pid, member);
    parent?.children.add(member);
  }

  isOrphan(pid: number): boolean {
    return this.#members.get(pid)!.orphaned !== undefined;
  }

  /** Only if that is followed, and has not exited. */
  parentOf(pid: number): number | undefined {
    return this.#members.get(pid)!.parent?.process.pid;
  }

  /** Returns what the process was last seen to hold. Call it as it calls `exec`, or ends. */
  takeHeld(pid: number): LeftOpen[] {
    const member = this.#members.get(pid)!;
    const held = blamed(member);
    member.held.clear();
    member.harmlessUnder = undefined;
    return held;
  }

  remove(pid: number, at: number): void {
    const member = this.#members.get(pid)!;
    this.#members.delete(pid);
    this.#orphans.delete(member);
    member.parent?.children.delete(member);
    for (const child of member.children) {
      child.parent = undefined;
      child.orphaned = { at, by: member.process.run };
      this.#orphans.add(child);
    }
  }

  ask(time: number): Question {
    const numbers: Question['numbers'] = [];
    for (const orphan of this.#orphans) {
      if (time - orphan.orphaned!.at < A_MOMENT_MS) continue;
      for (const { process, harmlessUnder } of withDescendants(orphan)) {
        if (harmlessUnder === orphan || time - process.since < A_MOMENT_MS) continue;
        for (const fd of new Set([1, 2, ...process.held.keys()])) numbers.push([process.pid, fd]);
      }
    }
    return { about: 'left-behind', numbers };
  }

  /** Returns what has been held for so long that closing it now would come too late. */
  see({ numbers, holdings }: LookEvent, time: number): [Process, LeftOpen][] {
    this.#orphanOf.clear();
    this.#waited.clear();
    for (const orphan of this.#orphans) {
      for (const { process } of withDescendants(orphan)) this.#orphanOf.set(process.pid, orphan);
    }
    const earlier = new Map<number, Member['held']>();
    for (const pid of new Set(numbers.map(([pid]) => pid))) {
      const member = this.#members.get(pid)!;
      earlier.set(pid, member.held);
      member.held = new Map();
      member.harmlessUnder = this.#orphanOf.get(pid);
    }
    for (const holding of holdings) this.#weigh(holding, earlier.get(holding.pid)!.get(holding.fd));
    return [...earlier.keys()].flatMap((pid) => {
      const member = this.#members.get(pid)!;
      const { process } = member;
      const since = Math.max(process.since, this.#orphanOf.get(pid)?.orphaned?.at ?? time);
      if (time - since < TIME_TO_CLOSE_MS) return [];
      return blamed(member).map((one): [Process, LeftOpen] => [process, one]);
    });
  }

  /** A parent comes before its children. `earlier` is what the last look made of that number. */
  #weigh(holding: Holding, earlier: LeftOpen | undefined): void {
    const { pid, fd, file, target, ends } = holding;
    const member = this.#members.get(pid)!;
    const leaver = this.#leaverOf(pid, file);
    const locks = fd > 2 ? holding.locks.filter(isInheritedLock) : [];
    if (!leaver || (locks.length === 0 && !ends?.delaysEof)) return;
    member.harmlessUnder = undefined;
    const { parent } = member;
    // A mere fork of the program that made it has no receipt, and so cannot be blamed.
    const isFirst = parent?.held.get(fd)?.file !== file || (fd > 2 && !parent.process.held.has(fd));
    if (!this.#waited.has(file)) this.#waited.set(file, this.#hasWaiter(file, ends));
    // A reader that has since given up did wait.
    const hasWaiter = this.#waited.get(file)! || (earlier?.file === file && earlier.hasWaiter);
    if (hasWaiter || locks.length > 0)
      member.held.set(fd, { fd, file, target, locks, hasWaiter, leaver, isFirst });
  }

  #hasWaiter(file: string, ends: Ends | undefined): boolean {
    if (!ends?.delaysEof) return false;
    const { holders, otherEnd, otherHolders, isOtherEndOpen } = ends;
    const isStillInUse = holders.some(
      (pid) => this.#members.has(pid) && !this.#leaverOf(pid, file),
    );
    if (isStillInUse) return false;
    if (otherHolders.length === 0) return isOtherEndOpen;
    return otherHolders.some((pid) => !this.#leaverOf(pid, otherEnd));
  }

  /** The program that left a process behind with that file, if one did. */
  #leaverOf(pid: number, file: string): Run | undefined {
    const orphan = this.#orphanOf.get(pid);
    if (!orphan?.orphaned) return undefined;
    const isBirthKnown = Boolean(orphan.process.birth?.inheritable);
    return !isBirthKnown || orphan.process.hadAtBirth(file) ? orphan.orphaned.by : undefined;
  }
}
