/** Writing, without Node's stdio streams: they would make a shared pipe non-blocking. */
import { codeOf } from '../core/errors';
import { writeSome } from '../core/io';
import { fstat } from '../core/stat';
import { printable, printableJson } from '../core/text';

const SCHEMA_VERSION = 1;
const COLOURS = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };
export type Colour = keyof typeof COLOURS;

export const onTerminal: boolean = fstat(1).kind === 'tty';
const colourful = onTerminal && !process.env.NO_COLOR && process.env.TERM !== 'dumb';

export function paint(colour: Colour | undefined, text: string): string {
  return colour && colourful ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

export function lineWidth(): number {
  return (onTerminal && process.stdout.columns) || 80;
}

function writeLine(fd: number, text: string): void {
  const bytes = Buffer.from(`${text}\n`);
  for (let done = 0; done < bytes.length;) done += writeSome(fd, bytes, done, bytes.length - done);
}

/** Does nothing once the reader has left, as `head` does. */
export function print(text: string): void {
  try {
    // A Windows console takes UTF-16, which only Node's stream sends it.
    if (onTerminal && process.platform === 'win32') process.stdout.write(`${text}\n`);
    else writeLine(1, text);
  } catch (error) {
    if (codeOf(error) !== 'EPIPE' && codeOf(error) !== 'ECONNRESET') throw error;
  }
}

export function printJson(document: object): void {
  print(printableJson({ schemaVersion: SCHEMA_VERSION, ...document }));
}

export function messageOf(error: unknown): string {
  return printable(error instanceof Error ? error.message : String(error));
}

export function complain(error: unknown, hint?: string): void {
  try {
    writeLine(2, `fdmode: ${messageOf(error)}${hint ? `\n${hint}` : ''}`);
  } catch {
    // There is nowhere left to say it; the exit status still does.
  }
}
