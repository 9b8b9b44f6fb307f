/** The report of `follow`, as text or JSON. It never goes to stdout, which is the command's. */
import { stripVTControlCharacters } from 'node:util';
import { binding } from '../../core/addon/binding';
import { codeOf } from '../../core/errors';
import { writeSome } from '../../core/kernel/io';
import { cachedStat } from '../../core/kernel/stat';
import { type Crossing, type FollowVerdict, HOWS } from '../../follow/judge/events';
import { renderCounts, renderFinding } from '../findings';
import { toJsonLine } from '../output';
import { renderLines } from '../render';

const MOST_ROWS = 12;
/** A pipe that has any room takes this much without waiting. */
const PIPE_BUF = 4096;
const POLL_MS = 10;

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

/** Whether writing the report may have to wait for its reader. */
export function mayStall(fd: number, text: string): boolean {
  if (cachedStat(fd).kind === 'file') return false;
  return Buffer.byteLength(text) > PIPE_BUF || binding.poll(fd, 1, 0) === 0;
}

/** Calls `serve` while it waits, since a slow reader must not hold the traced processes up. */
export function writeReport(fd: number, text: string, serve: () => void): void {
  const bytes = Buffer.from(cachedStat(fd).kind === 'tty' ? text : stripVTControlCharacters(text));
  try {
    for (let done = 0; done < bytes.length;) {
      serve();
      if (binding.poll(fd, 1, POLL_MS) === 0) continue;
      done += writeSome(fd, bytes, done, Math.min(bytes.length - done, PIPE_BUF), true);
    }
  } catch (error) {
    if (codeOf(error) !== 'EPIPE' && codeOf(error) !== 'ECONNRESET') throw error;
  }
}
