import { type Codec, MARKED_CODECS, REPLACEMENT, UTF16LE, UTF8, UTF8_OR_1252 } from './codec';
import { findFlaw, type Flaw, guessEightBit, guessUtf16, SAMPLE_SIZE } from './detect';
import {
  invalidBytes,
  invalidTextError,
  type Misreading,
  missedLineEnds,
  type Place,
  unmarkedUtf16,
  warnOfMisreading,
} from './misreading';
import type { TextSettings } from './options';
import { InputBuffer } from '../buffers/input-buffer';

/** What a decoder needs to know of where its bytes come from. */
export interface Origin {
  /** For a message. */
  name(): string;
  /** The first bytes of a file, wherever its offset is. */
  head?(length: number): Buffer | undefined;
}

const LONGEST_MARK = 4;
const LONGEST_CUT_CHARACTER = 3;

/** Works out the encoding of an input, turns its bytes into text, and notices misreading. */
export class Decoder {
  /** Whether a byte-order mark could come next. */
  atStart = true;
  /** Whether the encoding is a wide one that a mark named, and so needs that mark. */
  needsMark = false;
  /** Lines that were read without being counted as records. */
  uncountedLines = 0;

  private identified = false;
  private sampled = false;
  private sawRecord = false;
  private warned = false;

  constructor(
    private readonly input: InputBuffer,
    private readonly settings: TextSettings,
    private readonly origin: Origin,
  ) {
    input.onFill = (count) => this.weighNewest(count + LONGEST_CUT_CHARACTER);
  }

  /** Comes before each read of text. It moves past a byte-order mark that is to be dropped. */
  beginText(): void {
    if (!this.atStart) return this.identifyFromHead();
    const marked = this.identify(this.input);
    if (marked && this.drops(marked)) this.input.start += marked.mark!.length;
    this.atStart = false;
    this.weighNewest(this.input.length);
  }

  /** Comes before each read of bytes, which are left as they are unless `stripBom` was given. */
  beginBytes(): void {
    if (this.settings.marks === 'drop-bytes') this.beginText();
    else this.takeAsBytes();
  }

  /** The start is being read as bytes. Binary data may begin like a mark, and means nothing by it. */
  takeAsBytes(): void {
    if (this.atStart && this.settings.marks === 'drop-wide') this.identified = true;
    this.atStart = false;
  }

  /** Whether no text is left: no bytes, or only a mark that is to be dropped. */
  atEnd(): boolean {
    if (this.settings.marks === 'drop-bytes') this.beginText();
    const marked = this.atStart ? this.markIn(this.input) : undefined;
    const skipped = marked && this.drops(marked) ? marked.mark!.length : 0;
    return !this.input.ensure(skipped + 1);
  }

  /** Sets the encoding from the start of a file, for a read or a write that begins elsewhere. */
  identifyFromHead(): void {
    if (this.identified) return;
    const { marks, guessing } = this.settings;
    const length = guessing ? SAMPLE_SIZE : LONGEST_MARK;
    this.identifyFrom(marks === 'ignore' ? undefined : this.origin.head?.(length));
  }

  identifyFrom(head: Buffer | undefined): void {
    this.identified = true;
    if (!head) return;
    this.identify(InputBuffer.of(head));
    this.weigh(head);
  }

  /** Takes over what another decoder of the same input has found out. */
  follow(other: Decoder): void {
    this.atStart = other.atStart;
    this.needsMark = other.needsMark;
    this.identified = other.identified;
    this.sampled = other.sampled;
    this.sawRecord = other.sawRecord;
    this.warned = other.warned;
  }

  /** The text up to the offset `end`, unless it must be looked at record by record. */
  decodeMany(end: number): string | undefined {
    if (!this.sawRecord) return undefined;
    const text = this.settings.codec.decode(this.input.bytes, this.input.start, end);
    return this.flawIn(text, end) ? undefined : text;
  }

  /** The text of the next `length` bytes, which come after `records` records. */
  decodeOne(length: number, records: number): string {
    const { input, settings } = this;
    const end = input.start + length;
    const text = settings.codec.decode(input.bytes, input.start, end);
    const flaw = this.flawIn(text, end);
    const place = flaw && this.placeOf(flaw, text, records);
    if (place && settings.given.invalid === 'throw')
      throw invalidTextError(this.origin.name(), settings, place);
    // One character says nothing of line ends.
    const isFirst = !this.sawRecord && (text.length > 1 || text === settings.separator);
    if ((place || isFirst || !this.sampled) && this.mayWarn())
      this.review(isFirst ? text : undefined, place);
    this.sampled = true;
    this.sawRecord ||= isFirst;
    return text;
  }

