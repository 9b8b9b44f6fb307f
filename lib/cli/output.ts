/** Writing, without Node's stdio streams: they would make a shared pipe non-blocking. */
import { codeOf } from '../core/errors';
import { writeSome, writeText } from '../core/kernel/io';
import { cachedStat } from '../core/kernel/stat';
import { printable, printableJson } from '../core/escape';
import type { Mode } from '../core/mode';

const SCHEMA_VERSION = 1;
const JSON_BATCH = 64;
const COLOURS = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };
export type Colour = keyof typeof COLOURS;

type Described = { mode?: Mode | null };
type ModeTexts = Map<number, string>;

export const onTerminal: boolean = cachedStat(1).kind === 'tty';
const colourful = onTerminal && !process.env.NO_COLOR && process.env.TERM !== 'dumb';

export function paint(colour: Colour | undefined, text: string): string {
  return colour && colourful ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

export function lineWidth(): number {
  return (onTerminal && process.stdout.columns) || 80;
}

const encoder = new TextEncoder();
const encoded = new Uint8Array(1 << 16);

/** Through one buffer, since fresh memory for megabytes of output costs more than writing it. */
function writeOut(text: string): void {
  for (let at = 0; at < text.length;) {
    const { read, written } = encoder.encodeInto(text.slice(at), encoded);
    for (let done = 0; done < written;) done += writeSome(1, encoded, done, written - done, true);
    at += read;
  }
}

/** Stops quietly once the reader has left, as `head` does. */
function printPieces(pieces: Iterable<string>): void {
  try {
    for (const piece of pieces) {
      // A Windows console takes UTF-16, which only Node's stream sends it.
      if (onTerminal && process.platform === 'win32') process.stdout.write(piece);
      else writeOut(piece);
    }
  } catch (error) {
    if (codeOf(error) !== 'EPIPE' && codeOf(error) !== 'ECONNRESET') throw error;
  }
}

export function print(text: string): void {
  printPieces([`${text}\n`]);
}

/**
 * Half of a descriptor's JSON is its mode, and a listing has few different ones. So each is made
 * once, and put in where its number stands. No string can hold the key, for its bare quotes.
 */
function descriptorsJson(descriptors: Described[], modes: ModeTexts): string {
  const numbered = descriptors.map((descriptor) => {
    const { mode } = descriptor;
    if (!mode) return descriptor;
    if (!modes.has(mode.raw)) modes.set(mode.raw, `"mode":${JSON.stringify(mode)}`);
    return { ...descriptor, mode: mode.raw };
  });
  const json = printableJson(numbered).slice(1, -1);
  return json.replace(/"mode":(\d+)/g, (_, raw) => modes.get(Number(raw))!);
}

function* inBatches<Item>(items: Iterable<Item>): Iterable<Item[]> {
  const batch: Item[] = [];
  for (const item of items) if (batch.push(item) === JSON_BATCH) yield batch.splice(0);
  if (batch.length > 0) yield batch;
}

/** Descriptors go last and in batches, which is much faster than one string of many megabytes. */
function* jsonPieces({
  descriptors,
  ...rest
}: {
  descriptors?: Iterable<Described>;
}): Iterable<string> {
  const head = printableJson({ schemaVersion: SCHEMA_VERSION, ...rest });
  if (!descriptors) {
    yield `${head}\n`;
    return;
  }
  yield `${head.slice(0, -1)},"descriptors":[`;
  const modes: ModeTexts = new Map();
  let separator = '';
  for (const batch of inBatches(descriptors)) {
    yield separator + descriptorsJson(batch, modes);
    separator = ',';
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
