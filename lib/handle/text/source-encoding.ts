/** The one place where the encoding of a source is decided. All its readers and writers share it. */
import { type Codec, UTF8 } from './codec';
import { guessWide, LONGEST_BOM, bomIn, SAMPLE_SIZE } from './detect';
import {
  addSigns,
  codecForRecord,
  codecWithoutSigns,
  hasSequence,
  isDoubtful,
  isEnough,
  isPartlyUtf8,
  likelierCodec,
  MOSTLY_UTF8,
  NO_SIGNS,
  type Signs,
} from './eight-bit';
import type { TextSettings } from './options';

/** Reads a file at `position`, wherever its offset is. It gives nothing if it cannot. */
export type ReadAt = (position: number, length: number) => Buffer | undefined;

/** How to read some bytes, if they are accepted. */
export interface EncodingChoice {
  codec: Codec;
  signs: Signs;
  /** Whether `'auto'` has reason to think that it is wrong. */
  doubtful: boolean;
  /** Whether nothing but a hunch chose `codec`. */
  isHunch: boolean;
}

const SURVEY_BLOCK = 1 << 18;
/** The escapes of ISO-2022, and the zeros of a wide encoding. Both pass for ASCII. */
const ISO_2022 = /\x1b\$[@AB()]/; // eslint-disable-line no-control-regex
const WIDE = /^\0(?!\0)|\0[^\0]\0/m;

export const expectsNul = ({ separator }: TextSettings): boolean =>
  typeof separator === 'string' && separator.includes('\0');

export const wideIn = (sample: Buffer, settings: TextSettings): Codec | undefined =>
  expectsNul(settings) ? undefined : guessWide(sample);

function isDisguised(span: Buffer, settings: TextSettings): boolean {
  const has = (byte: number, pattern: RegExp): boolean =>
    span.includes(byte) && pattern.test(span.toString('latin1'));
  return has(0x1b, ISO_2022) || (!expectsNul(settings) && has(0, WIDE));
}

export class SourceEncoding {
  /** Whether the next byte is the first of the source, and so a byte-order mark could come. */
  atStart = true;
  /** The encoding that a BOM named. */
  namedByBom: Codec | undefined;
  /** The wide encoding that `'auto'` saw in a start without a BOM. */
  looksWide: Codec | undefined;
  /** Whether someone has decoded it already, so that it is held as UTF-8. */
  isDecoded = false;
  /** There is one warning for a source, and its start and first record are looked at once. */
  warned = false;
  sampled = false;
  sawRecord = false;

  /** What was asked for before anything was decided. */
  private asked: Codec | 'auto' | undefined;
  /** Whether the first bytes have been examined or passed, so that no BOM is still to be found. */
  private identified = false;
  private signs = NO_SIGNS;
  private surveyed: Signs | undefined;
  private hunch: Codec | undefined;
  private doubtful = false;
  /** For the first sequence of a file that could be in either encoding. */
  private surveyHunch: Codec | undefined;
  /** What `'auto'` writes in for want of signs, once it has been asked. */
  private written: Codec | undefined;

  /** What is asked for at the start is the source's own. A later name holds only for its reader. */
  ask({ asked }: TextSettings): void {
    if (this.atStart || !this.identified) this.asked = asked ?? this.asked;
    else if (asked === 'auto') this.asked ??= asked;
  }

  /** The encoding that a reader or the source was given by name. */
  namedFor({ asked }: TextSettings): Codec | undefined {
    if (this.isDecoded) return UTF8;
    if (asked && asked !== 'auto') return asked;
    return this.asked === 'auto' ? undefined : this.asked;
  }

  /** Whether `'auto'` is in force. */
  guessesFor(settings: TextSettings): boolean {
    return this.asked === 'auto' && !this.namedFor(settings);
  }

  /** The encoding to use now, which is UTF-8 for want of evidence. */
  codecFor(settings: TextSettings): Codec {
    const fixed = this.fixedFor(settings);
    if (fixed || !this.guessesFor(settings)) return fixed ?? UTF8;
    return likelierCodec(this.signs) ?? this.written ?? MOSTLY_UTF8;
  }

