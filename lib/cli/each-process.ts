/** What `list` and `audit` share: one report for this process, or one for each `--pid`. */
import { codeOf } from '../core/errors';
import type { ProcessDescriptor } from '../process/listed';
import { withDescendants } from '../process/program/tree';
import { requireProcfs } from '../process/table/access';
import { describeFully, readTable, requireOrigins, type Table } from '../process/table/table';
import { asPassed } from './as-passed';
import { type Arguments, ExitStatus, parseCount, parsePids } from './command';
import { complain, messageOf, paint, print, printJson } from './output';

interface ProcessReport {
  pid: number;
  ok?: boolean;
}

interface Failure {
  pid: number;
  error: { code: string | undefined; message: string };
}

type Reporting<Result> = (table: Table, describe: () => ProcessDescriptor[]) => Result;

/** A report or a failure for each process. */
export interface Outcomes<Result extends ProcessReport> {
  /** Whether more than one could have been asked for, which decides the form of the output. */
  several: boolean;
  processes: (Result | Failure)[];
  reports: Result[];
  unread: number;
}

/** The processes of `--pid`, each followed under `--tree` by its descendants other than this one. */
export function chosenProcesses(args: Arguments): number[] {
  const roots = parsePids(args);
  if (!args.has('tree')) return roots;
  requireProcfs('--tree');
  const members = roots.flatMap(withDescendants);
  return [...new Set(members)].filter((pid) => pid !== process.pid || roots.includes(pid));
}

/** Returns a function that reports on one process, or with `undefined` on what the shell passed. */
export function reporterFor<Result>(
  args: Arguments,
  report: Reporting<Result>,
): (pid: number | undefined) => Result {
  const roots = parsePids(args);
  const parent = args.has('parent') ? parseCount('parent', args.values('parent')[0]!) : undefined;
  return (pid) => {
    if (pid === undefined) requireOrigins();
    const isRoot = pid === undefined || roots.includes(pid);
    const table = readTable({ pid, parent: isRoot ? parent : undefined }, true);
    return report(table, () => {
      const descriptors = describeFully(table);
      return pid === undefined ? descriptors.map(asPassed) : descriptors;
    });
  };
}

export function readEachProcess<Result extends ProcessReport>(
  args: Arguments,
  reportOn: (pid: number | undefined) => Result,
): Outcomes<Result> {
  const roots = parsePids(args);
  const several = roots.length > 1 || args.has('tree');
  // One process that cannot be read does not hide the others.
  const attempt = (pid: number): (Result | Failure)[] => {
    try {
      return [reportOn(pid)];
    } catch (error) {
      // A worker may come and go.
      if (codeOf(error) === 'ESRCH' && !roots.includes(pid)) return [];
      complain(error);
      return [{ pid, error: { code: codeOf(error), message: messageOf(error) } }];
    }
  };
  const processes = several ? chosenProcesses(args).flatMap(attempt) : [reportOn(roots[0])];
  const reports = processes.filter((outcome): outcome is Result => !('error' in outcome));
  return { several, processes, reports, unread: processes.length - reports.length };
}

/** `keys` are further ones for the JSON of several processes. */
export function printOutcomes(
  args: Arguments,
  { several, processes, reports, unread }: Outcomes<ProcessReport>,
  render: () => string,
  keys?: object,
): ExitStatus {
  const negative = reports.some(({ ok }) => ok === false);
  if (args.has('json')) {
    printJson(several ? { ok: unread === 0 && !negative, ...keys, processes } : reports[0]!);
  } else if (reports.length > 0) {
    print(render());
  }
  if (unread > 0) return ExitStatus.failed;
  return negative ? ExitStatus.negative : ExitStatus.fine;
}

export function reportEachProcess<Result extends ProcessReport>(
  args: Arguments,
  { report, render }: { report: Reporting<Result>; render: (report: Result) => string },
): ExitStatus {
  const outcomes = readEachProcess(args, reporterFor(args, report));
  const withHeading = (one: Result): string =>
    outcomes.several ? `${paint('bold', `Process ${one.pid}`)}\n${render(one)}` : render(one);
  return printOutcomes(args, outcomes, () => outcomes.reports.map(withHeading).join('\n\n'));
}
