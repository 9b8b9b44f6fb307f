/** What every encoding can do, and UTF-8. */
import { isAscii, isUtf8, transcode } from 'node:buffer';
import { fdmodeError } from '../../core/errors';

export interface Codec {
  /** For a message. */
  readonly name: string;
  /** For the `encoding` option. */
  readonly label: string;
  /** Bytes in a code unit. */
  readonly unit: 1 | 2 | 4;
  /** The byte-order mark. Only Unicode has one. */
  readonly bom?: readonly number[];
  /** Matches a character that it cannot encode. */
  readonly foreign?: RegExp;
  /** Whether it encodes only ASCII, which is enough for a separator but not for writing. */
  readonly readOnly?: boolean;
  /** Matches a separator that a search of the bytes would miss, or find inside a character. */
  readonly unsearchable?: RegExp;
  /** Bytes that are not valid come out as U+FFFD. */
  decode(bytes: Buffer, start: number, end: number): string;
  /** `target` must have the room that `roomFor` gives. Returns the bytes written. */
  encodeInto(text: string, target: Buffer, offset: number): number;
  /** The bytes in the character at `start`, or 0 if it runs past `end`. */
  characterLength(bytes: Buffer, start: number, end: number): number;
  readUnit(bytes: Buffer, at: number): number;
}

export const NOT_ASCII = /[\x80-\u{10ffff}]/u;
export const REPLACEMENT = '\ufffd';

/** Below this, the call costs more than it saves. */
const SHORTEST_TRANSCODED = 2048;
/** It makes a copy on the way, which must not be huge. */
const LONGEST_TRANSCODED = 64 << 20;

/** Before Node 24, `toString` is several times slower than this on text that is not ASCII. */
function decodeUtf8(bytes: Buffer, start: number, end: number): string {
  const length = end - start;
  if (length === 1 && bytes[start]! < 0x80) return String.fromCharCode(bytes[start]!);
  // A Node built without ICU has no `transcode`.
  if (length >= SHORTEST_TRANSCODED && length <= LONGEST_TRANSCODED && transcode) {
    const span = bytes.subarray(start, end);
    if (isAscii(span)) return span.toString('latin1');
    if (isUtf8(span)) return transcode(span, 'utf8', 'utf16le').toString('utf16le');
  }
  return bytes.toString('utf8', start, end);
}

function utf8CharacterLength(bytes: Buffer, start: number, end: number): number {
  const lead = bytes[start]!;
  if (lead < 0xc2 || lead > 0xf4) return 1;
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  // A bad sequence ends where the decoder ends it, so that both count the same characters.
  let low = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
  let high = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
  for (let count = 1; count < length; count++) {
    if (start + count >= end) return 0;
    const byte = bytes[start + count]!;
    if (byte < low || byte > high) return count;
    low = 0x80;
    high = 0xbf;
  }
  return length;
}

/** The bytes in the UTF-8 character at `start` if it is whole and valid, and otherwise 0. */
export function validUtf8Length(bytes: Buffer, start: number, end: number): number {
  const lead = bytes[start]!;
  if (lead < 0x80) return 1;
  const promised = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  return utf8CharacterLength(bytes, start, end) === promised ? promised : 0;
}

export const UTF8: Codec = {
  name: 'UTF-8',
  label: 'utf8',
  unit: 1,
  bom: [0xef, 0xbb, 0xbf],
  decode: decodeUtf8,
  encodeInto: (text, target, offset) => target.write(text, offset),
  characterLength: utf8CharacterLength,
  readUnit: (bytes, at) => bytes[at]!,
};

/**
 * Builds text outside the heap. Joining or replacing by character would take tens of bytes of
 * heap for each.
 */
export class TextBuilder {
  private readonly bytes: Buffer;
  private length = 0;

  constructor(mostUnits: number) {
    this.bytes = Buffer.allocUnsafe(mostUnits * 2);
  }

  add(point: number): void {
    if (point > 0xffff) {
      this.add(0xd800 + ((point - 0x10000) >> 10));
      point = 0xdc00 + (point & 0x3ff);
    }
    this.bytes[this.length++] = point;
    this.bytes[this.length++] = point >> 8;
  }

  toString(): string {
    return this.bytes.toString('utf16le', 0, this.length);
  }
}

export function requireEncoder(codec: Codec): void {
  if (!codec.readOnly) return;
  throw fdmodeError(
    'ERR_FDMODE_ENCODING',
    `${codec.name} can be read but not written, so nothing was written. Write bytes, or use the encoding utf8`,
  );
}

/** Node would write the low byte of a character that the encoding lacks. */
export function requireEncodable(codec: Codec, text: string): void {
  const foreign = codec.foreign?.exec(text)?.[0];
  if (!foreign) return;
  const point = foreign.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0');
  throw fdmodeError(
    'ERR_FDMODE_ENCODING',
    codec.readOnly
      ? `${codec.name} can be read but not encoded, so U+${point} must be given as bytes`
      : `${codec.name} has no U+${point}, so nothing was written. Use the encoding utf8`,
  );
}

/** The most bytes that `text` can need. */
export function roomFor(codec: Codec, text: string): number {
  return text.length * Math.max(3, codec.unit);
}

export function encode(codec: Codec, text: string): Buffer {
  requireEncodable(codec, text);
  const bytes = Buffer.allocUnsafe(roomFor(codec, text));
  return bytes.subarray(0, codec.encodeInto(text, bytes, 0));
}
