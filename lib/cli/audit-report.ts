/** An audit as text that fits a screen: what is alike is said once. */
import { type AuditReport, worstFirst } from '../audit/rules/report';
import { printable } from '../core/escape';
import { groupBy } from '../core/group-by';
import { type Members, sortByTarget } from '../process/grouping/by-target';
import { isListener, type ProcessDescriptor } from '../process/listed';
import type { Arguments } from './command';
import type { Outcomes } from './each-process';
import {
  mergeShared,
  renderCounts,
  renderFinding,
  renderPids,
  type SharedFinding,
  wrapped,
} from './findings';
import { onTerminal, paint } from './output';
import { type Line, renderLines, targetText } from './render';

/** A table is grouped beyond the first of these, and cut short beyond the second. */
const MOST_PLAIN_ROWS = 10;
const MOST_ROWS = 20;
const FEWEST_OF_A_DIRECTORY = 4;
const MOST_FINDINGS_OF_A_RULE = 5;

type Unjudged = ReadonlySet<ProcessDescriptor>;

/** What the rules passed over. */
export interface Gaps {
  unjudged: Set<ProcessDescriptor>;
  /** The threads that have a table of their own. */
  threads: Set<number>;
}

const counted = (count: number, one: string, many: string): string =>
  `${count} ${count === 1 ? one : many}`;

function partition<Item>(items: Item[], keyOf: (item: Item) => unknown): Item[][] {
  return [...groupBy(items, keyOf).values()];
}

/** What a file or a Unix listener shares with the others of its directory. */
function directoryPatternOf({ target, members: [first] }: Members): string | undefined {
  const directory = target.slice(0, target.lastIndexOf('/') + 1);
  if (first!.kind === 'file') return `${directory}*`;
  return directory && isListener(first!) ? `${directory}* (listening)` : undefined;
}

/** Makes one group of those that are many, and have only their directory in common. */
function byDirectory(groups: Members[]): Members[] {
  return partition(groups, (one) => directoryPatternOf(one) ?? one).flatMap((part) => {
    if (part.length < FEWEST_OF_A_DIRECTORY) return part;
    return [
      { target: directoryPatternOf(part[0]!)!, members: part.flatMap(({ members }) => members) },
    ];
  });
}

function groupedLines(descriptors: ProcessDescriptor[]): Line[] {
  const alike = partition(descriptors, ({ kind, mode, origin, deleted }) =>
    [kind, mode, origin, deleted].join(),
  ).map((part) => [...sortByTarget(part).values()]);
  const groups = alike.flat().length > MOST_ROWS ? alike.flatMap(byDirectory) : alike.flat();
  return groups.map(({ target, members }) => {
    const descriptor = members[0]!;
    if (members.length === 1) return { descriptor };
    return {
      descriptor,
      target: `${targetText({ ...descriptor, target })} (${members.length} open)`,
    };
  });
}

function renderRows(lines: Line[], pid: number): string {
  // A stray listener is what a reader must not miss.
  const rank = ({ descriptor }: Line): number => Number(isListener(descriptor!));
  const shown = lines.toSorted((a, b) => rank(b) - rank(a)).slice(0, MOST_ROWS);
  shown.sort((a, b) => a.descriptor!.fd - b.descriptor!.fd);
  const table = renderLines(shown, ['fd', 'kind', 'mode', 'origin']);
  const hidden = lines.length - shown.length;
  return hidden > 0
    ? `${table}\nand ${hidden} more, which "fdmode list --pid ${pid}" shows`
    : table;
}

function notableOf(
  { descriptors, findings }: AuditReport,
  unjudged: Unjudged,
): ProcessDescriptor[] {
  const flagged = new Set(findings.map(({ fd }) => fd));
  return descriptors.filter(
    (one) => one.fd <= 2 || one.origin === 'inherited' || flagged.has(one.fd) || unjudged.has(one),
  );
}

function renderOwnTable(report: AuditReport, unjudged: Unjudged): string {
  const notable = notableOf(report, unjudged);
  const isPlain = ({ fd }: ProcessDescriptor): boolean =>
    fd <= 2 || notable.length <= MOST_PLAIN_ROWS;
  const plain = notable.filter(isPlain).map((descriptor) => ({ descriptor }));
  return renderRows(
    [...plain, ...groupedLines(notable.filter((one) => !isPlain(one)))],
    report.pid,
  );
}

/** One table for each program, without what the main process holds too. */
function renderDescendants([main, ...descendants]: AuditReport[], unjudged: Unjudged): string[] {
  const fileOf = ({ kind, dev, ino, mode }: ProcessDescriptor): string =>
    `${kind} ${dev}:${ino} ${mode?.access}`;
  const mains = new Set(main!.descriptors.map(fileOf));
  return partition(descendants, ({ process }) => process.executable).map((reports) => {
    const { pid, process } = reports[0]!;
    const program = printable(process.executable?.split('/').at(-1) ?? process.command);
    const pids = renderPids(reports.map((report) => report.pid));
    const title = paint(
      'bold',
      `${reports.length > 1 ? 'Processes' : 'Process'} ${pids} (${program})`,
    );
    const further = reports
      .flatMap((report) => notableOf(report, unjudged))
      .filter((one) => one.origin !== 'stdio' && !mains.has(fileOf(one)));
    if (further.length === 0) return `${title}: nothing more to show`;
    return `${title}, beyond that\n${renderRows(groupedLines(further), pid)}`;
  });
}

