/**
 * What became of each descriptor in each program that received it. A receipt has those of the
 * programs that it was passed on to, and alike ones are merged once nothing more can happen to
 * them, so that a long run takes no more memory than a short one.
 */
import { fileOf } from '../../process/listed';
import type { Arrival } from './arrival';
import type { Survivor } from './events';
import type { Run } from './run';

/** After so many runs in which its calls excused nothing, a route is no longer watched. */
const MOST_WATCHED_IN_VAIN = 50;
/** Nor is a descriptor that has gone through more programs than any hand-over does. */
const DEEPEST_WATCHED = 50;

/** Why a descriptor that is left behind makes someone wait. */
export interface Hang {
  locks: Survivor['locks'];
  hasWaiter: boolean;
}

export class Receipt {
  /** How many alike ones it stands for. */
  count = 1;
  /** The highest `rank` of those. */
  rank: number;
  /** `null` where the calls were not all seen. */
  used: boolean | null = null;
  /** Whether calls on it were asked for. */
  isWatched = false;
  /** Whether a process exited with it, or may still hold it. */
  wasKept = false;
  outlivedCommand = false;
  hang: Hang | undefined;
  /** Like `used`, but also for the programs that it was passed on to. Known once it is finished. */
  reachedUser: boolean | null = null;
  /**
   * Whether it was gone before a program that got the descriptor from the same one, and used it.
   */
  wasGoneBeforeUser = false;
  /** When its last holder let go, and when that of its last user did, counted in events. */
  goneAt = 0;
  userGoneAt = 0;
  /** How many numbers still hold it, and how many receipts that stem from it are unfinished. */
  pending = 0;
  readonly passedOn = new Map<string, Receipt>();
  readonly file: string;
  /** How many programs held it before, since the one that made it. */
  readonly depth: number;
  /** The same each time that one program passes an alike descriptor to another. */
  readonly route: string;

  /** `order` counts the receipts made. */
  constructor(
    public arrival: Arrival,
    public sender: Run,
    public receiver: Run,
    public order: number,
  ) {
    const { descriptor, pattern } = arrival;
    this.file = fileOf(descriptor);
    this.depth = arrival.from ? arrival.from.depth + 1 : 0;
    this.rank = arrival.rank;
    this.route = `${descriptor.fd} ${sender.identity} ${receiver.identity} ${descriptor.kind} ${pattern}`;
  }

  get from(): Receipt | undefined {
    return this.arrival.from;
  }

  /** A listener that is 0, 1 or 2. It is no crossing, and has a rule of its own. */
  get isStdio(): boolean {
    return this.arrival.descriptor.fd <= 2;
  }

  /** Whether the receiver closed it unused, or held it only until it went straight to `exec`. */
  get wasClosed(): boolean {
    return !this.wasKept && (this.used === false || this.receiver.wentStraightToExec);
  }
}

/** Two receipts with one signature get one verdict. */
function signatureOf(receipt: Receipt): string {
  const { arrival, hang } = receipt;
  return [
    ...[receipt.route, receipt.used, receipt.reachedUser, receipt.wasClosed],
    ...[receipt.outlivedCommand, hang?.hasWaiter, hang?.locks.length],
    ...[arrival.how, arrival.intent, arrival.isAllowed, arrival.isCertain, arrival.isOwnLock],
    ...[
      arrival.isKnown,
      arrival.copyOfStdio,
      arrival.senderHasOtherEnd,
      arrival.isInOption,
      arrival.locks.length > 0,
    ],
  ].join(' ');
}

function merge(receipt: Receipt, into: Map<string, Receipt>): void {
  const work: [string, Receipt, Map<string, Receipt>][] = [[signatureOf(receipt), receipt, into]];
  for (const [signature, next, siblings] of work) {
    const alike = siblings.get(signature);
    if (!alike) {
      siblings.set(signature, next);
      continue;
    }
    alike.count += next.count;
    alike.rank = Math.max(alike.rank, next.rank);
    alike.goneAt = Math.max(alike.goneAt, next.goneAt);
    alike.userGoneAt = Math.max(alike.userGoneAt, next.userGoneAt);
    alike.wasGoneBeforeUser &&= next.wasGoneBeforeUser;
    if (next.order < alike.order) {
      const { order, arrival, sender, receiver } = next;
      Object.assign(alike, { order, arrival, sender, receiver });
    }
    for (const [key, later] of next.passedOn) work.push([key, later, alike.passedOn]);
  }
}

/** `true` if any is, `false` if all are, and else `null`. */
export function anyOf(answers: (boolean | null)[]): boolean | null {
  if (answers.includes(true)) return true;
  return answers.includes(null) ? null : false;
}

/** Takes in what the programs after it did. */
function sumUp(receipt: Receipt): void {
  const later = [...receipt.passedOn.values()];
  receipt.reachedUser = receipt.used;
  if (receipt.used === false) receipt.reachedUser = anyOf(later.map((one) => one.reachedUser));
  if (receipt.used) receipt.userGoneAt = receipt.goneAt;
  for (const { goneAt, userGoneAt } of later) {
    receipt.goneAt = Math.max(receipt.goneAt, goneAt);
    receipt.userGoneAt = Math.max(receipt.userGoneAt, userGoneAt);
  }
  for (const one of later) one.wasGoneBeforeUser = one.goneAt < receipt.userGoneAt;
}

export class Receipts {
  /** The finished receipts whose sender had not received the descriptor itself. */
  readonly first = new Map<string, Receipt>();
  readonly #watchedInVain = new Map<string, number>();
  #made = 0;
  #clock = 0;

  /** One that a process is to hold. `reportsCalls` is whether its calls can be watched. */
  add(arrival: Arrival, sender: Run, receiver: Run, reportsCalls: boolean): Receipt {
    const receipt = new Receipt(arrival, sender, receiver, this.#made++);
    if (receipt.from) receipt.from.pending++;
    const inVain = this.#watchedInVain.get(receipt.route) ?? 0;
    receipt.isWatched =
      reportsCalls && inVain < MOST_WATCHED_IN_VAIN && receipt.depth < DEEPEST_WATCHED;
    if (receipt.isWatched) receipt.used = false;
    return receipt;
  }

  /** One whose verdict does not depend on what becomes of it. */
  addFinished(arrival: Arrival, sender: Run, receiver: Run): void {
    const receipt = this.add(arrival, sender, receiver, false);
    receipt.pending++;
    this.release(receipt);
  }

  /** Whatever is released from now on outlasts the following, and so each other. */
  stopClock(): void {
    this.#clock = Infinity;
  }

  release(receipt: Receipt): void {
    receipt.goneAt = ++this.#clock;
    for (let next: Receipt | undefined = receipt; next && --next.pending === 0; next = next.from) {
      sumUp(next);
      if (next.isWatched && !next.reachedUser && !next.wasClosed) {
        this.#watchedInVain.set(next.route, (this.#watchedInVain.get(next.route) ?? 0) + 1);
      }
      merge(next, next.from?.passedOn ?? this.first);
    }
  }
}
