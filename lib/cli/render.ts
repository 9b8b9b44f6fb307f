/** One table of columns, from which `list`, `audit`, `show`, `watch` and `who` pick theirs. */
import type { Crossing } from '../follow/judge/verdict';
import type { Origin, ProcessDescriptor } from '../process/listed';
import { type Colour, lineWidth, onTerminal, paint } from './output';

/** What a row can show. A column whose field is absent is blank. */
export interface Line {
  descriptor?: ProcessDescriptor;
  pid?: number;
  user?: string;
  command?: string;
  lock?: string;
  /** How it is held, where that is not by a descriptor. */
  use?: string;
  /** In place of the descriptor's own. */
  target?: string;
  diskBytes?: number | null;
  added?: number;
  count?: number;
  crossing?: Crossing;
  /** Further lines, to stand under the row. */
  notes?: string[];
}

interface Column {
  title: string;
  right?: boolean;
  text(line: Line): string;
  colour?(line: Line): Colour | undefined;
}

/** One long cell should not push every row off a terminal. A pipe has room for far more. */
const WIDEST_PADDING = onTerminal ? 48 : 1000;

const ORIGIN_COLOURS: { [Key in Origin]?: Colour } = {
  inherited: 'cyan',
  runtime: 'dim',
  unknown: 'yellow',
};

export function targetText({ target, deleted, error }: ProcessDescriptor): string {
  // The mark leads, so that no file name can pass for it.
  if (error) return `(${error.code}) ${target}`;
  return deleted ? `(deleted) ${target}` : target;
}

export function sizeText(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 5);
  return power === 0 ? `${bytes}` : `${(bytes / 1024 ** power).toFixed(1)}${' KMGTP'[power]}`;
}

function ofDescriptor(text: (descriptor: ProcessDescriptor) => string): Column['text'] {
  return ({ descriptor }) => (descriptor ? text(descriptor) : '');
}

function withWatches(descriptor: ProcessDescriptor): string {
  const watches = descriptor.kind === 'inotify' ? descriptor.inotify.watches : null;
  return watches === null
    ? targetText(descriptor)
    : `${targetText(descriptor)} (watches: ${watches})`;
}

const yesOrNo = (flag: boolean): string => (flag ? 'yes' : 'no');

const COLUMNS = {
  pid: { title: 'PID', right: true, text: ({ pid }) => `${pid}` },
  fd: { title: 'FD', right: true, text: ({ descriptor, use }) => `${descriptor?.fd ?? use}` },
  kind: { title: 'KIND', text: ofDescriptor(({ kind }) => kind) },
  mode: { title: 'MODE', text: ofDescriptor(({ mode }) => String(mode ?? '?')) },
  origin: {
    title: 'ORIGIN',
    text: ofDescriptor(({ origin }) => origin),
    colour: ({ descriptor }) => descriptor && ORIGIN_COLOURS[descriptor.origin],
  },
  cloexec: {
    title: 'CLOEXEC',
    text: ofDescriptor(({ cloexec }) => (cloexec === null ? '?' : yesOrNo(cloexec))),
  },
  disk: {
    title: 'DISK',
    right: true,
    text: ({ diskBytes }) => {
      if (diskBytes === undefined) return '';
      return diskBytes === null ? '?' : sizeText(diskBytes);
    },
  },
  user: { title: 'USER', text: ({ user = '' }) => user },
  lock: { title: 'LOCK', text: ({ lock = '' }) => lock },
  command: { title: 'COMMAND', text: ({ command = '' }) => command },
  added: { title: 'GROWTH', right: true, text: ({ added }) => (added ? `+${added}` : '') },
  count: { title: 'OPEN', right: true, text: ({ count }) => `${count ?? ''}` },
  how: {
    title: 'HOW',
    text: ({ crossing }) => crossing?.how ?? '',
    colour: ({ crossing }) => (crossing?.how === 'leaked' ? 'yellow' : undefined),
  },
  times: { title: 'COUNT', right: true, text: ({ crossing }) => `${crossing?.count ?? ''}` },
  from: { title: 'FROM', text: ({ crossing }) => crossing?.from.name ?? '' },
  to: { title: 'TO', text: ({ crossing }) => crossing?.to.name ?? '' },
  target: { title: 'TARGET', text: (line) => line.target ?? ofDescriptor(withWatches)(line) },
} satisfies Record<string, Column>;

