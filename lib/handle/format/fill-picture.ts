/** Fills a picture with values, giving the text that Perl's `formline` does. */
import { fdmodeError } from '../../core/errors';
import type { Field, PictureLine } from './picture';
import { sprintf } from './printf';

/** The values of one `write`. A `^` field leaves here what it did not use. */
export interface Values {
  get(name: string): unknown;
  set(name: string, rest: string): void;
}

type FieldOf<Type> = Extract<Field, { type: Type }>;

/** The line being built. */
interface OutputLine {
  text: string;
  hasContent: boolean;
  /** Whether a `^` field took anything, without which `~~` would never end. */
  advanced: boolean;
  breaks: string;
  breaksAtSpace: boolean;
}

/* eslint-disable no-control-regex */
const CONTROL = /[\x00-\x1f\x7f]/;
const CONTROLS = /[\x00-\x1f\x7f]/g;
/* eslint-enable no-control-regex */
const SPACE = /[ \t-\r]/;
const LEADING_SPACE = /^[ \t-\r]+/;

function textOf(value: unknown): string {
  // eslint-disable-next-line @typescript-eslint/no-base-to-string -- any value may be printed
  return String(value ?? '');
}

/** How many characters an `@` field shows. */
function measurePlain(characters: string[], width: number, line: OutputLine): number {
  let size = 0;
  for (const character of characters) {
    if (size === width || character === '\n') break;
    if (!CONTROL.test(character)) line.hasContent = true;
    size++;
  }
  return size;
}

/** How many characters a `^` field shows: up to a carriage return, or the last break that fits. */
function measureWrapped(characters: string[], width: number, line: OutputLine): number {
  let lastBreak: number | undefined;
  for (const [size, character] of characters.entries()) {
    if (SPACE.test(character)) {
      if (character === '\r') return size;
      if (line.breaksAtSpace) lastBreak = size;
    } else if (size < width) {
      if (line.breaks.includes(character)) lastBreak = size + 1;
      if (!CONTROL.test(character)) line.hasContent = true;
    }
    if (size === width) return lastBreak ?? size;
  }
  return characters.length;
}

/** Writes `...` over the end of the line, as near to its last word as it can go. */
function markMore(line: OutputLine): void {
  const characters = [...line.text];
  let at = characters.length - 3;
  if (line.text.endsWith('   ')) while (at > 0 && ' \t'.includes(characters[at - 1]!)) at--;
  characters.splice(at, 3, '...');
  line.text = characters.join('');
}

/** Returns what is left of the value. */
function fillText(
  { width, align, consumes, ellipsis }: FieldOf<'text'>,
  value: string,
  line: OutputLine,
): string {
  // Two units make a character at most, so this is enough to decide on.
  const characters = [...value.slice(0, width * 2 + 4)];
  const size = (consumes ? measureWrapped : measurePlain)(characters, width, line);
  const shown = characters.slice(0, size).join('');
  const spare = width - size;
  const before = align === '>' ? spare : align === '|' ? spare >> 1 : 0;
  line.text += ' '.repeat(before) + shown.replace(CONTROLS, ' ') + ' '.repeat(spare - before);

  const rest = value.slice(shown.length);
  const trimmed = line.breaksAtSpace ? rest.replace(LEADING_SPACE, '') : rest;
  if (ellipsis && trimmed !== '') markMore(line);
  return trimmed;
}

function fillLines({ consumes }: FieldOf<'lines'>, value: string, line: OutputLine): string {
  if (value !== '') line.hasContent = true;
  if (consumes) line.breaksAtSpace = false;
  const end = consumes ? value.indexOf('\n') : value.endsWith('\n') ? value.length - 1 : -1;
  line.text += end < 0 ? value : value.slice(0, end);
  return end < 0 ? '' : value.slice(end + 1);
}

function fillNumber(
  { width, decimals, zeros, consumes }: FieldOf<'number'>,
  value: unknown,
  line: OutputLine,
): void {
  if (consumes && (value === undefined || value === null)) {
    line.text += ' '.repeat(width);
    return;
  }
  line.hasContent = true;
  const flags = `${decimals === undefined ? '' : '#'}${zeros ? '0' : ''}`;
  const numeric = (value ?? '') === '' ? 0 : value;
  const text = sprintf(`%${flags}*.*f`, [width, decimals ?? 0, numeric]);
  line.text += text.length > width ? '#'.repeat(width) : text;
}

function fillLine(parts: PictureLine['parts'], values: Values, breaks: string): OutputLine {
  const line: OutputLine = {
    text: '',
    hasContent: false,
    advanced: false,
    breaks,
    breaksAtSpace: breaks.includes(' '),
  };
  for (const part of parts) {
    if (typeof part === 'string') line.text += part;
    else if (part.type === 'number') fillNumber(part, values.get(part.name), line);
    else {
      const value = textOf(values.get(part.name));
      const rest =
        part.type === 'text' ? fillText(part, value, line) : fillLines(part, value, line);
      if (!part.consumes) continue;
      values.set(part.name, rest);
      line.advanced ||= rest.length < value.length;
    }
  }
  return line;
}

export function fillPicture(picture: PictureLine[], values: Values, breaks: string): string {
  let output = '';
  for (const { parts, optional, repeats } of picture) {
    for (let again = true; again; again = repeats) {
      const { text, hasContent, advanced } = fillLine(parts, values, breaks);
      if (optional && !hasContent) break;
      if (repeats && !advanced) {
        throw fdmodeError(
          'ERR_FDMODE_FORMAT',
          'A ~~ line would repeat for ever: it has a field that never empties. Use ^ text fields in it',
        );
      }
      let end = text.length;
      while (text[end - 1] === ' ') end--;
      output += `${text.slice(0, end)}\n`;
    }
  }
  return output;
}
