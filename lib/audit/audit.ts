/** `audit` and `assertPolicy`: they read a process, and hand what they found to the rules. */
import { fdmodeError } from '../core/errors';
import { once } from '../core/once';
import { requireBoolean, requireOptions } from '../core/validate';
import type { CheckedPolicy, Policy } from '../policy/check';
import { contextOf, entriesFor } from '../policy/entries';
import { loadPolicy } from '../policy/file';
import { isNamed, needsEntry } from '../policy/naming';
import { type ListedDescriptor, mayBePassed, type ProcessDescriptor } from '../process/listed';
import { readProcessInfo } from '../process/program/command';
import { requireRunning } from '../process/table/access';
import {
  describeFully,
  readUnmixedTable,
  requireOrigins,
  type Table,
} from '../process/table/table';
import { findThreadsApart } from '../process/table/threads';
import { toCandidates } from './gather/candidates';
import { readHanding } from './gather/handed';
import { readProcessFacts } from './gather/process-facts';
import { readRelatives } from './gather/relatives';
import { Trees } from './gather/trees';
import { applyRules } from './rules';
import type { AuditReport } from './rules/report';

/** Options of `audit`. */
export interface AuditOptions {
  /** Another process, on Linux. Defaults to this one. */
  pid?: number | undefined;
  /** A policy, or the path or `file:` URL of a JSON one. Without it nothing is `unexpected`. */
  policy?: Policy | string | URL | undefined;
  /** Every descriptor but stdio and Node's own must be named. Defaults to the policy's `strict`. */
  strict?: boolean | undefined;
  /** The process to compare with, such as the shell that launched a daemon. By default its parent. */
  parent?: number | undefined;
}

interface Terms {
  policy: CheckedPolicy | undefined;
  /** Set when this process only stands in for whatever the shell would start. */
  judgingForShell?: boolean;
  trees?: Trees;
  /** The processes and threads that are audited with it. */
  audited?: readonly number[];
}

interface Judgement {
  report: AuditReport;
  /** The descriptors that the rules passed over, since their origin is unknown. */
  unjudged: ProcessDescriptor[];
  /** The threads whose own tables were not judged. */
  threadsApart: number[];
}

/** `descriptors` are those of the table's rows, in the same order. */
export function judge(
  table: Table,
  descriptors: ProcessDescriptor[],
  { policy, judgingForShell = false, trees = new Trees(), audited = [] }: Terms,
): Judgement {
  const { pid, source, origins, snapshot } = table;
  if (source === 0) requireOrigins();
  const handing = readHanding(table, trees);
  const candidates = toCandidates(table, descriptors, trees, handing);
  const unnamed = candidates.filter(
    (candidate) => needsEntry(candidate) && !(policy && isNamed(policy, candidate)),
  );
  const info = readProcessInfo(source, origins.isNode);
  const facts = readProcessFacts(table, descriptors, origins.isNode);
  const threadsApart = findThreadsApart(table).filter((thread) => !audited.includes(thread));
  const context = once(() =>
    contextOf(candidates, { pids: new Set([snapshot.pid, pid]), cwd: facts.cwd }),
  );
  const { ok, findings, unjudged } = applyRules({
    ...facts,
    ...readRelatives(table, descriptors, handing),
    pid,
    platform: snapshot.platform,
    process: info,
    runsJavaScript: origins.isNode && !judgingForShell,
    judgingForShell,
    startupUnread: origins.isNode && !origins.startup,
    threadsApart,
    descriptors,
    passed: candidates.filter(({ descriptor }) => mayBePassed(descriptor)),
    policy,
    unnamed: new Map(unnamed.map((candidate) => [candidate.descriptor, candidate])),
    entryFor: (candidate) => entriesFor(candidate, context())[0],
    jobserver: origins.announcements.jobserver,
    misaddressed: origins.announcements.misaddressed,
  });
  // /proc shows nothing of a process that has exited, so the facts above would then be wrong.
  if (source !== 0) requireRunning(pid);
  const complete = (!policy || unjudged.length === 0) && threadsApart.length === 0;
  return {
    report: { ok, complete, pid, process: info, descriptors, findings },
    unjudged,
    threadsApart,
  };
}

/** `strict` alone is a policy that names nothing. */
function choosePolicy({ policy, strict }: AuditOptions): CheckedPolicy | undefined {
  if (strict !== undefined) requireBoolean('options.strict', strict);
  if (policy === undefined && !strict) return undefined;
  const checked = loadPolicy(policy === undefined ? {} : policy);
  return { ...checked, strict: strict ?? checked.strict };
}

/**
 * Lists a process's descriptors and checks them against every rule. It changes nothing.
 * @throws `ERR_FDMODE_INVALID_POLICY`, or as `list` does.
 */
export function audit(options?: AuditOptions & { pid?: undefined }): AuditReport<ListedDescriptor>;
export function audit(options: AuditOptions): AuditReport;
export function audit(options: AuditOptions = {}): AuditReport {
  const { pid, parent } = requireOptions(options, ['pid', 'policy', 'strict', 'parent']);
  const policy = choosePolicy(options);
  const table = readUnmixedTable({ pid, parent });
  return judge(table, describeFully(table), { policy }).report;
}

/**
 * Audits this process, for the first line of a daemon, and returns the report.
 * @throws `ERR_FDMODE_POLICY_VIOLATION`, with `findings`, if any of them is an error.
 */
export function assertPolicy(policy?: Policy | string | URL): AuditReport<ListedDescriptor> {
  const report = audit({ policy });
  if (report.ok) return report;
  const { findings } = report;
  const errors = findings
    .filter(({ severity }) => severity === 'error')
    .map(({ rule, message, fix }) => `\n  ${rule}: ${message}. ${fix}.`);
  throw fdmodeError(
    'ERR_FDMODE_POLICY_VIOLATION',
    `This process's descriptors break its policy:${errors.join('')}`,
    { findings },
  );
}
