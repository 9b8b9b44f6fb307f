/** The entries of a policy that end findings, and allow no more than they must. */
import { groupBy } from '../../core/group-by';
import { onceEach } from '../../core/once';
import { programPattern } from '../../policy/crossing-patterns';
import type { DescriptorPattern } from '../../policy/matcher';
import { stepToMend } from './advice';
import type { Pile } from './growth';
import type { KnownCrossings } from './known';
import { type ExecLeak, hangs, type LeakStep } from './leaks';
import type { Receipt } from './receipts';
import type { Step } from './steps';

/** A crossing that an entry must allow. Those after it are then allowed too. */
export interface Need {
  from: string;
  to: string;
  /** As an `Arrival` has them. */
  pattern: string;
  rank: number;
  step?: Step;
}

/** Those on the way to the one receiver that is at fault, if the rest would pass without them. */
function stepsToAllow(leak: ExecLeak, passes: (part: ExecLeak) => boolean): LeakStep[] {
  const ways = [...groupBy(leak.steps, ({ first }) => first.receipt.receiver.name).values()];
  const failing = ways.length > 1 ? ways.filter((steps) => !passes({ ...leak, steps })) : [];
  if (failing.length !== 1) return leak.steps;
  const rest = ways.filter((steps) => steps !== failing[0]).flat();
  return passes({ ...leak, steps: rest }) ? failing[0]! : leak.steps;
}

/** `passes` says whether a part of the leak would give a note at most. */
export function needsOfLeak(leak: ExecLeak, passes: (part: ExecLeak) => boolean): Need[] {
  const starts = new Map<Step, Step>();
  for (const step of stepsToAllow(leak, passes)) {
    // A hang is the fault of the program that started `setsid`, say, and not of `setsid`.
    const mended = hangs(step) ? stepToMend(step) : step.first;
    const start = starts.get(step.first) ?? step.first;
    starts.set(step.first, mended.receipt.depth < start.receipt.depth ? mended : start);
  }
  return [...starts.values()].map((step) => {
    const { sender, receiver, arrival, rank } = step.receipt;
    return { from: sender.name, to: receiver.name, pattern: arrival.pattern, rank, step };
  });
}

export function needOfPile({ run, pattern, rank }: Pile): Need {
  return { from: run.name, to: run.name, pattern, rank };
}

/** Leaves out the needs that an earlier crossing among them already meets. */
export function withoutLater(findings: Need[][]): Need[][] {
  const allowed = new Set<Receipt | undefined>(findings.flat().map(({ step }) => step?.receipt));
  const comesLater = ({ step }: Need): boolean => {
    for (let earlier = step?.previous; earlier; earlier = earlier.previous)
      if (allowed.has(earlier.receipt)) return true;
    return false;
  };
  return findings.map((needs) => needs.filter((need) => !comesLater(need)));
}

/**
 * The entry for each need of these findings. Alike descriptors share one, since only their count
 * tells them apart. Its `max` includes what the policy has under that entry already.
 */
export function toEntries(findings: Need[][], known: KnownCrossings): Map<Need, DescriptorPattern> {
  const patternOf = onceEach(programPattern);
  const wishes = findings.flatMap((needs) => {
    const receivers = new Set(needs.map(({ to }) => patternOf(to)));
    const to = receivers.size === 1 ? [...receivers][0]! : '*';
    return needs.map((need) => ({ need, from: patternOf(need.from), to }));
  });
  const entries = new Map<Need, DescriptorPattern>();
  for (const alike of groupBy(wishes, ({ need, from }) => `${from} ${need.pattern}`).values()) {
    const reachesAny = alike.some(({ to }) => to === '*');
    for (const [to, sharing] of groupBy(alike, ({ to }) => (reachesAny ? '*' : to))) {
      const { from, need } = sharing[0]!;
      const entry = { from, to, ...(JSON.parse(need.pattern) as DescriptorPattern) };
      entry.max =
        known.maxOf(entry) + sharing.reduce((most, { need }) => Math.max(most, need.rank), 0);
      for (const { need } of sharing) entries.set(need, entry);
    }
  }
  return entries;
}
