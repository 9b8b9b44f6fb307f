/** What bytes show of their encoding: a BOM, the zeros of a wide one, and what is not valid. */
import { isUtf8 } from 'node:buffer';
import { type Codec, encode, REPLACEMENT, UTF8 } from './codec';
import { isScalarValue, UTF16BE, UTF16LE, UTF32BE, UTF32LE } from './wide-codecs';

/** As much of the start as is looked at for a wide encoding. */
export const SAMPLE_SIZE = 4096;
export const LONGEST_BOM = 4;

/** A BOM comes before any that it begins with. */
const CODECS_WITH_BOM = [UTF8, UTF32LE, UTF32BE, UTF16LE, UTF16BE];

/** Text that is known to be UTF-16 may start with a NUL, which would make UTF-32's BOM. */
const candidatesFor = (expected: Codec): Codec[] =>
  expected === UTF16LE ? [expected, UTF8, UTF32BE, UTF16BE] : CODECS_WITH_BOM;

/** The encoding whose BOM `head` begins with. */
export function bomIn(head: Buffer, expected: Codec): Codec | undefined {
  return candidatesFor(expected).find(({ bom }) => bom!.every((byte, at) => head[at] === byte));
}

/** Whether more bytes could make `head` into a BOM, or into a longer one. */
export function mayBecomeBom(head: Buffer, expected: Codec): boolean {
  return candidatesFor(expected).some(
    ({ bom }) => head.length < bom!.length && head.every((byte, at) => bom![at] === byte),
  );
}

const SPACES = [0x09, 0x0a, 0x0d, 0x20];
const TEXT_CONTROLS = [...SPACES, 0x0b, 0x0c, 0x1a, 0x1b];

/** How much the sample looks like text in this byte order. 0 is not at all. */
function utf16Score(sample: Buffer, codec: Codec): number {
  const units = sample.length >> 1;
  let spaces = 0;
  let ascii = 0;
  for (let index = 0; index < units; index++) {
    const unit = codec.readUnit(sample, index * 2);
    if (unit < 0x20 && !TEXT_CONTROLS.includes(unit)) return 0;
    if (SPACES.includes(unit)) spaces++;
    if (unit < 0x100) ascii++;
  }
  return spaces + Number(ascii > units / 2);
}

/** UTF-16 without a BOM shows in the zero halves of its spaces, line ends and Latin letters. */
function guessUtf16(sample: Buffer): Codec | undefined {
  // Cyrillic and the like can pass for UTF-8, but then every other byte is a control.
  const controls = sample.filter((byte) => byte < 0x20).length;
  if (isUtf8(sample) && controls < sample.length / 3) return undefined;
  const little = utf16Score(sample, UTF16LE);
  const big = utf16Score(sample, UTF16BE);
  if (little === big) return undefined;
  return little > big ? UTF16LE : UTF16BE;
}

function isUtf32(sample: Buffer, codec: Codec): boolean {
  let basic = 0;
  for (let at = 0; at + 4 <= sample.length; at += 4) {
    const point = codec.readUnit(sample, at);
    if (!isScalarValue(point) || (point < 0x20 && !TEXT_CONTROLS.includes(point))) return false;
    if (point <= 0xffff) basic++;
  }
  return basic > 0;
}

/** The wide encoding that a sample without a BOM seems to be in. */
export function guessWide(sample: Buffer): Codec | undefined {
  if (!sample.includes(0)) return undefined;
  return guessUtf16(sample) ?? [UTF32LE, UTF32BE].find((codec) => isUtf32(sample, codec));
}

/** A place where decoding put U+FFFD for what was not valid. */
export interface Flaw {
  /** In the text. */
  index: number;
  /** The first of the bytes. */
  byte: number;
}

/** In a code page, every U+FFFD is a flaw. */
function firstReplaced(codec: Codec, text: string, bytes: Buffer): Flaw {
  let at = 0;
  for (let length; (length = codec.characterLength(bytes, at, bytes.length)) > 0; at += length) {
    if (at + length >= bytes.length) break;
    if (bytes[at]! >= 0x80 && codec.decode(bytes, at, at + length) === REPLACEMENT) break;
  }
  return { index: text.indexOf(REPLACEMENT), byte: bytes[at]! };
}

/** The first flaw in `text`, which was decoded from `bytes` and has a U+FFFD. A real one is none. */
export function findFlaw(codec: Codec, text: string, bytes: Buffer): Flaw | undefined {
  if (!codec.bom) return firstReplaced(codec, text, bytes);
  const genuine = encode(codec, REPLACEMENT);
  let from = 0;
  let offset = 0;
  for (let index; (index = text.indexOf(REPLACEMENT, from)) >= 0; from = index + 1) {
    offset += encode(codec, text.slice(from, index)).length;
    const found = bytes.subarray(offset, offset + genuine.length);
    if (!found.equals(genuine)) return { index, byte: found[0]! };
    offset += genuine.length;
  }
  return undefined;
}
