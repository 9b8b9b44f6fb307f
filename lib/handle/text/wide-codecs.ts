/** UTF-16 and UTF-32, in both byte orders. */
import { type Codec, REPLACEMENT, TextBuilder } from './codec';

const isHighSurrogate = (unit: number): boolean => unit >> 10 === 0xd800 >> 10;
const isLowSurrogate = (unit: number): boolean => unit >> 10 === 0xdc00 >> 10;

export const isScalarValue = (point: number): boolean =>
  point <= 0x10ffff && !isHighSurrogate(point) && !isLowSurrogate(point);

function utf16(bigEndian: boolean): Codec {
  const readUnit: Codec['readUnit'] = (bytes, at) =>
    bigEndian ? bytes.readUInt16BE(at) : bytes.readUInt16LE(at);
  return {
    name: bigEndian ? 'UTF-16BE' : 'UTF-16LE',
    label: bigEndian ? 'utf16be' : 'utf16le',
    unit: 2,
    bom: bigEndian ? [0xfe, 0xff] : [0xff, 0xfe],
    decode(bytes, start, end) {
      const odd = (end - start) % 2;
      const units = bytes.subarray(start, end - odd);
      const text = (bigEndian ? Buffer.from(units).swap16() : units).toString('utf16le');
      // After a lead surrogate, the odd byte is part of the same cut character.
      const cut = odd && !isHighSurrogate(text.charCodeAt(text.length - 1)) ? REPLACEMENT : '';
      return (text as string & { toWellFormed(): string }).toWellFormed() + cut;
    },
    encodeInto(text, target, offset) {
      const count = target.write(text, offset, 'utf16le');
      if (bigEndian) target.subarray(offset, offset + count).swap16();
      return count;
    },
    characterLength(bytes, start, end) {
      if (start + 2 > end) return 0;
      if (!isHighSurrogate(readUnit(bytes, start))) return 2;
      if (start + 4 > end) return 0;
      return isLowSurrogate(readUnit(bytes, start + 2)) ? 4 : 2;
    },
    readUnit,
  };
}

function utf32(bigEndian: boolean): Codec {
  const readUnit: Codec['readUnit'] = (bytes, at) =>
    bigEndian ? bytes.readUInt32BE(at) : bytes.readUInt32LE(at);
  return {
    name: bigEndian ? 'UTF-32BE' : 'UTF-32LE',
    label: bigEndian ? 'utf32be' : 'utf32le',
    unit: 4,
    bom: bigEndian ? [0, 0, 0xfe, 0xff] : [0xff, 0xfe, 0, 0],
    decode(bytes, start, end) {
      const text = new TextBuilder(((end - start) >> 1) + 1);
      for (let at = start; at < end; at += 4) {
        const point = at + 4 <= end ? readUnit(bytes, at) : Infinity;
        text.add(isScalarValue(point) ? point : 0xfffd);
      }
      return text.toString();
    },
    encodeInto(text, target, offset) {
      let end = offset;
      for (const character of text) end = target.writeUInt32LE(character.codePointAt(0)!, end);
      if (bigEndian) target.subarray(offset, end).swap32();
      return end - offset;
    },
    characterLength: (_bytes, start, end) => (start + 4 > end ? 0 : 4),
    readUnit,
  };
}

export const UTF16LE = utf16(false);
export const UTF16BE = utf16(true);
export const UTF32LE = utf32(false);
export const UTF32BE = utf32(true);