  /** The same, if there is evidence for it. */
  knownFor(settings: TextSettings): Codec | undefined {
    const fixed = this.fixedFor(settings);
    if (fixed) return fixed;
    if (!this.guessesFor(settings)) return this.identified ? UTF8 : undefined;
    if (this.doubtful) return undefined;
    return likelierCodec(this.signs) ?? this.written;
  }

  /** Whether this reader looks for a BOM. */
  heedsBom(settings: TextSettings): boolean {
    return settings.bomPolicy !== 'ignore' && !this.isCodePage(settings);
  }

  /** Goes by the first bytes. It may be told again, with more, until some are consumed. */
  identify(head: Buffer, settings: TextSettings): void {
    if (head.length === 0) return;
    if (this.heedsBom(settings)) this.namedByBom = bomIn(head, this.codecFor(settings));
    const looks = this.guessesFor(settings) && !this.namedByBom;
    this.looksWide = looks ? wideIn(head, settings) : undefined;
  }

  /** The same, for a read or a write that begins elsewhere in a file. */
  identifyAt(readAt: ReadAt, settings: TextSettings): void {
    if (this.identified) return;
    const guessing = this.guessesFor(settings);
    const head = this.heedsBom(settings) && readAt(0, guessing ? SAMPLE_SIZE : LONGEST_BOM);
    if (head) this.identify(head, settings);
    this.identified = true;
  }

  /** The first text, or a BOM, has been consumed. */
  passStart(): void {
    this.atStart = false;
    this.identified = true;
  }

  /** The start was consumed as bytes. Binary data may begin like a BOM, and means nothing by it. */
  passStartAsBytes({ bomPolicy }: TextSettings): void {
    if (this.atStart && bomPolicy === 'drop-wide' && !this.identified) {
      // eof() may have seen one.
      this.namedByBom = undefined;
      this.identified = true;
    }
    this.atStart = false;
  }

  /**
   * Decides how to write to a file. Returns whether `'auto'` is in doubt of it.
   * `isWhole` if it will not grow, so that its last bytes are no character cut short.
   */
  decideForWriting(readAt: ReadAt, settings: TextSettings, isWhole = false): boolean {
    this.identifyAt(readAt, settings);
    if (!this.isWeighing(settings)) return false;
    let all = isEnough(this.signs) ? this.signs : this.survey(readAt);
    if (isWhole && all.cut) all = { ...all, stray: all.stray + 1, cut: false };
    this.written ??= this.surveyHunch ?? MOSTLY_UTF8;
    if (all.utf8 + all.stray > this.signs.utf8 + this.signs.stray) this.signs = all;
    return (this.doubtful ||= isDoubtful(this.signs) || this.looksWide !== undefined);
  }

  /** Whether text that begins the file afresh must put its BOM back. */
  needsBom(settings: TextSettings): boolean {
    if (!this.namedByBom || this.namedByBom !== this.codecFor(settings)) return false;
    return this.namedByBom.unit > 1 || (this.guessesFor(settings) && !settings.given.stripBom);
  }

  /** Whether each record is evidence between UTF-8 and Windows-1252. */
  isWeighing(settings: TextSettings): boolean {
    return this.guessesFor(settings) && !this.fixedFor(settings);
  }

