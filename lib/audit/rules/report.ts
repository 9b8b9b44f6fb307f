/** What an audit returns. */
import { type RuleName, SEVERITIES, type Severity } from '../../policy/rule-names';
import type { ProcessInfo } from '../../process/facts';
import type { ProcessDescriptor } from '../../process/listed';

/** One thing that is wrong. Its text is safe to print. */
export interface Finding<Name extends string = RuleName> {
  rule: Name;
  severity: Severity;
  /** `null` when it is not about one descriptor. */
  fd: number | null;
  /** What was found, and the harm. */
  message: string;
  fix: string;
}

/** The order of a report's findings. */
export function worstFirst(a: Finding<string>, b: Finding<string>): number {
  const rank = ({ severity }: Finding<string>): number => SEVERITIES.indexOf(severity);
  return rank(a) - rank(b) || (a.fd ?? -1) - (b.fd ?? -1);
}

/** The result of `audit`. */
export interface AuditReport<Row = ProcessDescriptor> {
  /** Whether no finding is an error. */
  ok: boolean;
  /**
   * False when some descriptors could not be judged: the policy met ones of unknown origin, or a
   * thread has a table of its own.
   */
  complete: boolean;
  pid: number;
  process: ProcessInfo;
  descriptors: Row[];
  /** The worst first, then by descriptor. */
  findings: Finding[];
}
