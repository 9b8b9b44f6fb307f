/** Describes what healthy processes hold, in as few entries as outlast a restart. */
import type { CheckedPolicy } from './check';
import { combineDataFiles, type Learnt } from './data-directories';
import {
  ANY_CHOSEN_PORT,
  contextOf,
  entriesFor,
  type Entry,
  FIRST_EPHEMERAL_PORT,
} from './entries';
import { type Candidate, hasEphemeralPort, matches } from './matcher';
import { isNamed } from './naming';
import type { Surroundings } from './path-patterns';

/** Sockets, then what has a path, then the rest, so that learning again gives the same file. */
function rank({ pattern: { protocol, path } }: Entry): number {
  if (protocol) return 0;
  return path ? 1 : 2;
}

/** Where a worker and its master differ in a trait, the entry without it does for both. */
function isCovered({ pattern }: Entry, all: Map<string, Entry>): boolean {
  const { cloexec, paired, ...rest } = pattern;
  const wider = [rest, { ...rest, cloexec }, { ...rest, paired }].map((one) => JSON.stringify(one));
  return wider.some((text) => text !== JSON.stringify(pattern) && all.has(text));
}

/** Whether the policy has this socket on an ephemeral port that the process no longer holds. */
function hasMoved({ pattern, seen }: Learnt, { allow }: CheckedPolicy, held: Candidate[]): boolean {
  const { protocol, address, port, listening } = pattern;
  if (address === undefined || port === undefined || !hasEphemeralPort(seen[0]!)) return false;
  return allow.some(
    (old) =>
      old.protocol === protocol &&
      old.address === address &&
      old.listening === listening &&
      (old.port ?? 0) >= FIRST_EPHEMERAL_PORT &&
      !held.some((candidate) => matches(old, candidate)),
  );
}

function withoutPort({ pattern: { protocol, address, listening } }: Entry): Entry {
  const pattern = { protocol, ephemeralPort: true, address, ...(listening && { listening }) };
  return { pattern, caution: ANY_CHOSEN_PORT };
}

function distinct<One extends Entry>(entries: One[]): One[] {
  const byText = new Map(entries.map((entry) => [JSON.stringify(entry.pattern), entry]));
  const sorted = [...byText.keys()].sort().map((text) => byText.get(text)!);
  return sorted.filter((entry) => !isCovered(entry, byText)).sort((a, b) => rank(a) - rank(b));
}

/** With `known`, only the entries that it lacks. */
export function describeHeld(
  held: Candidate[],
  surroundings: Surroundings,
  known?: CheckedPolicy,
): Entry[] {
  const context = contextOf(held, surroundings);
  const byText = new Map<string, Learnt>();
  for (const candidate of held) {
    for (const entry of entriesFor(candidate, context)) {
      const text = JSON.stringify(entry.pattern);
      const learnt = byText.get(text) ?? { ...entry, seen: [] };
      learnt.caution ??= entry.caution;
      learnt.seen.push(candidate);
      byText.set(text, learnt);
    }
  }
  const entries = combineDataFiles([...byText.values()], context);
  if (!known) return distinct(entries);

  const present = new Set(known.allow.map((matcher) => JSON.stringify(matcher)));
  const lacking = entries.filter(
    ({ pattern, seen }) =>
      !present.has(JSON.stringify(pattern)) && !seen.every((one) => isNamed(known, one)),
  );
  return distinct(lacking.map((one) => (hasMoved(one, known, held) ? withoutPort(one) : one)));
}