export type ColumnName = keyof typeof COLUMNS;

/** Aligned rows with no heading. The last column is the target. */
export function renderBareLines(lines: Line[], names: ColumnName[]): string[] {
  const columns = names.map((name) => {
    const column: Column = COLUMNS[name];
    const texts = lines.map((line) => column.text(line));
    const width = texts.reduce((most, { length }) => Math.max(most, length), 0);
    return texts.map((text) => (column.right ? text.padStart(width) : text.padEnd(width)));
  });
  return lines.map((line, at) =>
    [...columns.map((texts) => texts[at]), COLUMNS.target.text(line)].join('  '),
  );
}

/** The chosen columns, and last the target, which is never cut short. */
export function renderLines(lines: Iterable<Line>, names: ColumnName[]): string {
  // Only the text of a line is kept, so that the descriptors of a long listing can die young.
  const columns = names.map((name) => {
    const column: Column = COLUMNS[name];
    const colours: (Colour | undefined)[] = [];
    return { column, texts: [] as string[], colours, width: column.title.length };
  });
  const targets: string[] = [];
  const notes: (string[] | undefined)[] = [];
  for (const line of lines) {
    columns.forEach((cells) => {
      const text = cells.column.text(line);
      cells.texts.push(text);
      cells.colours.push(cells.column.colour?.(line));
      cells.width = Math.min(Math.max(cells.width, text.length), WIDEST_PADDING);
    });
    targets.push(COLUMNS.target.text(line));
    notes.push(line.notes?.length ? line.notes : undefined);
  }

  const pad = ({ column, width }: (typeof columns)[number], text: string): string =>
    column.right ? text.padStart(width) : text.padEnd(width);
  const header = columns.map((cells) => pad(cells, cells.column.title)).join('  ');
  // In a pipe every row stays one line, for grep.
  const room = onTerminal ? lineWidth() - header.length - 2 : Infinity;
  const nextLine = `\n${' '.repeat(columns[0]!.width + 4)}`;

  const rows = targets.map((target, at) => {
    const painted = columns.map((cells) => paint(cells.colours[at], pad(cells, cells.texts[at]!)));
    const row = painted.join('  ') + (target.length > room ? nextLine : '  ') + target;
    return notes[at] ? [row, ...notes[at]].join(nextLine) : row;
  });
  return [paint('bold', `${header}  ${COLUMNS.target.title}`)].concat(rows).join('\n');
}

export function unreadableText(count: number): string {
  const processes = count === 1 ? '1 process' : `${count} processes`;
  const power = process.geteuid?.() === 0 ? 'with CAP_SYS_PTRACE' : 'as root';
  return `${processes} could not be read, so there may be other holders. Run ${power} to see all`;
}

function peerNotes(descriptor: ProcessDescriptor): string[] {
  const { peers, kind } = descriptor;
  if (peers === undefined) return [];
  if (peers === null) return ['its other end cannot be seen'];
  if (kind === 'socket' && !descriptor.socket.connected) return [];
  if (peers.length === 0) return ['no holder of its other end was found'];
  return peers.map(({ pid, fd, mode, command }) => {
    let role = mode?.writable ? 'written by' : 'read by';
    if (kind === 'socket' || !mode || mode.rdwr) role = 'other end in';
    return `${role} ${pid}, descriptor ${fd}: ${command}`;
  });
}

/** A process's descriptors, each with its number first. */
export function renderTable(descriptors: Iterable<ProcessDescriptor>, names: ColumnName[]): string {
  function* lines(): Iterable<Line> {
    for (const descriptor of descriptors) yield { descriptor, notes: peerNotes(descriptor) };
  }
  return renderLines(lines(), ['fd', ...names]);
}
