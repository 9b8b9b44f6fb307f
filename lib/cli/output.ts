/** Writing, without Node's stdio streams: they would make a shared pipe non-blocking. */
import { codeOf } from '../core/errors';
import { writeText } from '../core/kernel/io';
import { cachedStat } from '../core/kernel/stat';
import { printable, printableJson } from '../core/escape';

const SCHEMA_VERSION = 1;
const JSON_BATCH = 64;
const COLOURS = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };
export type Colour = keyof typeof COLOURS;

export const onTerminal: boolean = cachedStat(1).kind === 'tty';
const colourful = onTerminal && !process.env.NO_COLOR && process.env.TERM !== 'dumb';

export function paint(colour: Colour | undefined, text: string): string {
  return colour && colourful ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

export function lineWidth(): number {
  return (onTerminal && process.stdout.columns) || 80;
}

/** Stops quietly once the reader has left, as `head` does. */
function printPieces(pieces: Iterable<string>): void {
  try {
    for (const piece of pieces) {
      // A Windows console takes UTF-16, which only Node's stream sends it.
      if (onTerminal && process.platform === 'win32') process.stdout.write(piece);
      else writeText(1, piece);
    }
  } catch (error) {
    if (codeOf(error) !== 'EPIPE' && codeOf(error) !== 'ECONNRESET') throw error;
  }
}

export function print(text: string): void {
  printPieces([`${text}\n`]);
}

/** Descriptors go last and in batches, which is much faster than one string of many megabytes. */
function* jsonPieces({ descriptors, ...rest }: { descriptors?: object[] }): Iterable<string> {
  const head = printableJson({ schemaVersion: SCHEMA_VERSION, ...rest });
  if (!descriptors) {
    yield `${head}\n`;
    return;
  }
  yield `${head.slice(0, -1)},"descriptors":[`;
  for (let at = 0; at < descriptors.length; at += JSON_BATCH) {
    yield `${at > 0 ? ',' : ''}${printableJson(descriptors.slice(at, at + JSON_BATCH)).slice(1, -1)}`;
  }
  yield ']}\n';
}

export function toJsonLine(document: object): string {
  return [...jsonPieces(document)].join('');
}

export function printJson(document: object): void {
  printPieces(jsonPieces(document));
}

export function messageOf(error: unknown): string {
  return printable(error instanceof Error ? error.message : String(error));
}

export function complain(error: unknown, hint?: string): void {
  try {
    writeText(2, `fdmode: ${messageOf(error)}\n${hint ? `${hint}\n` : ''}`);
  } catch {
    // There is nowhere left to say it; the exit status still does.
  }
}