/** `main` is the process that needs no naming. */
function renderFindings(findings: SharedFinding[], main: number): string[] {
  const sorted = findings.toSorted(worstFirst);
  const kinds = partition(sorted, ({ severity, rule }) => `${severity} ${rule}`);
  const hidden = new Set(kinds.flatMap((kind) => kind.slice(MOST_FINDINGS_OF_A_RULE)));
  const texts = sorted
    .filter((finding) => !hidden.has(finding))
    .map((finding) => {
      const [pid] = finding.pids;
      const where = pid === main ? '' : `In process ${pid}: `;
      return renderFinding({ ...finding, message: where + finding.message });
    });
  if (hidden.size === 0) return texts;
  const more = partition([...hidden], ({ rule }) => rule).map(
    (part) => `${part.length} ${part[0]!.rule}`,
  );
  return [...texts, wrapped(`There are more, which --json lists: ${more.join(', ')}.`, '')];
}

/** What was and was not judged, and the next step. */
function describeCoverage(
  { reports, unread }: Outcomes<AuditReport>,
  { unjudged, threads }: Gaps,
  hasPolicy: boolean,
  args: Arguments,
): string | undefined {
  if (unread > 0) {
    const processes = counted(unread, 'process', 'processes');
    return `Inconclusive: ${processes} could not be read. Run as their user, or as root.`;
  }
  if (threads.size > 0) {
    const tables = counted(threads.size, "thread's own table was", "threads' own tables were");
    return `Inconclusive: ${tables} not judged. Add "--pid ${[...threads].join()}" to audit that too.`;
  }
  const all = reports.flatMap(({ descriptors }) => descriptors);
  const doubtful = all.filter((descriptor) => unjudged.has(descriptor)).length;
  const among = reports.length > 1 ? ` in ${reports.length} processes` : '';
  const total = `${counted(all.length, 'descriptor', 'descriptors')}${among}`;
  if (doubtful === 0) return args.has('pid') ? `Judged all of ${total}.` : undefined;

  const doubt = `${all.length - doubtful} of ${total}. Whether the other ${doubtful === 1 ? 'one was' : `${doubtful} were`} inherited cannot be seen now.`;
  const { pid } = reports.find(
    ({ descriptors }) => args.has('tree') || descriptors.some((one) => unjudged.has(one)),
  )!;
  const learn = `"fdmode policy --pid ${pid}${args.has('tree') ? ' --tree' : ''}"`;
  let next = `To find out, start it with "fdmode follow -- COMMAND", or check a healthy run's policy from ${learn}.`;
  if (hasPolicy)
    next = `Add --strict, with a policy from ${learn} of a healthy run, or --parent PID of its launcher.`;
  if (!args.has('pid')) next = 'Add --strict to count them as inherited.';
  return `${hasPolicy ? 'Inconclusive: judged' : 'Judged'} ${doubt} ${next}`;
}

/** In a pipe it is one line, so that `tail -1` has all of it. */
function renderCoverage(text: string): string {
  const colour = text.startsWith('Inconclusive') ? 'yellow' : undefined;
  return paint(colour, onTerminal ? wrapped(text, '') : text);
}

/** Under `--tree`, each of the given processes with its descendants. Otherwise each alone. */
function familiesOf(reports: AuditReport[], args: Arguments): AuditReport[][] {
  const mainOf = new Map<number, number>();
  return partition(reports, ({ pid, process }) => {
    const main = args.has('tree') ? (mainOf.get(process.ppid) ?? pid) : pid;
    mainOf.set(pid, main);
    return main;
  });
}

export function renderAudit(
  outcomes: Outcomes<AuditReport>,
  gaps: Gaps,
  hasPolicy: boolean,
  args: Arguments,
): string {
  const { unjudged } = gaps;
  const families = familiesOf(outcomes.reports, args);
  const findings = families.map(mergeShared);
  const blocks = families.flatMap((family, at) => {
    const main = family[0]!;
    const heading = outcomes.several ? `${paint('bold', `Process ${main.pid}`)}\n` : '';
    return [
      heading + renderOwnTable(main, unjudged),
      ...renderDescendants(family, unjudged),
      ...renderFindings(findings[at]!, main.pid),
    ];
  });
  const coverage = describeCoverage(outcomes, gaps, hasPolicy, args);
  const counts = renderCounts(findings.flat());
  return [...blocks, coverage ? `${counts}\n${renderCoverage(coverage)}` : counts].join('\n\n');
}
