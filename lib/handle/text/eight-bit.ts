/**
 * How `'auto'` tells UTF-8 from Windows-1252. It weighs one record at a time, with those before
 * it, so the result does not depend on where a read ends.
 */
import { isAscii, isUtf8 } from 'node:buffer';
import { WINDOWS_1252, windowsPointOf } from './code-pages';
import { type Codec, NOT_ASCII, TextBuilder, UTF8, validUtf8Length } from './codec';
import { oddnessOf, UNLIKELY_WORD } from './western';

/** So many more signs of one encoding than of the other settle it. */
const ENOUGH = 16;
/** One impossible word, or two unlikely ones. */
const DOUBTFUL = 2.5;
/**
 * Western words lower the sum of oddness, but only this far below 0, so that later odd words still
 * count.
 */
const MOST_CREDIT = 30;
/** Judging a word is slow, so beyond this many stray bytes only a sample is judged. */
const ALL_JUDGED = 4096;
const LONGEST_WORD = 64;
const NOT_WESTERN = new RegExp(WINDOWS_1252.foreign!, 'gu');

const isCapital = (byte = 0): boolean => byte >= 0x41 && byte <= 0x5a;
const isSmall = (byte = 0): boolean => byte >= 0x61 && byte <= 0x7a;
const isInWord = (byte: number): boolean => byte >= 0x80 || isSmall(byte | 0x20);
const isContinuation = (byte = 0): boolean => byte >> 6 === 2;
const isSequenceAt = (span: Buffer, at: number): boolean =>
  at < span.length && validUtf8Length(span, at, span.length) > 1;

/** The bytes of `…’”»` and the no-break space, which may end a word. */
const CLOSING = [0x85, 0x92, 0x94, 0xbb, 0xa0];
/** And those of `“«–—šž`. */
const FOLLOWING = [...CLOSING, 0x93, 0xab, 0x96, 0x97, 0x9a, 0x9e];

/** Whether a valid UTF-8 sequence could as well be Windows-1252, as in `CAFÉ’S` or `Fuß“`. */
function couldBeWestern(span: Buffer, at: number, length: number): boolean {
  const lead = span[at]!;
  const followsSequence = isContinuation(span[at - 1]) && span[at - 2]! >= 0x80;
  if (lead === 0xc2 || followsSequence || isSequenceAt(span, at + length)) return false;
  if (length > 2) return span.subarray(at + 1, at + length).every((b) => FOLLOWING.includes(b));
  const inCapitals = isCapital(span[at - 1]) && isCapital(span[at - 2]);
  if (lead === 0xc3) return inCapitals && CLOSING.includes(span[at + 1]!);
  return lead === 0xdf || inCapitals || !(isSmall(span[at - 1]) || isSmall(span[at + 2]));
}

/** Those of them that are Western when nothing else tells, as seen in Latin-1. */
const LIKELY_WESTERN = /[A-Z]{2}[ÉÓÖÜ]|[a-z]ß|[a-z][àèé][\x85\xa0]/;

/** UTF-8, with any other byte read as Windows-1252. If `base` is that, so is what could be. */
function mixed(base: Codec): Codec {
  const lengthAt = (span: Buffer, at: number): number => {
    const length = validUtf8Length(span, at, span.length);
    return length > 1 && base !== UTF8 && couldBeWestern(span, at, length) ? 0 : length;
  };
  return {
    ...base,
    unsearchable: NOT_ASCII,
    decode(bytes, start, end) {
      const span = bytes.subarray(start, end);
      if (base === UTF8 ? isUtf8(span) : !hasSequence(span)) return base.decode(bytes, start, end);
      const text = new TextBuilder(span.length);
      for (let at = 0; at < span.length;) {
        const length = lengthAt(span, at);
        text.add(length > 1 ? utf8PointAt(span, at, length) : windowsPointOf(span[at]!));
        at += length || 1;
      }
      return text.toString();
    },
    characterLength(bytes, start, end) {
      const length = UTF8.characterLength(bytes, start, end);
      return length > 1 ? lengthAt(bytes.subarray(start, start + length), 0) || 1 : length;
    },
  };
}

function utf8PointAt(span: Buffer, at: number, length: number): number {
  let point = span[at]! & (0x7f >> length);
  for (let next = 1; next < length; next++) point = (point << 6) | (span[at + next]! & 0x3f);
  return point;
}

