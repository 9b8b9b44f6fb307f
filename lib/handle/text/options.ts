/** The text options, and the settings that they make for one reader or handle. */
import { constants } from 'node:buffer';
import { wrongType } from '../../core/errors';
import { requireBoolean, requireInteger, requireOneOf } from '../../core/validate';
import type { Codec } from './codec';
import { codecNamed, type EncodingLabel } from './labels';

/** What ends a record: a string, `''` for a blank line, `null` for nothing, or a length. */
export type RecordSeparator = string | number | null;

/**
 * How a handle turns bytes into text.
 *
 * An `encoding` that is given at the start of a source becomes the source's own, and one that is
 * given later holds for that call. A file that is read from the middle still goes by the BOM at its
 * start, and an empty file decides nothing. A handle keeps its encoding when `dup` points its
 * number at another file. From a slow source, `'auto'` awaits only the first line.
 */
export interface TextOptions {
  /**
   * Defaults to UTF-8, or to what a byte-order mark says, with a warning if that is misread.
   *
   * The code pages are those of `TextDecoder`, and need full ICU. `ungetc` and `Handle.memory` take
   * only ASCII text in them, so pass bytes. `'utf-16'` is refused since it names no byte order, and
   * ISO-2022-JP since its lines depend on earlier ones.
   *
   * For sequences of one or two bytes, Node 20.20 differs from glibc 2.36's `iconv` as follows.
   * Where a character is missing, convert the file with `iconv` first.
   * - `big5`: Hong Kong's 4,968 additions are invalid, twelve signs are read as look-alikes, and
   *   eight more sequences are accepted.
   * - `euc-kr`: the 8,824 characters that Windows added are invalid.
   * - `euc-jp`: NEC's and IBM's additions are accepted, and six signs are read as on Windows.
   * - `gbk` reads unassigned sequences as private-use characters. `gb18030` does so for six rare
   *   characters, and reads A3 A0 as a space.
   * - `windows-125x`, `windows-874`: unassigned bytes from 0x80 to 0x9F are controls, and
   *   `windows-1253` also accepts 0xAA.
   * - `macintosh` differs in two signs, and `x-mac-cyrillic` in one.
   */
  encoding?: EncodingLabel | undefined;
  /**
   * What becomes of bytes that are not valid: U+FFFD, or `ERR_FDMODE_ENCODING` with their line.
   *
   * With `'auto'`, giving it makes a stray byte in UTF-8 count as invalid, and not as Windows-1252.
   */
  invalid?: 'replace' | 'throw' | undefined;
  /** Lets LF, CRLF and CR each end a line, also between paragraphs. */
  newline?: 'any' | undefined;
  /** Drops a leading byte-order mark, and reads the encoding that it names. */
  stripBom?: boolean | undefined;
  /** Drops the separator from each record, and for `'\n'` a carriage return before it. */
  chomp?: boolean | undefined;
  /** Defaults to `'\n'`. */
  inputRecordSeparator?: RecordSeparator | undefined;
  /** The longest record, in bytes with its separator. Defaults to 64 MiB. */
  maxRecordLength?: number | undefined;
  /**
   * Leaves an unfinished last line unread, for following a file that grows.
   *
   * It does nothing when `inputRecordSeparator` is `null`.
   */
  completeLines?: boolean | undefined;
}

export const TEXT_OPTIONS = [
  'encoding',
  'invalid',
  'newline',
  'stripBom',
  'chomp',
  'inputRecordSeparator',
  'maxRecordLength',
  'completeLines',
] as const;

/**
 * What a leading byte-order mark does:
 * - `ignore`: nothing;
 * - `follow`: it sets the encoding, and stays in the text;
 * - `drop-wide`: it also leaves the text, unless it is UTF-8's, which Perl keeps;
 * - `drop`: it leaves the text, but a read of bytes has it;
 * - `drop-bytes`: it leaves those too.
 */
export type BomPolicy = 'ignore' | 'follow' | 'drop-wide' | 'drop' | 'drop-bytes';

export interface TextSettings {
  /** The options that were given, as against defaults. */
  given: TextOptions;
  /** What the `encoding` option asks for. `SourceEncoding` says what is used. */
  asked: Codec | 'auto' | undefined;
  bomPolicy: BomPolicy;
  anyNewline: boolean;
  chomp: boolean;
  separator: RecordSeparator;
  limit: number;
  completeLines: boolean;
}

export function checkSeparator(separator: unknown): RecordSeparator {
  if (typeof separator === 'number') return requireInteger('inputRecordSeparator', separator, 1);
  if (typeof separator === 'string' || separator === null) return separator;
  throw wrongType('inputRecordSeparator', 'a string, a length or null', separator);
}

/** No record can be longer than the longest string. */
export function checkLimit(limit: unknown): number {
  const asked = limit === Infinity ? limit : requireInteger('maxRecordLength', limit, 1);
  return Math.min(asked, constants.MAX_STRING_LENGTH);
}

function bomPolicyFor({ stripBom, encoding }: TextOptions, guessing: boolean): BomPolicy {
  if (stripBom !== undefined && requireBoolean('options.stripBom', stripBom)) return 'drop-bytes';
  if (guessing) return stripBom === false ? 'follow' : 'drop';
  return stripBom === undefined && encoding === undefined ? 'drop-wide' : 'ignore';
}

/** The text options among `options` that have a value. */
export function givenOptions(options: TextOptions): TextOptions {
  const given: Record<string, unknown> = {};
  for (const name of TEXT_OPTIONS) if (options[name] !== undefined) given[name] = options[name];
  return given;
}

/** Checked before anything is opened, so that a bad option never truncates a file. */
export function checkTextOptions(options: TextOptions): TextSettings {
  const given = givenOptions(options);
  const {
    encoding,
    invalid = 'replace',
    newline,
    chomp = false,
    inputRecordSeparator = '\n',
    maxRecordLength = 64 << 20,
    completeLines = false,
  } = given;
  const asked = encoding === undefined ? undefined : codecNamed(encoding);
  requireOneOf('options.invalid', invalid, ['replace', 'throw']);
  if (newline !== undefined) requireOneOf('options.newline', newline, ['any']);
  return {
    given,
    asked,
    bomPolicy: bomPolicyFor(given, asked === 'auto'),
    anyNewline: newline === 'any',
    chomp: requireBoolean('options.chomp', chomp),
    separator: checkSeparator(inputRecordSeparator),
    limit: checkLimit(maxRecordLength),
    completeLines: requireBoolean('options.completeLines', completeLines),
  };
}

/** The settings of `withInput` and `readLines`, whose text has no BOM unless it is asked for. */
export function checkInputOptions(options: TextOptions): TextSettings {
  const settings = checkTextOptions(options);
  if (options.stripBom === undefined) settings.bomPolicy = 'drop';
  return settings;
}

/** The settings for reading on from a handle that has `own`, with `options` taking precedence. */
export function overlay(own: TextSettings, options: TextOptions): TextSettings {
  return checkInputOptions({
    ...own.given,
    inputRecordSeparator: own.separator,
    maxRecordLength: own.limit,
    ...givenOptions(options),
  });
}
