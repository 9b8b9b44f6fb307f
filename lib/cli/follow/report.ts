/** The report of `follow`, as text or JSON. */
import { type Block, type Crossing, type FollowVerdict, HOWS } from '../../follow/judge/verdict';
import { renderCounts, renderParagraphs, wrapped } from '../findings';
import { toJsonLine } from '../output';
import { renderLines } from '../render';

const MOST_CROSSINGS = 12;
/** Each of these is something to mend. */
const MOST_ROWS_IN_A_BLOCK = 20;
const MOST_PARAGRAPHS = 16;
const MOST_BLOCKS = 10;
const MOST_BLOCKS_WITH_NOTES = 4;

const andMore = (count: number, noun = ''): string[] =>
  count > 0 ? [`and ${count} more${noun}, which --json lists`] : [];

function renderCrossings(crossings: Crossing[], most: number): string {
  const table = renderLines(
    crossings.slice(0, most).map((crossing) => ({ descriptor: crossing.descriptor, crossing })),
    ['fd', 'how', 'times', 'from', 'to'],
  );
  return [table, ...andMore(crossings.length - most)].join('\n');
}

const isNote = ({ severity }: Block): boolean => severity === 'info';
const showsRows = (block: Block): boolean => !isNote(block) && block.rows.length > 0;

function renderBlock(block: Block): string {
  const paragraphs = [...block.paragraphs];
  // The cure comes last, and must stay.
  const cut = paragraphs.splice(MOST_PARAGRAPHS / 2, paragraphs.length - MOST_PARAGRAPHS);
  if (cut.length > 0) paragraphs.splice(MOST_PARAGRAPHS / 2, 0, ...andMore(cut.length));
  const stacks = block.stacks.map((line) => (line.startsWith(' ') ? `  ${line}` : wrapped(line)));
  const fixes = paragraphs.splice(paragraphs.findIndex((one) => one.startsWith('Fix')));
  const text = [
    renderParagraphs(block, paragraphs),
    ...stacks,
    ...fixes.map((paragraph) => wrapped(`${paragraph}.`)),
  ].join('\n');
  return showsRows(block) ? `${renderCrossings(block.rows, MOST_ROWS_IN_A_BLOCK)}\n${text}` : text;
}

function renderSummary({ complete, execs, findings, crossings }: FollowVerdict): string {
  const followed = `Followed ${execs} exec${execs === 1 ? '' : 's'}`;
  const crossed = crossings.length === 0 && execs > 0 ? ', and only stdio crossed' : '';
  const summary = `${followed}${complete ? crossed : ', but not all could be seen'}.`;
  return `${summary} ${renderCounts(findings)}`;
}

/** `lastSentences` stand just above the counts. */
export function renderText(verdict: FollowVerdict, lastSentences: string[]): string {
  const { crossings } = verdict;
  const blocks = verdict.toBlocks();
  const shown = blocks.filter(
    (block, at) => at < (isNote(block) ? MOST_BLOCKS_WITH_NOTES : MOST_BLOCKS),
  );
  const parts = [
    ...shown.map(renderBlock),
    ...andMore(blocks.length - shown.length, ' blocks of findings'),
  ];
  // With no leak to mend, there is room to show what did cross.
  if (crossings.length > 0 && !blocks.some(showsRows)) {
    const leaksFirst = crossings.toSorted((a, b) => HOWS.indexOf(b.how) - HOWS.indexOf(a.how));
    parts.unshift(renderCrossings(leaksFirst, MOST_CROSSINGS));
  }
  const last = [
    ...lastSentences.map((sentence) => wrapped(`${sentence}.`, '')),
    renderSummary(verdict),
  ];
  return `${[...parts, last.join('\n')].join('\n\n')}\n`;
}

export function renderJson(verdict: FollowVerdict, ok: boolean, status: number | null): string {
  const { complete, execs, findings, crossings, programs } = verdict;
  const running = verdict.running.map(({ pid }) => pid);
  return toJsonLine({ ok, complete, status, execs, findings, crossings, programs, running });
}
