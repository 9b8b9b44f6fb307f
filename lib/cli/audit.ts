/** Applies the rules to what the shell passed, or to running processes. */
import { setTimeout } from 'node:timers/promises';
import { judge } from '../audit/audit';
import { rootFinder, Trees } from '../audit/gather/trees';
import { type AuditReport, type Finding, worstFirst } from '../audit/rules/report';
import { codeOf } from '../core/errors';
import { mayBePassed, type ProcessDescriptor } from '../process/listed';
import { type Gaps, renderAudit } from './audit-report';
import { type Command, PARENT_OPTION, parsePids, PID_OPTION, TREE_OPTION } from './command';
import { printOutcomes, readEachProcess, reporterFor } from './each-process';
import { FAIL_ON_OPTION, parseFailOn } from './fail-on';
import { withSubjects } from './findings';
import { allowOption, POLICY_OPTION, policyFrom } from './policy-options';

const MILLISECONDS_TO_SECOND_LOOK = 200;

const seriousOf = (report: AuditReport): ReturnType<typeof withSubjects> =>
  withSubjects(report).filter(([{ severity, fd }]) => severity !== 'info' && fd !== null);

/** The findings that a later look has cleared, and not merely lost the evidence for. */
function clearedBy(later: AuditReport, report: AuditReport): Finding[] {
  const remaining = new Set(seriousOf(later).map(([, subject]) => subject));
  const keyOf = ({ fd, dev, ino }: ProcessDescriptor): string => `${fd} ${dev}:${ino}`;
  const origins = new Map(later.descriptors.map((one) => [keyOf(one), one.origin]));
  // An origin becomes unknown when the launcher exits or closes its copy.
  const obscured = report.descriptors.filter(
    (one) => one.origin !== 'unknown' && origins.get(keyOf(one)) === 'unknown',
  );
  const kept = new Set<number | null>(obscured.map(({ fd }) => fd));
  return seriousOf(report).flatMap(([finding, subject]) =>
    remaining.has(subject) || kept.has(finding.fd) ? [] : [finding],
  );
}

/**
 * A busy daemon opens many things for a moment, and a child that is starting holds its parent's.
 * A leak stays. So what is gone at a second look becomes a note.
 */
async function lookAgain(
  reports: AuditReport[],
  roots: number[],
  reportOn: (pid: number) => AuditReport,
): Promise<void> {
  const suspects = reports.filter((report) => seriousOf(report).length > 0);
  if (suspects.length > 0) await setTimeout(MILLISECONDS_TO_SECOND_LOOK);
  for (const report of suspects) {
    let later: AuditReport = { ...report, descriptors: [], findings: [] };
    try {
      later = reportOn(report.pid);
    } catch (error) {
      // Only a descendant is expected to come and go. Anything else clears nothing.
      if (codeOf(error) !== 'ESRCH' || roots.includes(report.pid)) continue;
    }
    for (const finding of clearedBy(later, report)) {
      finding.severity = 'info';
      finding.message += '. It was gone a moment later';
    }
    report.findings.sort(worstFirst);
  }
}

export const auditCommand: Command = {
  name: 'audit',
  summary: 'find dangerous descriptors, and say how to mend them',
  options: [
    PID_OPTION,
    TREE_OPTION,
    PARENT_OPTION,
    POLICY_OPTION,
    allowOption('allow these; any other inherited one is an error'),
    { name: 'strict', help: 'any other is an error, inherited or not' },
    FAIL_ON_OPTION,
  ],
  example: 'fdmode audit --pid $PID --tree',
  statuses: [
    [0, 'no finding fails'],
    [1, 'a finding is an error, or under --fail-on warning a warning'],
    [2, 'a process is gone or may not be read, or the policy or usage is wrong'],
  ],
  async run(args) {
    const policy = policyFrom(args);
    const fails = parseFailOn(args);
    const judgingForShell = !args.has('pid');
    const gaps: Gaps = { unjudged: new Set(), threads: new Set() };
    const roots = parsePids(args);
    /** For one look at every process. */
    function look(): (pid: number | undefined) => AuditReport {
      const trees = new Trees(args.has('tree') ? rootFinder(roots) : undefined);
      const terms = { policy, judgingForShell, trees, audited: roots };
      return reporterFor(args, (table, describe) => {
        const descriptors = describe();
        const judgement = judge(table, descriptors, terms);
        for (const descriptor of judgement.unjudged) gaps.unjudged.add(descriptor);
        for (const thread of judgement.threadsApart) gaps.threads.add(thread);
        const { report } = judgement;
        return judgingForShell
          ? { ...report, descriptors: descriptors.filter(mayBePassed) }
          : report;
      });
    }

    const outcomes = readEachProcess(args, look());
    const { reports, unread } = outcomes;
    if (!judgingForShell) await lookAgain(reports, roots, look());
    for (const report of reports) report.ok = !report.findings.some(fails);
    const complete = unread === 0 && reports.every((report) => report.complete);
    const render = (): string => renderAudit(outcomes, gaps, policy !== undefined, args);
    return printOutcomes(args, outcomes, render, { complete });
  },
};
