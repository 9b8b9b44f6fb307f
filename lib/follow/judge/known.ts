/**
 * The entries of `allow` that have `from` or `to`. They change no evidence, so a run is judged on
 * the same facts as the one that they were learnt from.
 */
import { groupBy } from '../../core/group-by';
import { type CheckedPolicy, keyOfEntry } from '../../policy/check';
import { matchesGlob } from '../../policy/glob';
import { type DescriptorPattern, type Matcher, matches, namesProgram } from '../../policy/matcher';
import type { Arrival } from './arrival';
import type { ExecEvent } from './events';
import { toCandidate } from './named';
import type { Run } from './run';

export interface KnownEntry {
  /** As the policy has it. */
  entry: Matcher;
  /** What it says of the descriptor. */
  matcher: Matcher;
  max: number;
  /** The most descriptors that it has allowed in one `exec`. */
  mostAllowed: number;
}

/** An entry that more descriptors matched than it allows. */
export interface Excess {
  max: number;
  numbers: number[];
  /** The numbers in words, which each of thousands of findings may need. */
  text?: string;
}

/** Who gets a place first: a program's own leaks, before what it was given and passes on. */
function turnOf({ how, from, copyOfStdio }: Arrival): number {
  if (copyOfStdio) return 4;
  if (from) return from.arrival.how === 'leaked' ? 3 : 2;
  return how === 'leaked' ? 0 : 1;
}

/** So that the entry which was learnt from it is the one that counts as matched. */
function ownFirst(fitting: KnownEntry[], { pattern }: Arrival): KnownEntry[] {
  if (fitting.length < 2) return fitting;
  const own = keyOfEntry(JSON.parse(pattern) as DescriptorPattern);
  const isOwn = ({ matcher }: KnownEntry): number => Number(keyOfEntry(matcher) === own);
  return fitting.sort((a, b) => isOwn(b) - isOwn(a));
}

/** Shares out the entries' `max` among the descriptors of one `exec`. */
class Places {
  readonly taken = new Map<KnownEntry, Arrival[]>();
  readonly #fitting = new Map<Arrival, KnownEntry[]>();
  /** The entries in which no place can be made. */
  readonly #tried = new Set<KnownEntry>();

  give(arrival: Arrival, fitting: KnownEntry[]): boolean {
    this.#fitting.set(arrival, fitting);
    if (!this.#find(arrival)) return false;
    this.#tried.clear();
    return true;
  }

  /** Where patterns overlap, an earlier descriptor may have to move to another entry. */
  #find(arrival: Arrival): boolean {
    for (const known of this.#fitting.get(arrival)!) {
      if (this.#tried.has(known)) continue;
      this.#tried.add(known);
      const holders = this.taken.get(known) ?? [];
      const place =
        holders.length < known.max ? holders.length : holders.findIndex((one) => this.#find(one));
      if (place < 0) continue;
      holders[place] = arrival;
      this.taken.set(known, holders);
      return true;
    }
    return false;
  }
}

function toKnownEntry(alike: Matcher[]): KnownEntry {
  const maxOf = ({ max }: Matcher): number => max ?? Infinity;
  const entry = alike.reduce((a, b) => (maxOf(b) > maxOf(a) ? b : a));
  const matcher = { ...entry, from: undefined, to: undefined };
  return { entry, matcher, max: maxOf(entry), mostAllowed: 0 };
}

export class KnownCrossings {
  /** By `keyOfEntry`. Of two that differ only in `max`, the higher counts. */
  readonly entries = new Map<string, KnownEntry>();

  constructor(policy: CheckedPolicy | undefined) {
    for (const [key, alike] of groupBy(policy?.allow.filter(namesProgram) ?? [], keyOfEntry))
      this.entries.set(key, toKnownEntry(alike));
  }

  /** How many the policy allows under that entry already. */
  maxOf(entry: DescriptorPattern): number {
    // Making a key is slow, and most runs have no such entries.
    return this.entries.size === 0 ? 0 : (this.entries.get(keyOfEntry(entry))?.max ?? 0);
  }

  /** Marks the arrivals of one `exec` that are known, and gives each of the others its `rank`. */
  exec(event: ExecEvent, arrivals: Arrival[], sender: Run, receiver: Run): void {
    if (arrivals.length === 0) return;
    const survivors = new Map(event.survivors?.map((one) => [one.descriptor, one]));
    const entries = [...this.entries.values()].filter(
      ({ entry: { from = '*', to = '*' } }) =>
        matchesGlob(from, sender.name) && matchesGlob(to, receiver.name),
    );
    const places = new Places();
    const ranks = new Map<string, number>();
    const excesses = new Map<KnownEntry, Excess>();
    for (const arrival of arrivals.toSorted((a, b) => turnOf(a) - turnOf(b))) {
      if (arrival.isAllowed) continue;
      arrival.isKnown = arrival.from?.arrival.isKnown === true;
      if (arrival.isKnown) continue;
      const { descriptor, copyOfStdio } = arrival;
      const candidate = {
        ...toCandidate(event, survivors.get(descriptor)!),
        isCopyOfStdio: copyOfStdio,
      };
      const fitting = entries.filter(({ matcher }) => matches(matcher, candidate));
      arrival.isKnown = places.give(arrival, ownFirst(fitting, arrival));
      if (arrival.isKnown) continue;
      arrival.rank = (ranks.get(arrival.pattern) ?? 0) + 1;
      ranks.set(arrival.pattern, arrival.rank);

      const [full] = fitting;
      if (!full) continue;
      const numbersIn = (): number[] => places.taken.get(full)!.map((one) => one.descriptor.fd);
      arrival.excess = excesses.get(full) ?? { max: full.max, numbers: numbersIn() };
      arrival.excess.numbers.push(descriptor.fd);
      excesses.set(full, arrival.excess);
    }
    for (const [known, { length }] of places.taken)
      known.mostAllowed = Math.max(known.mostAllowed, length);
  }
}
