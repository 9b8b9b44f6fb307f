/** Descriptors that pile up in a program which executes itself, as on each reload. */
import { groupBy } from '../../core/group-by';
import type { ProcessDescriptor } from '../../process/listed';
import { type Arrival, isConnection } from './arrival';
import { type Holding, isEstablished } from './events';
import type { Run } from './run';

const RE_EXECS_IN_A_ROW = 3;

export interface Pile {
  run: Run;
  /** The newest of them. */
  arrival: Arrival;
  count: number;
  /** As an `Arrival` has them. */
  pattern: string;
  rank: number;
}

/** Alike descriptors, as one run received them. */
interface Alike {
  numbers: Set<number>;
  /** At how many re-execs in a row they have grown, and their numbers before the first of those. */
  streak: number;
  before: Set<number>;
}

/** As a master has one to each of its workers. */
function leadsToAnother({ pid, ends }: Holding, alike: ProcessDescriptor): boolean {
  // In another network namespace its peer cannot be seen, which is no evidence of a leak.
  if (!ends)
    return isConnection(alike) && alike.kind === 'socket' && alike.socket.family === 'unix';
  if (ends.otherHolders.length === 0) return ends.isOtherEndOpen;
  return ends.otherHolders.some((holder) => holder !== pid);
}

export class Growth {
  readonly #piles = new Map<string, Pile>();
  readonly #alikeOf = new WeakMap<Run, Map<string, Alike>>();
  /** What the last `exec` added, until its other ends have been looked at. */
  #suspects: { key: string; pile: Pile; added: number[] }[] = [];

  get piles(): Pile[] {
    return [...this.#piles.values()];
  }

  /** `earlier` is the run before a re-exec. Returns the numbers whose other ends decide. */
  exec(run: Run, earlier: Run | undefined, arrivals: Arrival[]): number[] {
    const counted = arrivals.filter(
      ({ isAllowed, isKnown, descriptor }) => !isAllowed && !isKnown && !isEstablished(descriptor),
    );
    const groups = new Map<string, Alike>();
    this.#alikeOf.set(run, groups);
    this.#suspects = [];
    for (const [pattern, members] of groupBy(counted, ({ pattern }) => pattern)) {
      const numbers = new Set(members.map(({ descriptor }) => descriptor.fd));
      const last = earlier && this.#alikeOf.get(earlier)?.get(pattern);
      const alike = { numbers, streak: 0, before: numbers };
      groups.set(pattern, alike);
      if (!earlier || numbers.size <= (last?.numbers.size ?? 0)) continue;
      alike.streak = (last?.streak ?? 0) + 1;
      alike.before = last?.before ?? new Set();
      if (alike.streak < RE_EXECS_IN_A_ROW) continue;
      const rank = members.reduce((most, member) => Math.max(most, member.rank), 0);
      const pile = {
        run,
        arrival: members.at(-1)!,
        count: numbers.size,
        pattern,
        rank,
      };
      const added = [...numbers].filter((fd) => !alike.before.has(fd));
      this.#suspects.push({ key: `${run.identity} ${pattern}`, pile, added });
    }
    return this.#suspects.flatMap(({ added }) => added);
  }

  see(holdings: Holding[]): void {
    const byNumber = new Map(holdings.map((holding) => [holding.fd, holding]));
    for (const { key, pile, added } of this.#suspects.splice(0)) {
      const idle = added.filter(
        (fd) => byNumber.has(fd) && !leadsToAnother(byNumber.get(fd)!, pile.arrival.descriptor),
      );
      const hasGrown = idle.length >= RE_EXECS_IN_A_ROW;
      if (hasGrown && pile.count > (this.#piles.get(key)?.count ?? 0)) this.#piles.set(key, pile);
    }
  }
}
