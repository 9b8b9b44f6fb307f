/** What the judge makes of the events. */
import type { Finding } from '../../audit/rules/report';
import type { AnyRuleName } from '../../policy/rule-names';
import type { ProcessDescriptor } from '../../process/listed';

/** Why a descriptor crossed. Each is tried in this order. */
export const HOWS = ['announced', 'allowed', 're-exec', 'handed', 'leaked'] as const;
export type How = (typeof HOWS)[number];

/** One side of a crossing. */
export interface Party {
  pid: number;
  /** Its command line, escaped so that it is safe to print. */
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
  /** Short names of the two, for text. JSON leaves them out. */
  names: [from: string, to: string];
}

export type FollowFinding = Finding<AnyRuleName>;

export interface FollowVerdict {
  /** False if a program ran without its privileges, or its table could not be read. */
  complete: boolean;
  execs: number;
  findings: FollowFinding[];
  crossings: Crossing[];
}