  /** Returns the codec that a mark at the start of `input` names, if there is one. */
  private identify(input: InputBuffer): Codec | undefined {
    const marked = this.markIn(input);
    const codec = marked ?? (this.settings.guessing ? this.sampleUtf16(input) : undefined);
    if (codec) this.settle(codec);
    if (marked) this.needsMark = marked.unit > 1;
    this.identified = true;
    return marked;
  }

  private markIn(input: InputBuffer): Codec | undefined {
    const { marks, codec } = this.settings;
    if (marks === 'ignore' || !codec.mark) return undefined;
    // Text that is known to be UTF-16 may start with a NUL, which would make UTF-32's mark.
    const candidates = codec === UTF16LE ? [codec, ...MARKED_CODECS] : MARKED_CODECS;
    // One mark starts with a NUL, but a NUL alone may be a key or a record that wants an answer.
    const waitsAfterNul = marks !== 'drop-wide' && !this.expectsNul();
    return candidates.find(({ mark }) => {
      const mayRead = mark![0] !== 0 || waitsAfterNul || input.length >= mark!.length;
      return mayRead && input.startsWith(mark!);
    });
  }

  private drops(marked: Codec): boolean {
    const { marks } = this.settings;
    return marks === 'drop-wide' ? marked !== UTF8 : marks !== 'follow';
  }

  /** It waits for no more than a line, since the next may depend on an answer to that. */
  private sampleUtf16(input: InputBuffer): Codec | undefined {
    const hasLine = (): boolean => /[\r\n]/.test(input.peek(SAMPLE_SIZE).toString('latin1'));
    while (input.length < SAMPLE_SIZE && !hasLine()) if (!input.fill()) break;
    const sample = input.peek(SAMPLE_SIZE);
    // It may have stopped between the two bytes of the line end.
    if (sample.length % 2 === 1 && sample.includes(0)) input.ensure(sample.length + 1);
    return this.utf16In(input.peek(SAMPLE_SIZE));
  }

  private utf16In(sample: Buffer): Codec | undefined {
    return this.expectsNul() ? undefined : guessUtf16(sample);
  }

  private expectsNul(): boolean {
    const { separator } = this.settings;
    return typeof separator === 'string' && separator.includes('\0');
  }

  private weighNewest(count: number): void {
    if (!this.settings.guessing || this.atStart) return;
    const { bytes, start, end } = this.input;
    this.weigh(bytes.subarray(Math.max(start, end - count), end));
  }

  /** ASCII is the same in both encodings, so the choice waits for the first bytes that differ. */
  private weigh(bytes: Buffer): void {
    const codec = this.settings.guessing && guessEightBit(bytes);
    if (!codec) return;
    const lenient = codec === UTF8 && this.settings.given.invalid === undefined;
    this.settle(lenient ? UTF8_OR_1252 : codec);
  }

  private settle(codec: Codec): void {
    this.settings.codec = codec;
    this.settings.guessing = false;
  }

  private mayWarn(): boolean {
    const { encoding, invalid } = this.settings.given;
    return !this.warned && encoding === undefined && invalid === undefined;
  }

  private flawIn(text: string, end: number): Flaw | undefined {
    const { input, settings } = this;
    const matters = settings.given.invalid === 'throw' || this.mayWarn();
    if (!matters || !text.includes(REPLACEMENT)) return undefined;
    return findFlaw(settings.codec, text, input.bytes.subarray(input.start, end));
  }

  private placeOf({ index, byte }: Flaw, text: string, records: number): Place {
    const { separator } = this.settings;
    const spansLines = separator === '' || separator === null;
    const within = spansLines ? this.countLines(text.slice(0, index)) : 0;
    return { line: records + this.uncountedLines + within + 1, byte };
  }

  /** How many lines end in `text`. */
  countLines(text: string): number {
    const lineEnd = this.settings.anyNewline ? /\r\n?|\n/g : /\n/g;
    let count = 0;
    while (lineEnd.test(text)) count++;
    return count;
  }

  /** There is one warning, so it names all that is seen to be wrong. */
  private review(firstRecord: string | undefined, invalid: Place | undefined): void {
    const { input, settings } = this;
    const mayBeUtf16 = !this.sampled && settings.codec === UTF8;
    const utf16 = mayBeUtf16 && this.utf16In(input.peek(SAMPLE_SIZE));
    const found: Misreading[] = [];
    if (utf16) found.push(unmarkedUtf16(utf16));
    else if (invalid) found.push(invalidBytes(settings, invalid));
    const lineEnds = firstRecord && missedLineEnds(settings, firstRecord);
    if (lineEnds) found.push(lineEnds);
    if (found.length === 0) return;
    this.warned = true;
    warnOfMisreading(this.origin.name(), found);
  }
}
