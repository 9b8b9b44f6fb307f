import type { ProcessDescriptor } from './listed';

export const RULE_NAMES = [
  'unexpected',
  'missing',
  'mismatch',
  'inherited-directory',
  'unusable-stdio',
  'leaks-to-children',
  'inherited-lock',
  'inherited-pty',
  'inherited-listener',
  'inherited-pipe',
  'outside-root',
  'deleted-file',
  'close-wait',
  'hung-up-terminal',
  'nonblocking-stdio',
  'jobserver',
  'near-limit',
  'detached-output',
  'log-without-append',
  'unknown-origin',
  'leaked-across-exec',
] as const;

/** The name of a rule of an audit, or of the one that only `fdmode follow` applies. */
export type AnyRuleName = (typeof RULE_NAMES)[number];

/** The name of a rule. */
export type RuleName = Exclude<AnyRuleName, 'leaked-across-exec'>;

/** The worst first. */
export const SEVERITIES = ['error', 'warning', 'info'] as const;

/** How much a finding matters. Only an `error` fails an audit. */
export type Severity = (typeof SEVERITIES)[number];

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

/** The process that an audit is of. */
export interface ProcessInfo {
  ppid: number;
  /** Its command line, escaped so that it is safe to print. */
  command: string;
  /** `null` where it cannot be seen. */
  executable: string | null;
  isNode: boolean;
  /** Whether it still runs the program that it was forked from, as a worker or a daemon may. */
  forkedWithoutExec: boolean;
  /** Its soft limit on descriptors, or `null` if it has none or that cannot be seen. */
  limit: number | null;
}

/** The result of `audit`. */
export interface AuditReport<Row = ProcessDescriptor> {
  /** Whether no finding is an error. */
  ok: boolean;
  /** False when the policy met descriptors of unknown origin, and so could not judge them. */
  complete: boolean;
  pid: number;
  process: ProcessInfo;
  descriptors: Row[];
  /** The worst first, then by descriptor. */
  findings: Finding[];
}
