/** What the judge makes of the events. */
import type { Finding } from '../../audit/rules/report';
import { firstOfEach } from '../../core/group-by';
import type { DescriptorPattern } from '../../policy/matcher';
import type { AnyRuleName } from '../../policy/rule-names';
import type { ProcessDescriptor } from '../../process/listed';
import type { Exit, Frame } from './events';

/** Why a descriptor crossed. Each is tried in this order. */
export const HOWS = ['announced', 'allowed', 're-exec', 'handed', 'leaked'] as const;
export type How = (typeof HOWS)[number];

/** One side of a crossing. Its name and command line are escaped, so that they are safe to print. */
export interface Party {
  pid: number;
  /** The file name of its script, or else of the program. */
  name: string;
  command: string;
  executable: string | null;
}

/** The first of `count` alike times that a descriptor crossed an `exec`. */
export interface Crossing {
  fd: number;
  descriptor: ProcessDescriptor;
  how: How;
  count: number;
  /** `true` if any of them was used, `false` if none was, and else `null`. */
  used: boolean | null;
  from: Party;
  to: Party;
}

export interface FollowFinding extends Finding<AnyRuleName> {
  from: Party | null;
  to: Party[];
  descriptor: ProcessDescriptor | null;
  /** What a policy's `allow` needs to end it. */
  entry: DescriptorPattern | null;
  /** Only with `--stacks`: the call that made the descriptor inheritable. */
  openedAt?: { call: string; frames: Frame[] } | null;
}

/** For a finding that is about no descriptor that was seen. */
export const OF_NO_DESCRIPTOR = { from: null, to: [], descriptor: null, entry: null };

/** The findings of one culprit, as the text has them. */
export interface Block extends Pick<FollowFinding, 'rule' | 'severity'> {
  /** One for each descriptor. */
  rows: Crossing[];
  paragraphs: string[];
  /** With `--stacks`, the lines that stand before the cure. */
  stacks: string[];
}

export type NamedProcess = Pick<Party, 'pid' | 'name'>;

/** A detached process that died of a signal, or exited with a status other than 0. */
export type Failure = NamedProcess & Exit;

export interface FollowVerdict {
  /** False if a program ran without its privileges, or its table could not be read. */
  complete: boolean;
  execs: number;
  findings: FollowFinding[];
  crossings: Crossing[];
  /** The names of those that were started. */
  programs: string[];
  running: NamedProcess[];
  failures: Failure[];
  /** Only the text needs them. */
  toBlocks(this: void): Block[];
  /** What `--learn` adds. */
  entries: DescriptorPattern[];
}

/** The first run of each program. */
export function toParties(runs: Iterable<{ party: Party }>): Party[] {
  return firstOfEach(
    [...runs].map(({ party }) => party),
    ({ name }) => name,
  );
}
