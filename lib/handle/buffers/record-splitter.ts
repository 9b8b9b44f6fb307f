/** Finds where a record or a character ends in the bytes. */
import { fdmodeError } from '../../core/errors';
import { type Codec, encode, UTF8 } from '../text/codec';
import type { TextSettings } from '../text/options';
import type { Decoder } from '../text/decoder';
import type { InputBuffer } from './input-buffer';

export const LINE_FEED = 10;
export const CARRIAGE_RETURN = 13;

/** Thrown within the splitter when `completeLines` meets the end of input. */
const UNFINISHED = new Error('The record is not complete');

/**
 * Cuts one record or character at a time from the bytes, reading more as it needs. Nothing is
 * consumed until it is whole, so a call that throws can be made again.
 */
export class RecordSplitter {
  /** How far the record in progress has been searched, and for a fixed one, its characters. */
  private searched = 0;
  private counted = 0;
  private codec = UTF8;
  private needle: { separator: string; codec: Codec; bytes: Buffer } | undefined;

  constructor(
    private readonly input: InputBuffer,
    private readonly settings: TextSettings,
    private readonly decoder: Decoder,
    private readonly recordsRead: () => number,
  ) {}

  get inProgress(): boolean {
    return this.searched > 0;
  }

  /** Forgets the record in progress, when the bytes or the settings change. */
  restart(): void {
    this.searched = this.counted = 0;
  }

  /** Whether a whole record is there to be read. */
  hasRecord(): boolean {
    return this.measure(this.measureRecord) > 0;
  }

  record(): string | null {
    const { separator, chomp, anyNewline } = this.settings;
    const record = this.consume(this.measure(this.measureRecord));
    if (record === null) return null;
    if (separator === '') return this.endParagraph(record);
    if (!chomp || typeof separator !== 'string') return record;
    if (separator === '\n' && record.endsWith('\r\n')) return record.slice(0, -2);
    if (separator === '\n' && anyNewline && record.endsWith('\r')) return record.slice(0, -1);
    return record.endsWith(separator) ? record.slice(0, -separator.length) : record;
  }

  character(): string | null {
    const character = this.consume(this.measure(this.measureCharacter));
    if (character === '\n') this.decoder.uncountedLines++;
    return character;
  }

  /** Runs `how` in the encoding that is now known. What is unfinished has no length. */
  private measure(how: () => number): number {
    const { codec } = this.decoder;
    if (codec !== this.codec) this.restart();
    this.codec = codec;
    try {
      return how();
    } catch (error) {
      if (error !== UNFINISHED) throw error;
      return 0;
    }
  }

  private readonly measureCharacter = (): number => this.characterAt(0);

  private readonly measureRecord = (): number => {
    const { separator, anyNewline } = this.settings;
    if (separator === null) return this.measureRest();
    if (typeof separator === 'number') return this.measureCharacters(separator);
    if (separator === '') {
      this.skipLineEnds();
      return anyNewline ? this.measureToLineEnds(2) : this.measureUpTo('\n\n');
    }
    if (separator === '\n' && anyNewline) return this.measureToLineEnds(1);
    if (this.codec.unsearchable?.test(separator)) return this.walkUpTo(separator);
    return this.measureUpTo(separator);
  };

  /** Reads once more. Returns false at the end of input, if that may end a record. */
  private fill(): boolean {
    if (this.input.fill()) return true;
    if (this.settings.completeLines) throw UNFINISHED;
    return false;
  }

  private endParagraph(record: string): string {
    const { anyNewline, chomp } = this.settings;
    this.decoder.uncountedLines += this.decoder.countLines(record) - 1;
    const ending = (anyNewline ? /[\r\n]*$/ : /\n*$/).exec(record.slice(-4))![0];
    try {
      if (this.decoder.countLines(ending) === 2) this.skipLineEnds();
    } catch {
      // The record is whole and must be returned. The next read meets the failure again.
    }
    return chomp ? record.slice(0, record.length - ending.length) : record;
  }

  private skipLineEnds(): void {
    for (let length; (length = this.lineEndAt(0)) > 0;) {
      this.input.start += length;
      this.decoder.passBlankLine();
    }
  }

  private measureRest(): number {
    do this.withinLimit(this.input.length);
    while (this.input.fill());
    return this.input.length;
  }

