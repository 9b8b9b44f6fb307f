/** The encodings that are not Unicode: ASCII, Latin-1, Windows-1252, and those of `TextDecoder`. */
import { isAscii } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { type Codec, NOT_ASCII, REPLACEMENT, TextBuilder } from './codec';

export const LATIN1: Codec = {
  name: 'Latin-1',
  label: 'latin1',
  unit: 1,
  foreign: /[\u0100-\u{10ffff}]/u,
  decode: (bytes, start, end) => bytes.toString('latin1', start, end),
  encodeInto: (text, target, offset) => target.write(text, offset, 'latin1'),
  characterLength: () => 1,
  readUnit: (bytes, at) => bytes[at]!,
};

/** Decodes as Latin-1, unless the text has one of the bytes that `pointOf` reads otherwise. */
function unlikeLatin1(differing: RegExp, pointOf: (byte: number) => number): Codec['decode'] {
  return (bytes, start, end) => {
    const plain = LATIN1.decode(bytes, start, end);
    if (!differing.test(plain)) return plain;
    const text = new TextBuilder(end - start);
    for (let at = start; at < end; at++) text.add(pointOf(bytes[at]!));
    return text.toString();
  };
}

export const ASCII: Codec = {
  ...LATIN1,
  name: 'ASCII',
  label: 'ascii',
  foreign: NOT_ASCII,
  decode: unlikeLatin1(NOT_ASCII, (byte) => (byte < 0x80 ? byte : 0xfffd)),
};

/** The bytes 0x80 to 0x9F, which the `TextDecoder` of Node 20.20 reads as Latin-1. */
const WINDOWS_CHARACTERS = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

export const windowsPointOf = (byte: number): number =>
  byte >= 0x80 && byte < 0xa0 ? WINDOWS_CHARACTERS.charCodeAt(byte - 0x80) : byte;

export const WINDOWS_1252: Codec = {
  ...LATIN1,
  name: 'Windows-1252',
  label: 'windows-1252',
  foreign: new RegExp(`[^\\0-\\x7f\\xa0-\\xff${WINDOWS_CHARACTERS}]`, 'u'),
  decode: unlikeLatin1(/[\x80-\x9f]/, windowsPointOf),
  encodeInto(text, target, offset) {
    const count = LATIN1.encodeInto(text, target, offset);
    for (let at = text.search(/[\u0100-\uffff]/); at >= 0 && at < count; at++) {
      if (text.charCodeAt(at) > 0xff)
        target[offset + at] = 0x80 + WINDOWS_CHARACTERS.indexOf(text[at]!);
    }
    return count;
  },
};

/** For Shift_JIS and IBM866, ICU exchanges these controls as IBM did. Nobody else does. */
const EXCHANGED_CONTROLS = [0x1a, 0x1c, 0x7f];

/** Returns a function that decodes as `decoder` does, but leaves all of ASCII as it is. */
function keepingAscii(decoder: TextDecoder): (span: Buffer) => string {
  const readAs = decoder.decode(Buffer.from(EXCHANGED_CONTROLS));
  const byteFor = (byte: number): number =>
    EXCHANGED_CONTROLS[readAs.indexOf(String.fromCharCode(byte))] ?? byte;
  const exchanged = EXCHANGED_CONTROLS.filter((byte) => byteFor(byte) !== byte);
  return (span) => {
    if (isAscii(span)) return span.toString('latin1');
    const isAffected = exchanged.some((byte) => span.includes(byte));
    return decoder.decode(isAffected ? span.map(byteFor) : span);
  };
}

/**
 * The bytes in the first character, by decoding ever more of them, or 0 if `span` is too short to
 * tell. In streaming mode, Node's decoder throws on some invalid input.
 */
function measureWith(decoder: TextDecoder, span: Buffer): number {
  for (let end = 1; end <= span.length; end++) {
    const text = decoder.decode(span.subarray(0, end));
    if (!text.startsWith(REPLACEMENT)) return end;
    // What follows a sequence that is not valid shows where that ends.
    for (let length = end - 1; text.length > 1 && length > 0; length--) {
      if (decoder.decode(span.subarray(length, end)) === text.slice(1)) return length;
    }
  }
  return 0;
}

/**
 * What ICU gives for bytes that it does not know, such as those of Hong Kong in Big5 and of code
 * page 949 in EUC-KR. No standard bytes of these encodings are private-use characters or C1 controls.
 */
const MADE_UP: Partial<Record<string, RegExp>> = {
  big5: /[\ue000-\uf8ff]/g,
  'euc-kr': /[\x80-\x9f\ue000-\uf8ff]/g,
  'windows-874': /[\ue000-\uf8ff]/g,
};

/** An ASCII-compatible encoding that `decoder` reads. */
export function decodedBy(decoder: TextDecoder): Codec {
  const decodeAny = keepingAscii(decoder);
  const madeUp = MADE_UP[decoder.encoding];
  const decode = madeUp
    ? (span: Buffer) => decodeAny(span).replace(madeUp, REPLACEMENT)
    : decodeAny;
  // A call to the decoder is slow, so what it said of one or two bytes is kept.
  const lengths = new Map<number, number>();
  const texts = new Map<number, string>();
  const keyOf = (bytes: Buffer, start: number, end: number): number =>
    end - start > 1 ? 0x10000 + bytes.readUInt16BE(start) : bytes[start]!;
  return {
    ...ASCII,
    name: decoder.encoding,
    label: decoder.encoding,
    readOnly: true,
    // The later bytes of a character are digits or above, in every such encoding.
    unsearchable: /[0-\uffff]/,
    decode(bytes, start, end) {
      if (end === start || end - start > 2) return decode(bytes.subarray(start, end));
      const key = keyOf(bytes, start, end);
      if (!texts.has(key)) texts.set(key, decode(bytes.subarray(start, end)));
      return texts.get(key)!;
    },
    characterLength(bytes, start, end) {
      if (bytes[start]! < 0x80) return 1;
      const key = keyOf(bytes, start, end);
      if (!lengths.has(key))
        lengths.set(key, measureWith(decoder, bytes.subarray(start, Math.min(end, start + 2))));
      return lengths.get(key) || measureWith(decoder, bytes.subarray(start, end));
    },
  };
}