  /** How to read the next record. `isLast` if no byte is known to follow it. */
  weigh(span: Buffer, isLast: boolean, readAt: ReadAt, settings: TextSettings): EncodingChoice {
    const signs = addSigns(this.signs, span, isLast);
    const isUnsure = signs.either > this.signs.either;
    const shown =
      codecForRecord(this.signs, signs) ??
      (isUnsure ? likelierCodec(this.survey(readAt)) : undefined);
    const codec = shown ?? (isUnsure ? codecWithoutSigns(span) : MOSTLY_UTF8);
    const isFirstSign = shown !== undefined && likelierCodec(this.signs) === undefined;
    const wasMisled = isFirstSign && this.hunch !== undefined && this.hunch !== shown;
    // With `invalid`, a stray byte in UTF-8 is what that option is about.
    const isStrict = settings.given.invalid !== undefined && shown === MOSTLY_UTF8;
    // Text in a two-byte code page is here and there valid UTF-8 by chance.
    const isMixed = !isStrict && signs.stray > this.signs.stray && isPartlyUtf8(codec, span);
    const looksWide = this.looksWide !== undefined;
    const doubtful =
      isDoubtful(signs) || wasMisled || isMixed || looksWide || isDisguised(span, settings);
    return { codec: isStrict ? UTF8 : codec, signs, doubtful, isHunch: isUnsure && !shown };
  }

  /** The same for many records, unless one of them might be read otherwise on its own. */
  weighMany(span: Buffer, settings: TextSettings): EncodingChoice | undefined {
    const signs = addSigns(this.signs, span, false);
    if (signs.either > this.signs.either && this.signs.utf8 !== Infinity) return undefined;
    const hasStrays = signs.stray > this.signs.stray;
    if (hasStrays && signs.utf8 > 0 && settings.given.invalid !== undefined) return undefined;
    // The first evidence, and the first doubt, are met in their own record.
    if (likelierCodec(signs) && !likelierCodec(this.signs)) return undefined;
    const isTold = this.warned && settings.given.invalid !== 'throw';
    const doubtful = isDoubtful(signs) || isDisguised(span, settings);
    if (doubtful && !isTold) return undefined;
    if (hasStrays && !(this.doubtful && isTold) && hasSequence(span)) return undefined;
    // What added no sign is valid UTF-8.
    const codec = signs === this.signs ? UTF8 : (likelierCodec(signs) ?? MOSTLY_UTF8);
    return { codec, signs, doubtful, isHunch: false };
  }

  accept({ codec, signs, doubtful, isHunch }: EncodingChoice): void {
    this.signs = signs;
    this.doubtful ||= doubtful;
    if (isHunch) this.hunch ??= codec;
  }

  /** For a source that was read to its end, where a character that is cut short is a stray byte. */
  get isInDoubtAtEnd(): boolean {
    const { cut, utf8, either } = this.signs;
    return this.doubtful || (cut && utf8 + either > 0);
  }

  /** For a file that is written anew in UTF-8, whatever it held. */
  settleOnUtf8(): void {
    this.signs = this.surveyed = { ...NO_SIGNS, utf8: Infinity };
    this.doubtful = false;
  }

  private isCodePage(settings: TextSettings): boolean {
    return (this.namedFor(settings) ?? UTF8).bom === undefined;
  }

  /** What a name, a BOM or the zeros of UTF-16 have settled. */
  private fixedFor(settings: TextSettings): Codec | undefined {
    if (this.isDecoded) return UTF8;
    if (this.namedByBom && !this.isCodePage(settings)) return this.namedByBom;
    const isUtf16 = this.guessesFor(settings) && this.looksWide?.unit === 2;
    return isUtf16 ? this.looksWide : this.namedFor(settings);
  }

  /** The signs in a file, from its start until there are enough. What is no file has none. */
  private survey(readAt: ReadAt): Signs {
    if (this.surveyed) return this.surveyed;
    let signs = NO_SIGNS;
    for (let position = 0; !isEnough(signs); position += SURVEY_BLOCK) {
      const block = readAt(position, SURVEY_BLOCK);
      if (!block) break;
      signs = addSigns(signs, block, true);
      if (signs.either > 0) this.surveyHunch ??= codecWithoutSigns(block);
      if (block.length < SURVEY_BLOCK) break;
    }
    return (this.surveyed = signs);
  }
}

const ofStreams = new WeakMap<object, SourceEncoding>();

/** The encoding of a stream, which outlasts each loop over it. */
export function encodingOfStream(stream: object): SourceEncoding {
  if (!ofStreams.has(stream)) ofStreams.set(stream, new SourceEncoding());
  return ofStreams.get(stream)!;
}