  /** The bytes up to and with `separator`, or up to the end of input. */
  private measureUpTo(separator: string): number {
    const { input, codec } = this;
    const needle = this.encoded(separator, codec);
    do {
      const held = input.peek(Infinity);
      let at = held.indexOf(needle, this.searched);
      while (at > 0 && at % codec.unit !== 0) at = held.indexOf(needle, at + 1);
      if (at >= 0) return this.withinLimit(at + needle.length);
      this.searched = Math.max(0, held.length - needle.length + 1);
      this.withinLimit(input.length);
    } while (this.fill());
    return input.length;
  }

  /** The same, by whole characters. In Shift_JIS, the second byte of one may be `|` or `\`. */
  private walkUpTo(separator: string): number {
    for (let length; (length = this.characterAt(this.searched)) > 0;) {
      const end = this.endOfMatch(separator, this.searched);
      if (end > 0) return this.withinLimit(end);
      this.searched = this.withinLimit(this.searched + length);
    }
    return this.searched;
  }

  /** Where `separator` ends, if it begins `offset` bytes ahead, and otherwise 0. */
  private endOfMatch(separator: string, offset: number): number {
    const { input, codec } = this;
    for (let matched = 0; matched < separator.length;) {
      const length = this.characterAt(offset);
      const at = input.start + offset;
      const first = input.bytes[at]!;
      if (length === 0 || (first < 0x80 && first !== separator.charCodeAt(matched))) return 0;
      const character = codec.decode(input.bytes, at, at + length);
      if (!separator.startsWith(character, matched)) return 0;
      matched += character.length;
      offset += length;
    }
    return offset;
  }

  private encoded(separator: string, codec: Codec): Buffer {
    if (this.needle?.separator !== separator || this.needle.codec !== codec)
      this.needle = { separator, codec, bytes: encode(codec, separator) };
    return this.needle.bytes;
  }

  /** The bytes up to and with `count` line ends in a row, or up to the end of input. */
  private measureToLineEnds(count: 1 | 2): number {
    while (this.unitAt(this.searched) !== undefined) {
      const first = this.lineEndAt(this.searched);
      const second = first > 0 && count === 2 ? this.lineEndAt(this.searched + first) : 0;
      if (count === 1 ? first : second) return this.withinLimit(this.searched + first + second);
      this.searched = this.withinLimit(this.searched + this.codec.unit);
    }
    return this.withinLimit(this.input.length);
  }

  private measureCharacters(count: number): number {
    while (this.counted < count) {
      const length = this.characterAt(this.searched);
      if (length === 0) break;
      this.searched = this.withinLimit(this.searched + length);
      this.counted++;
    }
    return this.searched;
  }

  /** The bytes in the line end that is `offset` bytes ahead, or 0 if there is none. */
  private lineEndAt(offset: number): number {
    const { unit } = this.codec;
    const first = this.unitAt(offset);
    if (first === LINE_FEED) return unit;
    if (first !== CARRIAGE_RETURN || !this.settings.anyNewline) return 0;
    return this.unitAt(offset + unit) === LINE_FEED ? 2 * unit : unit;
  }

  private unitAt(offset: number): number | undefined {
    const { input, codec } = this;
    while (input.length < offset + codec.unit) if (!this.fill()) return undefined;
    return codec.readUnit(input.bytes, input.start + offset);
  }

  /** The bytes in the character `offset` bytes ahead, or 0 at the end of input. */
  private characterAt(offset: number): number {
    const { input } = this;
    do {
      const at = input.start + offset;
      const length = at < input.end && this.codec.characterLength(input.bytes, at, input.end);
      if (length) return length;
    } while (this.fill());
    return input.length - offset;
  }

  private withinLimit(length: number): number {
    const { limit, anyNewline } = this.settings;
    if (length <= limit) return length;
    const hasCarriageReturns = !anyNewline && this.input.peek(limit).includes(CARRIAGE_RETURN);
    const check = hasCarriageReturns
      ? "Pass newline: 'any' if its lines end in CR"
      : 'Check inputRecordSeparator';
    throw fdmodeError(
      'ERR_FDMODE_RECORD_TOO_LONG',
      `Record ${this.recordsRead() + 1} is longer than ${limit} bytes, and was left unread. ${check}, or raise maxRecordLength`,
      { limit },
    );
  }

  private consume(length: number): string | null {
    this.restart();
    if (length === 0) return null;
    const text = this.decoder.decodeOne(length, this.recordsRead());
    this.input.start += length;
    return text;
  }
}
