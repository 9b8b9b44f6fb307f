/** What a rule is, and all that it may know. */
import type { ProcessFacts } from '../model/process-facts';
import type { ProcessDescriptor } from '../model/listed';
import type { ProcessInfo, Severity } from '../model/report';
import type { CheckedPolicy } from '../policy/check';
import type { Candidate } from '../policy/matcher';

/** It is all gathered first, so that the rules are pure. */
export interface Facts extends ProcessFacts {
  pid: number;
  platform: string;
  process: ProcessInfo;
  /** Whether advice may name this package's functions: the program is the reader's, and is Node. */
  runsJavaScript: boolean;
  /** Whether the process is Node, and its start-up descriptors could not be recognised. */
  startupUnread: boolean;
  descriptors: ProcessDescriptor[];
  /** The descriptors that the parent passed, or may have. */
  passed: Candidate[];
  policy: CheckedPolicy | undefined;
  /** The descriptors that a policy would have to name, and that this one does not. */
  unnamed: Set<ProcessDescriptor>;
  jobserver: [number, number] | undefined;
  /** Sockets that were announced to another process. */
  misaddressed: { pid: number; count: number } | undefined;
}

export type Remark = [message: string, fix: string];

export interface Observation {
  fd: number | null;
  message: string;
  fix: string;
  /** In place of the rule's own, unless the policy sets that. */
  severity?: Severity;
}

export interface Rule {
  severity: Severity;
  when: string;
  /** Absent where one listing cannot show it. */
  check?(this: void, facts: Facts): Observation[];
}

export const STDIO_NAMES = ['stdin', 'stdout', 'stderr'];

export function label({ fd, target }: ProcessDescriptor): string {
  return `${STDIO_NAMES[fd] ?? `Descriptor ${fd}`} (${target})`;
}

/** The message follows the descriptor's label. */
export function about(descriptor: ProcessDescriptor, [message, fix]: Remark): Observation {
  return { fd: descriptor.fd, message: `${label(descriptor)} ${message}`, fix };
}

/** Makes a rule's check of a check of one descriptor. */
export function each(
  check: (descriptor: ProcessDescriptor, facts: Facts) => Remark | undefined,
): Rule['check'] {
  return (facts) =>
    facts.descriptors.flatMap((descriptor) => {
      const remark = check(descriptor, facts);
      return remark ? [about(descriptor, remark)] : [];
    });
}

/** Whether it is known to have come through an `exec`, and not just from a master by `fork`. */
export function crossedExec({ origin }: ProcessDescriptor, { plainFork }: Facts): boolean {
  return origin === 'inherited' && !plainFork;
}
