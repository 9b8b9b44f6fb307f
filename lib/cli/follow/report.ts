/** The report of `follow`, as text or JSON. */
import { type Crossing, type FollowVerdict, HOWS } from '../../follow/judge/verdict';
import { renderCounts, renderFinding } from '../findings';
import { toJsonLine } from '../output';
import { renderLines } from '../render';

const MOST_ROWS = 12;

export interface FollowReport extends FollowVerdict {
  ok: boolean;
  status: number | null;
}

/** The leaks first. */
function renderCrossings(crossings: Crossing[]): string {
  const rank = ({ how }: Crossing): number => -HOWS.indexOf(how);
  const shown = crossings.toSorted((a, b) => rank(a) - rank(b)).slice(0, MOST_ROWS);
  const table = renderLines(
    shown.map((crossing) => ({ descriptor: crossing.descriptor, crossing })),
    ['fd', 'how', 'times', 'from', 'to'],
  );
  const more = crossings.length - shown.length;
  return more > 0 ? `${table}\nand ${more} more, which --json lists` : table;
}

function renderSummary({ complete, execs, findings, crossings }: FollowReport): string {
  const followed = `Followed ${execs} exec${execs === 1 ? '' : 's'}`;
  const crossed = crossings.length === 0 && execs > 0 ? ', and only stdio crossed' : '';
  const summary = `${followed}${complete ? crossed : ', but not all could be seen'}.`;
  return `${summary} ${renderCounts(findings)}`;
}

export function renderFollowReport(report: FollowReport, asJson: boolean): string {
  if (asJson) {
    const crossings = report.crossings.map((crossing) => ({ ...crossing, names: undefined }));
    return toJsonLine({ ...report, crossings });
  }
  const blocks = report.findings.map((finding) => renderFinding({ ...finding, pids: [] }));
  if (report.crossings.length > 0) blocks.unshift(renderCrossings(report.crossings));
  return `${[...blocks, renderSummary(report)].join('\n\n')}\n`;
}