export function hasSequence(span: Buffer): boolean {
  for (let at = 0; at < span.length; at++) {
    if (span[at]! >= 0xc2 && isSequenceAt(span, at)) return true;
  }
  return false;
}

export const MOSTLY_UTF8 = mixed(UTF8);
const MOSTLY_1252 = mixed(WINDOWS_1252);

/** For a record with stray bytes: whether `codec` reads some other part of it as UTF-8. */
export function isPartlyUtf8(codec: Codec, span: Buffer): boolean {
  return hasSequence(span) && codec.decode(span, 0, span.length).length < span.length;
}

/** What some bytes show, or all that a source has shown. */
export interface Signs {
  /** Sequences that can only be UTF-8, or `Infinity` once there have been enough. */
  utf8: number;
  /** Bytes that are not UTF-8. */
  stray: number;
  /** Sequences that could be either. */
  either: number;
  /** The sum of `oddnessOf` for the words with stray bytes, and the highest that it has been. */
  oddness: number;
  peak: number;
  /** Whether the last character is cut short. It counts for nothing, and nor does its rest. */
  cut: boolean;
}

export const NO_SIGNS: Signs = { utf8: 0, stray: 0, either: 0, oddness: 0, peak: 0, cut: false };

/** Judges the word around the stray byte at `at`, and returns where it ends. */
function judgeWord(span: Buffer, at: number, signs: Signs): number {
  let start = at;
  let end = at;
  while (start > 0 && at - start < LONGEST_WORD && isInWord(span[start - 1]!)) start--;
  while (end < span.length && end - at < LONGEST_WORD && isInWord(span[end]!)) end++;
  const word = MOSTLY_1252.decode(span, start, end);
  // Text in two-byte code pages is here and there valid UTF-8 by chance.
  const western = word.replace(NOT_WESTERN, '');
  const oddness = western === word ? oddnessOf(word) : Math.max(oddnessOf(western), UNLIKELY_WORD);
  signs.oddness = Math.max(-MOST_CREDIT, signs.oddness + oddness);
  signs.peak = Math.max(signs.peak, signs.oddness);
  return end;
}

/** The signs so far, with those in `span`. `isLast` if no byte is known to follow it. */
export function addSigns(before: Signs, span: Buffer, isLast: boolean): Signs {
  if (isAscii(span) || (before.utf8 === Infinity && isUtf8(span)))
    return before.cut ? { ...before, cut: false } : before;
  const signs = { ...before, cut: false };
  let at = 0;
  while (before.cut && at < 3 && isContinuation(span[at])) at++;
  for (let judged = 0; at < span.length; at++) {
    if (span[at]! < 0x80) continue;
    const length = validUtf8Length(span, at, span.length);
    if (length > 0) {
      signs[couldBeWestern(span, at, length) ? 'either' : 'utf8']++;
      if (signs.utf8 - signs.stray >= ENOUGH) signs.utf8 = Infinity;
      at += length - 1;
    } else if (isLast && UTF8.characterLength(span, at, span.length) === 0) {
      return { ...signs, cut: true };
    } else {
      signs.stray++;
      const isJudged = signs.stray < ALL_JUDGED || signs.stray % 8 === 0;
      if (isJudged && at >= judged && !isDoubtful(signs)) judged = judgeWord(span, at, signs);
    }
  }
  return signs;
}

export const isDoubtful = (signs: Signs): boolean => signs.peak >= DOUBTFUL;
export const isEnough = ({ utf8, stray }: Signs): boolean => Math.abs(utf8 - stray) >= ENOUGH;

/** The encoding that explains more of the signs. It also reads what is surely in the other. */
export function likelierCodec({ utf8, stray }: Signs): Codec | undefined {
  if (utf8 + stray === 0) return undefined;
  return stray > utf8 ? MOSTLY_1252 : MOSTLY_UTF8;
}

/** The encoding for a record that took the signs from `before` to `after`. */
export function codecForRecord(before: Signs, after: Signs): Codec | undefined {
  const utf8 = after.utf8 - before.utf8;
  return utf8 > 0 && utf8 >= after.stray - before.stray ? MOSTLY_UTF8 : likelierCodec(after);
}

/** For a record that has shown nothing for sure, in a source that has not either. */
export function codecWithoutSigns(span: Buffer): Codec {
  return LIKELY_WESTERN.test(span.toString('latin1')) ? MOSTLY_1252 : MOSTLY_UTF8;
}
