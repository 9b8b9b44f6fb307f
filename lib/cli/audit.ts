import { type AuditReport, type CheckedPolicy, judge, mayBePassed } from '../audit/for-command';
import { type Arguments, type Command, PARENT_OPTION, PID_OPTION, TREE_OPTION } from './command';
import { reportEachProcess } from './each-process';
import { FAIL_ON_OPTION, parseFailOn } from './fail-on';
import { mergeShared, renderCounts, renderFinding, type SharedFinding } from './findings';
import { paint } from './output';
import { allowOption, POLICY_OPTION, policyFrom } from './policy-options';
import { renderTable } from './render';

/** What could not be judged, and the next step. It is one line, so that `tail -1` has all of it. */
function doubtAbout(
  reports: AuditReport[],
  unread: number,
  policy: CheckedPolicy | undefined,
  args: Arguments,
): string | undefined {
  if (unread > 0) {
    return `Inconclusive: ${unread} process(es) could not be read. Run as their user, or as root.`;
  }
  // Without a policy, the rules about what was inherited pass over the same descriptors.
  const doubtful = reports.find(({ complete, descriptors }) =>
    policy ? !complete : descriptors.some(({ origin }) => origin === 'unknown'),
  );
  if (!doubtful) return undefined;
  const verdict = policy ? 'Inconclusive' : 'Not all was judged';
  const doubt = `${verdict}: it cannot be told whether some descriptors were inherited.`;
  if (!args.has('pid')) return `${doubt} Add --strict to count them as inherited.`;
  const whose = args.has('tree') ? `${reports[0]!.pid} --tree` : `${doubtful.pid}`;
  return (
    `${doubt} Add --strict, with a policy from "fdmode policy --pid ${whose}" of a healthy run, ` +
    'or --parent PID of its launcher.'
  );
}

function renderReport(
  { pid, descriptors, findings }: AuditReport,
  shared: SharedFinding[],
): string {
  const flagged = new Set(findings.map(({ fd }) => fd));
  const notable = descriptors.filter(
    ({ fd, origin }) => origin === 'stdio' || origin === 'inherited' || flagged.has(fd),
  );
  const firstSeenHere = shared.filter(({ pids }) => pids[0] === pid);
  return [
    renderTable(notable, ['kind', 'mode', 'origin']),
    ...firstSeenHere.map(renderFinding),
  ].join('\n\n');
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
  run(args) {
    const policy = policyFrom(args);
    const fails = parseFailOn(args);
    const judgingForShell = !args.has('pid');
    let shared: SharedFinding[] | undefined;
    const sharedAmong = (reports: AuditReport[]): SharedFinding[] =>
      (shared ??= args.has('tree')
        ? mergeShared(reports)
        : reports.flatMap((report) => mergeShared([report])));

    return reportEachProcess<AuditReport>(args, {
      report(table, descriptors) {
        const report = judge(table, descriptors, { policy, judgingForShell });
        report.ok = !report.findings.some(fails);
        return judgingForShell
          ? { ...report, descriptors: descriptors.filter(mayBePassed) }
          : report;
      },
      render: (report, all) => renderReport(report, sharedAmong(all)),
      conclude(reports, unread) {
        const doubt = doubtAbout(reports, unread, policy, args);
        const counts = renderCounts(sharedAmong(reports));
        return {
          text: doubt ? `${counts}\n${paint('yellow', doubt)}` : counts,
          keys: { complete: unread === 0 && reports.every(({ complete }) => complete) },
        };
      },
    });
  },
};
