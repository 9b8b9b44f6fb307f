/** Records, characters and bytes from one input buffer. */
import { fdmodeError } from '../../core/errors';
import type { TextSettings } from '../text/options';
import { CARRIAGE_RETURN, RecordSplitter, LINE_FEED } from './record-splitter';
import { Decoder, type InputDetails } from '../text/decoder';
import type { SourceEncoding } from '../text/source-encoding';
import type { InputBuffer } from './input-buffer';

const SMALLEST_WINDOW = 256;
// Enough to spread the cost of a call to decode. No more, since V8 enlarges its heap by what
// survives collections, and a line keeps its window.
const LARGEST_WINDOW = 8192;
const LONE_CARRIAGE_RETURN = /\r(?!\n)/;
/** As for `fs.readFile`. */
const LONGEST_READ = 2 ** 31;

/**
 * Reads records, characters and bytes from one buffer.
 *
 * Lines come from a window: many of them decoded at once, then sliced. An ASCII separator
 * survives decoding even in invalid text, so the byte position is found again, only when someone
 * needs it, by passing as many separators in the bytes. Whatever does not fit a window is left to
 * the splitter.
 */
export class Reader {
  lineNumber = 0;
  readonly decoder: Decoder;

  private readonly encoding: SourceEncoding;
  private readonly splitter: RecordSplitter;
  private window = '';
  private cursor = 0;
  private windowSeparator = '';
  private windowEnd = 0;
  private windowSize = SMALLEST_WINDOW;
  /** Lines taken from the window that `input.start` has not yet moved past. */
  private owed = 0;
  private hasReadRecord = false;
  /** Whether the last window did not open only because no whole line is held. */
  private lacksLine = false;

  constructor(
    private readonly input: InputBuffer,
    private readonly settings: TextSettings,
    origin: InputDetails,
  ) {
    this.encoding = origin.encoding;
    this.decoder = new Decoder(input, settings, origin);
    this.splitter = new RecordSplitter(input, settings, this.decoder, () => this.lineNumber);
  }

  get holdsInput(): boolean {
    return this.cursor < this.window.length || this.readAhead() > 0;
  }

  get owesEnd(): boolean {
    return this.input.owesEnd;
  }

  /** The next line if a window can give it, and otherwise `undefined`. It does no I/O. */
  bufferedLine(): string | undefined {
    if (this.cursor === this.window.length && !this.openWindow()) return undefined;
    const { window, cursor, windowSeparator } = this;
    const end = window.indexOf(windowSeparator, cursor);
    this.cursor = end + 1;
    this.owed++;
    this.lineNumber++;
    if (!this.settings.chomp) return window.slice(cursor, end + 1);
    const afterReturn = end > cursor && window.charCodeAt(end - 1) === CARRIAGE_RETURN;
    return window.slice(cursor, afterReturn && windowSeparator === '\n' ? end - 1 : end);
  }

  /** As in Perl, slurping an empty file gives `''` once, unless records are read as a list. */
  getline(asList = false): string | null {
    return this.bufferedLine() ?? this.lineAfterRead() ?? this.cutRecord(asList);
  }

  getc(): string | null {
    this.rawInput();
    const character = this.decoder.beginText() ? this.splitter.character() : null;
    return character ?? this.input.reportEnd();
  }

  /** All of a device that may be endless is held to the limit of a record. */
  read(length: number, mayBeEndless = false): Buffer | null {
    const input = this.rawInput();
    const limit = mayBeEndless && length === Infinity ? this.settings.limit : LONGEST_READ;
    const hasMore = this.settings.bomPolicy !== 'drop-bytes' || this.decoder.beginText();
    if (hasMore) input.ensure(Math.min(length, limit + 1));
    if (Math.min(length, input.length) > limit) {
      throw fdmodeError(
        'ERR_FDMODE_RECORD_TOO_LONG',
        `There is more than read() can return, ${limit} bytes, and it was left unread. Read it in parts, with read(length)`,
        { limit },
      );
    }
    if (length === 0) return input.take(0);
    if (!hasMore || input.length === 0) return input.reportEnd();
    this.encoding.passStartAsBytes(this.settings);
    return input.take(length);
  }

