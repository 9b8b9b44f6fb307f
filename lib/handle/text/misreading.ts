/** What to say when text is not what the settings take it for. */
import { fdmodeError } from '../../core/errors';
import type { Codec } from './codec';
import type { TextSettings } from './options';

/** A sign of misread text, and the option that mends it. */
export interface Misreading {
  sign: string;
  option: string;
}

const ITS_REAL_ENCODING =
  "its real encoding, such as 'windows-1250', 'windows-1251' or 'shift_jis'";

/** A line, or a record if they are not made of lines. */
export function describeLine({ separator }: TextSettings, line: number): string {
  const unit = separator === '\n' || separator === '' || separator === null ? 'line' : 'record';
  return `${unit} ${line}`;
}

/** `readsAs` is what the text around the byte seems to be, if the encoding was only assumed. */
export function invalidBytes(
  codec: Codec,
  place: string,
  byte: number,
  readsAs?: 'western' | 'other',
): Misreading {
  const hex = byte.toString(16).toUpperCase().padStart(2, '0');
  const replace = "invalid: 'replace' to read such bytes as U+FFFD";
  const encoding = readsAs === 'western' ? "encoding: 'windows-1252' or 'auto'" : ITS_REAL_ENCODING;
  return {
    sign: `is not valid ${codec.name} in ${place} (byte 0x${hex})`,
    option: readsAs ? `${encoding} (or ${replace})` : `its real encoding, or ${replace}`,
  };
}

export function wideWithoutBom(codec: Codec): Misreading {
  return {
    sign: `looks like ${codec.name}, but is read as UTF-8`,
    option: `encoding: '${codec.label}'${codec.unit === 2 ? " or 'auto'" : ''}`,
  };
}

export function inDoubt(place: string): Misreading {
  return {
    sign: `does not look like UTF-8 or Western text in Windows-1252 (${place}), so 'auto' may misread it`,
    option: ITS_REAL_ENCODING,
  };
}

export function misreadingError(name: string, { sign, option }: Misreading, line: number): Error {
  const message = `${name} ${sign}. That was left unread. Pass ${option}`;
  return fdmodeError('ERR_FDMODE_ENCODING', message, { line });
}

/** Line ends in a first record that should have ended it. */
export function missedLineEnds(settings: TextSettings, record: string): Misreading | undefined {
  const { separator, anyNewline } = settings;
  if (anyNewline || (separator !== '\n' && separator !== '')) return undefined;
  const option = "newline: 'any'";
  // UTF-16 that is read as UTF-8 has a NUL within each CRLF.
  if (/\r(?!\0{0,3}\n)/.test(record))
    return { sign: 'has CR line ends, which are not taken to end a line', option };
  if (separator === '' && /\n\0{0,3}\r\0{0,3}\n/.test(record))
    return { sign: 'has CRLF line ends, which are not taken to end a paragraph', option };
  return undefined;
}

export function warnOfMisreading(name: string, found: Misreading[]): void {
  const signs = found.map(({ sign }) => sign).join('. It also ');
  const options = found.map(({ option }) => option).join(', and ');
  process.emitWarning(`${name} ${signs}. Pass ${options}`, { code: 'FDMODE_TEXT_MISREAD' });
}
