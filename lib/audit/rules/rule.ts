/** What a rule is, and all that it may know. */
import type { CheckedPolicy } from '../../policy/check';
import type { Entry } from '../../policy/entries';
import type { Candidate } from '../../policy/matcher';
import type { Severity } from '../../policy/rule-names';
import type { ProcessFacts, ProcessInfo, RelativeFacts } from '../../process/facts';
import type { ProcessDescriptor } from '../../process/listed';

/** It is all gathered first, so that the rules are pure. */
export interface Facts extends ProcessFacts, RelativeFacts {
  pid: number;
  platform: string;
  process: ProcessInfo;
  /** Whether advice may name this package's functions: the program is the reader's, and is Node. */
  runsJavaScript: boolean;
  /** Whether this process only stands in for whatever the shell would start. */
  judgingForShell: boolean;
  /** Whether the process is Node, and its start-up descriptors could not be recognised. */
  startupUnread: boolean;
  /** The threads that hold what its table lacks, and are not audited themselves. */
  threadsApart: number[];
  descriptors: ProcessDescriptor[];
  /** The descriptors that the parent passed, or may have. */
  passed: Candidate[];
  policy: CheckedPolicy | undefined;
  /** The descriptors that a policy would have to name, and that this one does not. */
  unnamed: Map<ProcessDescriptor, Candidate>;
  /** The entry that learning would give it, if there is one. */
  entryFor(candidate: Candidate): Entry | undefined;
  jobserver: [number, number] | undefined;
  /** Sockets that were announced to another process. */
  misaddressed: { pid: number; count: number } | undefined;
}

/** A severity is in place of the rule's own, unless the policy sets that. */
export type Remark = [message: string, fix: string, severity?: Severity];

export interface Observation {
  fd: number | null;
  message: string;
  fix: string;
  /** In place of the rule's own, unless the policy sets that. */
  severity?: Severity;
}

export type Check = (facts: Facts) => Observation[];

export interface Rule {
  severity: Severity;
  when: string;
  /** Absent where one listing cannot show it. */
  check?: Check;
}

export const STDIO_NAMES = ['stdin', 'stdout', 'stderr'];

export function label({ fd, origin, target }: ProcessDescriptor): string {
  return `${origin === 'stdio' ? STDIO_NAMES[fd] : `Descriptor ${fd}`} (${target})`;
}

/** The message follows the descriptor's label. */
export function about(
  descriptor: ProcessDescriptor,
  [message, fix, severity]: Remark,
): Observation {
  return { fd: descriptor.fd, message: `${label(descriptor)} ${message}`, fix, severity };
}

/** Makes a rule's check of a check of one descriptor. */
export function each(
  check: (descriptor: ProcessDescriptor, facts: Facts) => Remark | undefined,
): Check {
  return (facts) =>
    facts.descriptors.flatMap((descriptor) => {
      const remark = check(descriptor, facts);
      return remark ? [about(descriptor, remark)] : [];
    });
}

/** Of one that was inherited: a worker shares all its master's, and a helper is handed some. */
export function cameFromMaster(descriptor: ProcessDescriptor, facts: Facts): boolean {
  return facts.isWorker || facts.wasHanded(descriptor);
}

/** Whether it is known to have come from another program, and not just from the daemon's master. */
export function cameFromAnother(descriptor: ProcessDescriptor, facts: Facts): boolean {
  return descriptor.origin === 'inherited' && !cameFromMaster(descriptor, facts);
}