  /** Puts bytes back, to be read next. */
  unread(bytes: Uint8Array): void {
    this.rawInput().unshift(bytes);
    this.encoding.atStart = false;
  }

  /** How many bytes were read from the device and not yet consumed. */
  readAhead(): number {
    this.settle();
    return this.input.length;
  }

  atEnd(): boolean {
    if (this.cursor < this.window.length) return false;
    if (this.readAhead() === 0 && this.input.hasEnded) return true;
    const { decoder, settings } = this;
    if (settings.completeLines) return !decoder.beginText() || !this.splitter.hasRecord();
    if (settings.bomPolicy === 'drop-bytes' && !decoder.beginText()) return true;
    const bomLength = decoder.lookAtStart();
    return bomLength === undefined || !this.input.ensure(bomLength + 1);
  }

  /** The buffer, for a caller that will change it or the settings. */
  rawInput(): InputBuffer {
    this.settle();
    this.window = '';
    this.cursor = 0;
    this.splitter.restart();
    // Small again, or a caller that mixes lines and bytes would decode a buffer for each line.
    this.windowSize = SMALLEST_WINDOW;
    return this.input;
  }

  /** A line that straddles two reads is quicker to take from a window too. */
  private lineAfterRead(): string | undefined {
    return this.lacksLine && this.input.fill() ? this.bufferedLine() : undefined;
  }

  private cutRecord(asList: boolean): string | null {
    let record = this.decoder.beginText() ? this.splitter.record() : null;
    if (this.settings.separator === null && !this.hasReadRecord && !asList) record ??= '';
    if (record === null) return this.input.reportEnd();
    this.hasReadRecord = true;
    this.lineNumber++;
    return record;
  }

  private settle(): void {
    const { input } = this;
    if (this.owed === 0) return;
    const from = input.start;
    if (this.cursor === this.window.length) input.start = this.windowEnd;
    else {
      const byte = this.windowSeparator.charCodeAt(0);
      for (let lines = this.owed; lines > 0; lines--)
        input.start = input.bytes.indexOf(byte, input.start) + 1;
    }
    this.owed = 0;
    this.decoder.passMany(from, input.start);
  }

  private openWindow(): boolean {
    const { input, settings } = this;
    this.settle();
    this.lacksLine = false;
    let { separator } = settings;
    if (typeof separator !== 'string' || separator.length !== 1 || separator > '\x7f') return false;
    if (this.encoding.atStart || !this.hasReadRecord || this.splitter.inProgress) return false;
    const { codec } = this.decoder;
    if (codec.unit !== 1 || codec.unsearchable?.test(separator)) return false;

    let span = input.peek(Math.min(this.windowSize, settings.limit));
    const isAll = span.length === input.length;
    const anyNewline = settings.anyNewline && separator === '\n';
    if (anyNewline && !span.includes(LINE_FEED)) {
      separator = '\r';
      // A line feed may follow the last byte.
      span = span.subarray(0, -1);
    }
    const length = span.lastIndexOf(separator.charCodeAt(0)) + 1;
    this.windowSize = Math.min(this.windowSize * 2, LARGEST_WINDOW);
    this.lacksLine = length === 0 && isAll;
    if (length === 0) return false;
    const text = this.decoder.decodeMany(input.start + length, codec);
    const mixesLineEnds = anyNewline && separator === '\n' && LONE_CARRIAGE_RETURN.test(text ?? '');
    if (text === undefined || mixesLineEnds) {
      this.windowSize = SMALLEST_WINDOW;
      return false;
    }
    this.windowEnd = input.start + length;
    this.window = text;
    this.windowSeparator = separator;
    this.cursor = 0;
    return true;
  }
}
