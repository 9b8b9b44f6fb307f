/** The names of encodings. */
import { TextDecoder } from 'node:util';
import { describeValue, wrongValue } from '../../core/errors';
import { ASCII, decodedBy, LATIN1, WINDOWS_1252 } from './code-pages';
import { type Codec, UTF8 } from './codec';
import { UTF16BE, UTF16LE, UTF32BE, UTF32LE } from './wide-codecs';

/**
 * A text encoding. `'auto'` reads a byte-order mark, UTF-16 without one, UTF-8, and failing those
 * Windows-1252.
 */
export type Encoding =
  | 'utf8'
  | 'utf-8'
  | 'latin1'
  | 'iso-8859-1'
  | 'binary'
  | 'utf16le'
  | 'utf-16le'
  | 'utf16be'
  | 'utf-16be'
  | 'windows-1252'
  | 'auto';

/**
 * What an option takes. For reading, that is also any label of an ASCII-compatible encoding that
 * `TextDecoder` knows, such as `'shift_jis'`. It is apart from `Encoding`, which users narrow.
 */
export type EncodingLabel =
  | Encoding
  | 'ascii'
  | 'cp1252'
  | 'utf32le'
  | 'utf32be'
  // This keeps the others on offer in an editor.
  | (string & {});

const keyOf = (label: string): string => label.toLowerCase().replaceAll('-', '');

const BY_LABEL = new Map<string, Codec>([
  ...[UTF8, ASCII, LATIN1, WINDOWS_1252, UTF16LE, UTF16BE, UTF32LE, UTF32BE].map(
    (codec) => [keyOf(codec.label), codec] as const,
  ),
  ['usascii', ASCII],
  ['iso88591', LATIN1],
  ['binary', LATIN1],
  ['cp1252', WINDOWS_1252],
]);

function askTextDecoder(label: string): Codec | undefined {
  let decoder: TextDecoder;
  try {
    decoder = new TextDecoder(label);
  } catch {
    return undefined;
  }
  // 'utf-16' names no byte order, and in ISO-2022 the meaning of a byte depends on earlier lines.
  if (/^(utf-16|iso-2022)/.test(decoder.encoding)) return undefined;
  const key = keyOf(decoder.encoding);
  if (!BY_LABEL.has(key)) BY_LABEL.set(key, decodedBy(decoder));
  return BY_LABEL.get(key);
}

export function codecNamed(label: unknown): Codec | 'auto' {
  if (typeof label === 'string') {
    if (keyOf(label) === 'auto') return 'auto';
    const codec = BY_LABEL.get(keyOf(label)) ?? askTextDecoder(label);
    if (codec) return codec;
  }
  throw wrongValue(
    'encoding must be auto, utf8, utf16le, utf16be, utf32le, utf32be, ascii, latin1, windows-1252, or ' +
      `an ASCII-compatible one that TextDecoder knows, such as shift_jis; received ${describeValue(label)}`,
  );
}
