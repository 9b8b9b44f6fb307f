/** Rewriting under `'auto'` keeps a file's bytes, refuses before it starts, or warns that it recoded. */
import { fdmodeError } from '../../core/errors';
import type { Device } from '../devices/device';
import { WINDOWS_1252 } from '../text/code-pages';
import { type Codec, encode } from '../text/codec';
import type { InputDetails } from '../text/decoder';
import { checkTextOptions, type TextSettings } from '../text/options';
import { type ReadAt, SourceEncoding } from '../text/source-encoding';
import { InputBuffer } from './input-buffer';
import { Reader } from './reader';
import { BOM } from './writer';

/** In characters or bytes. No string may hold a whole large file. */
const BATCH = 1 << 16;

/** What would come of reading a file with `'auto'`, and writing its text in some encoding. */
interface RoundTrip {
  keepsBytes: boolean;
  /** Whether that encoding has every character. */
  fits: boolean;
  isInDoubt: boolean;
  /** A reader drops the first, and a writer takes the second for the file's own. */
  hasTwoBoms: boolean;
}

/** The text of a file in batches, with its BOM, as a reader of lines gets it. */
function* textOf(readAt: ReadAt, encoding: SourceEncoding): Generator<string> {
  let position = 0;
  const read: Device['read'] = (buffer, offset, length) => {
    const count = readAt(position, length)?.copy(buffer, offset) ?? 0;
    position += count;
    return count;
  };
  const settings = checkTextOptions({
    encoding: 'auto',
    stripBom: false,
    maxRecordLength: Infinity,
  });
  const reader = new Reader(new InputBuffer(read), settings, { encoding, readAt, name: () => '' });
  let batch = '';
  for (let line; (line = reader.getline(true)) !== null;) {
    batch += line;
    if (batch.length < BATCH) continue;
    yield batch;
    batch = '';
  }
  yield batch;
}

function tryRoundTrip(readAt: ReadAt, codec: Codec): RoundTrip {
  const encoding = new SourceEncoding();
  // This is only a trial, so it must not warn.
  encoding.warned = true;
  const trip = { keepsBytes: true, fits: true, hasTwoBoms: false };
  let position = 0;
  for (const text of textOf(readAt, encoding)) {
    trip.hasTwoBoms ||= position === 0 && text.startsWith(BOM + BOM);
    trip.fits &&= !codec.foreign?.test(text);
    trip.keepsBytes &&= trip.fits;
    if (!trip.keepsBytes) continue;
    const bytes = encode(codec, text);
    trip.keepsBytes = readAt(position, bytes.length)?.equals(bytes) ?? true;
    position += bytes.length;
  }
  return { ...trip, isInDoubt: encoding.isInDoubtAtEnd };
}

export function warnOfRecoding(name: string, codec: Codec, reason: string): void {
  process.emitWarning(`${name} is saved as ${codec.name}, which changes its bytes: ${reason}`, {
    code: 'FDMODE_TEXT_RECODED',
  });
}

function refusal(name: string, problem: string): Error {
  return fdmodeError(
    'ERR_FDMODE_ENCODING',
    `${name} ${problem}, so rewriting it with 'auto' could garble it. It was left as it is. ` +
      "Read it with its real encoding, and save it with a named one, such as 'utf8'",
  );
}

/**
 * For a file that is about to lose its content, and whose encoding has been decided for writing.
 * Returns a function that gives the warning, if one is due.
 */
export function checkRewrite(file: InputDetails, settings: TextSettings): () => void {
  const { encoding, readAt } = file;
  const name = file.name();
  const trip = tryRoundTrip(readAt, encoding.codecFor(settings));
  const warnOf = (reason: string) => () =>
    warnOfRecoding(name, encoding.codecFor(settings), reason);
  if (trip.keepsBytes) return trip.hasTwoBoms ? warnOf('it had two byte-order marks') : () => {};
  if (!encoding.isWeighing(settings))
    throw refusal(name, `is not valid ${encoding.codecFor(settings).name}`);
  if (trip.isInDoubt)
    throw refusal(name, 'does not look like UTF-8 or Western text in Windows-1252');
  if (!trip.fits) encoding.settleOnUtf8();
  return warnOf('it was partly UTF-8 and partly Windows-1252');
}

/** The bytes of a file from `start` to `end`, turned from Windows-1252 into UTF-8. */
export function readAsUtf8(readAt: ReadAt, start: number, end: number): Buffer | undefined {
  const parts: Buffer[] = [];
  for (let at = start; at < end; at += BATCH) {
    const bytes = readAt(at, Math.min(BATCH, end - at));
    if (!bytes) return undefined;
    parts.push(Buffer.from(WINDOWS_1252.decode(bytes, 0, bytes.length)));
  }
  return Buffer.concat(parts);
}
