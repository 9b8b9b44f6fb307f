import { fdmodeError } from '../../core/errors';
import { type Codec, encode } from '../text/codec';
import type { TextSettings } from '../text/options';
import type { Decoder } from '../text/decoder';
import type { InputBuffer } from './input-buffer';

export const LINE_FEED = 10;
export const CARRIAGE_RETURN = 13;

/**
 * Cuts one record or character at a time from the bytes, reading more as it needs. Nothing is
 * consumed until it is whole, so a call that throws can be made again.
 */
export class RecordSplitter {
  /** How far the record in progress has been searched, and for a fixed one, its characters. */
  private searched = 0;
  private counted = 0;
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

  record(): string | null {
    const { separator, chomp, anyNewline } = this.settings;
    if (separator === '') return this.paragraph();
    if (typeof separator === 'number') return this.consume(this.measureCharacters(separator));
    if (separator === '\n' && anyNewline) {
      const line = this.consume(this.measureToLineEnds(1));
      return line && chomp ? line.replace(/\r?\n$|\r$/, '') : line;
    }
    const record = this.consume(this.measureUpTo(separator));
    if (!chomp || separator === null || !record?.endsWith(separator)) return record;
    const ending = separator === '\n' && record.endsWith('\r\n') ? '\r\n' : separator;
    return record.slice(0, -ending.length);
  }

  character(): string | null {
    const character = this.consume(this.characterAt(0));
    if (character === '\n') this.decoder.uncountedLines++;
    return character;
  }

  private paragraph(): string | null {
    const { anyNewline, chomp } = this.settings;
    this.skipLineEnds();
    const record = this.consume(anyNewline ? this.measureToLineEnds(2) : this.measureUpTo('\n\n'));
    if (record === null) return null;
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
      this.decoder.uncountedLines++;
    }
  }

  /** The bytes up to and with `separator`, or up to the end of input. */
  private measureUpTo(separator: string | null): number {
    const { input } = this;
    do {
      if (separator !== null) {
        // Each read may settle the encoding.
        const { codec } = this.settings;
        const needle = this.encoded(separator, codec);
        const held = input.peek(Infinity);
        let at = held.indexOf(needle, this.searched);
        while (at > 0 && at % codec.unit !== 0) at = held.indexOf(needle, at + 1);
        if (at >= 0) return this.withinLimit(at + needle.length);
        this.searched = Math.max(0, held.length - needle.length + 1);
      }
      this.withinLimit(input.length);
    } while (input.fill());
    return input.length;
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
      this.searched = this.withinLimit(this.searched + this.settings.codec.unit);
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
    const { unit } = this.settings.codec;
    const first = this.unitAt(offset);
    if (first === LINE_FEED) return unit;
    if (first !== CARRIAGE_RETURN || !this.settings.anyNewline) return 0;
    return this.unitAt(offset + unit) === LINE_FEED ? 2 * unit : unit;
  }

  private unitAt(offset: number): number | undefined {
    const { input } = this;
    const { codec } = this.settings;
    if (!input.ensure(offset + codec.unit)) return undefined;
    return codec.readUnit(input.bytes, input.start + offset);
  }

  /** The bytes in the character `offset` bytes ahead, or 0 at the end of input. */
  private characterAt(offset: number): number {
    const { input } = this;
    do {
      const at = input.start + offset;
      const length =
        at < input.end && this.settings.codec.characterLength(input.bytes, at, input.end);
      if (length) return length;
    } while (input.fill());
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
