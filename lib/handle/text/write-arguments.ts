/** Turns the arguments of a write into one piece, so that a bad one writes nothing. */
import { isUint8Array } from 'node:util/types';
import { wrongType } from '../../core/errors';
import { requireInteger } from '../../core/validate';
import { countCharacters, sliceCharacters } from './characters';
import { type Codec, encode, requireEncoder } from './codec';

function requireData(data: unknown): string | Uint8Array {
  if (typeof data === 'string' || isUint8Array(data)) return data;
  throw wrongType('data', 'a string or a Uint8Array', data);
}

export function toBytes(data: string | Uint8Array, codec: Codec): Uint8Array {
  return typeof requireData(data) === 'string'
    ? encode(codec, data as string)
    : (data as Uint8Array);
}

/** The same, for what is to be written. */
export function toOutput(data: string | Uint8Array, codec: Codec): Uint8Array {
  if (typeof data === 'string' && data !== '') requireEncoder(codec);
  return toBytes(data, codec);
}

export function joinItems(
  items: unknown[],
  between: string,
  after: string,
  codecFor: (text: string) => Codec,
): string | Uint8Array {
  const pieces = items.map((item) => (isUint8Array(item) ? item : String(item)));
  if (pieces.every((piece) => typeof piece === 'string')) return pieces.join(between) + after;
  const separated = pieces.flatMap((piece, at) => [
    piece,
    at + 1 < pieces.length ? between : after,
  ]);
  const codec = codecFor(separated.filter((piece) => typeof piece === 'string').join(''));
  return Buffer.concat(separated.map((piece) => toOutput(piece, codec)));
}

/** As in Perl, a negative `offset` counts from the end. */
export function sliceData(
  data: string | Uint8Array,
  length?: number,
  offset = 0,
): string | Uint8Array {
  requireData(data);
  if (length === undefined && offset === 0) return data;
  const size = typeof data === 'string' ? countCharacters(data) : data.length;
  requireInteger('offset', offset, -size, size);
  const start = offset < 0 ? size + offset : offset;
  if (length !== undefined) requireInteger('length', length);
  return typeof data === 'string'
    ? sliceCharacters(data, start, length)
    : data.subarray(start, start + (length ?? size));
}
