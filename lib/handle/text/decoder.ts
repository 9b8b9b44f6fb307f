/** Turns the bytes of one reader into text in its source's encoding, and notices misreading. */
import { type Codec, REPLACEMENT, UTF8 } from './codec';
import { findFlaw, type Flaw, mayBecomeBom, SAMPLE_SIZE } from './detect';
import { addSigns, isDoubtful, NO_SIGNS } from './eight-bit';
import {
  describeLine,
  inDoubt,
  invalidBytes,
  type Misreading,
  misreadingError,
  missedLineEnds,
  wideWithoutBom,
  warnOfMisreading,
} from './misreading';
import type { TextSettings } from './options';
import {
  expectsNul,
  type ReadAt,
  type SourceEncoding,
  type EncodingChoice,
  wideIn,
} from './source-encoding';

/** The bytes that a reader holds. Those from `start` to `end` are still to be consumed. */
export interface HeldBytes {
  readonly bytes: Buffer;
  start: number;
  readonly end: number;
  readonly chunkSize: number;
  /** Reads once more. Returns false at the end of input. */
  fill(): boolean;
  peek(count: number): Buffer;
}

/** Where a decoder's bytes come from. */
export interface InputDetails {
  readonly encoding: SourceEncoding;
  readonly readAt: ReadAt;
  /** For a message. */
  name(): string;
}

/** How much is looked at, to choose the advice for an invalid byte. */
const ADVICE_SAMPLE = 65536;

export class Decoder {
  /** Lines that were read without being counted as records. */
  uncountedLines = 0;

  private readonly source: SourceEncoding;
  /** The last that `decodeMany` weighed. */
  private many: { length: number; choice: EncodingChoice } | undefined;

  constructor(
    private readonly input: HeldBytes,
    private readonly settings: TextSettings,
    private readonly origin: InputDetails,
  ) {
    this.source = origin.encoding;
    this.source.ask(settings);
  }

  get codec(): Codec {
    return this.source.codecFor(this.settings);
  }

  /**
   * Comes before each read of text, and moves past a BOM that is to be dropped. Returns false if
   * the input has ended with too little to go by, so that nothing is decided.
   */
  beginText(): boolean {
    const { source, settings } = this;
    if (!source.atStart) {
      source.identifyAt(this.origin.readAt, settings);
      return true;
    }
    const dropped = this.lookAtStart();
    if (dropped === undefined) return false;
    this.input.start += dropped;
    if (dropped > 0) source.passStart();
    return true;
  }

  /** The bytes in a BOM that is next and is to be dropped, or `undefined` if it cannot tell yet. */
  lookAtStart(): number | undefined {
    const { input, source, settings } = this;
    if (!source.atStart || !source.heedsBom(settings)) return 0;
    while (this.awaitsBom()) {
      if (input.fill()) continue;
      if (settings.completeLines || input.start === input.end) return undefined;
      break;
    }
    source.identify(this.sample(), settings);
    const { namedByBom } = source;
    const stays =
      settings.bomPolicy === 'follow' ||
      (settings.bomPolicy === 'drop-wide' && namedByBom === UTF8);
    return namedByBom && !stays ? namedByBom.bom!.length : 0;
  }

  /** The text up to the offset `end` in the present `codec`, unless it must go record by record. */
  decodeMany(end: number, codec: Codec): string | undefined {
    const { input, source, settings } = this;
    this.many = undefined;
    if (!source.sawRecord) return undefined;
    if (!source.isWeighing(settings)) {
      const text = codec.decode(input.bytes, input.start, end);
      return this.flawIn(codec, text, end) ? undefined : text;
    }
    const length = end - input.start;
    const choice = source.weighMany(input.peek(length), settings);
    this.many = choice && { length, choice };
    return choice?.codec.decode(input.bytes, input.start, end);
  }

  /** The bytes from `from` to `end`, whose text `decodeMany` gave, have been consumed. */
  passMany(from: number, end: number): void {
    const { input, source, settings, many } = this;
    if (!many) return;
    const isWhole = many.length === end - from;
    const choice = isWhole
      ? many.choice
      : source.weighMany(input.bytes.subarray(from, end), settings);
    if (choice) source.accept(choice);
  }

  /** The text of the next `length` bytes, which come after `records` records. */
  decodeOne(length: number, records: number): string {
    const { input, source, settings } = this;
    const end = input.start + length;
    const choice = source.isWeighing(settings)
      ? source.weigh(input.peek(length), end === input.end, this.origin.readAt, settings)
      : undefined;
    const codec = choice?.codec ?? this.codec;
    const text = codec.decode(input.bytes, input.start, end);
    // What is weighed has no invalid bytes, unless it is taken for strict UTF-8.
    const mayBeFlawed = !choice || (codec === UTF8 && !choice.doubtful);
    const flaw = mayBeFlawed ? this.flawIn(codec, text, end) : undefined;
    const throws = settings.given.invalid === 'throw';
    let misreading: Misreading | undefined;
    if (flaw || (choice?.doubtful && (throws || !source.warned))) {
      const line = records + this.uncountedLines + this.linesBefore(flaw, text) + 1;
      misreading = this.explain(codec, flaw, line);
      if (throws) throw misreadingError(this.origin.name(), misreading, line);
    }
    // One character says nothing of line ends.
    const isFirst = !source.sawRecord && (text.length > 1 || text === settings.separator);
    if (misreading || isFirst || !source.sampled)
      this.review(misreading, isFirst ? text : undefined);
    if (choice) source.accept(choice);
    source.passStart();
    return text;
  }

  /** The encoding to write in. A file is looked at, if no read has yet done so. */
  beginWriting(): Codec {
    const { source } = this;
    const doubtful = source.decideForWriting(this.origin.readAt, this.settings);
    if (doubtful && !source.warned) this.warn([inDoubt('near its start')]);
    return this.codec;
  }

  /** A blank line before a paragraph has been consumed. */
  passBlankLine(): void {
    this.uncountedLines++;
    this.source.passStart();
  }

  /** How many lines end in `text`. */
  countLines(text: string): number {
    const lineEnd = this.settings.anyNewline ? /\r\n?|\n/g : /\n/g;
    let count = 0;
    while (lineEnd.test(text)) count++;
    return count;
  }

  private awaitsBom(): boolean {
    const { input, settings } = this;
    const head = input.peek(SAMPLE_SIZE);
    // One BOM starts with a NUL, but a NUL alone may be a key or a record that wants an answer.
    if (head[0] === 0 && (settings.bomPolicy === 'drop-wide' || expectsNul(settings))) return false;
    return mayBecomeBom(head, this.codec);
  }

  /** The start of the input. `'auto'` waits for more, but not past a line, which may want an answer. */
  private sample(): Buffer {
    const { input, source, settings } = this;
    if (!source.guessesFor(settings)) return input.peek(SAMPLE_SIZE);
    const ofFile = input.chunkSize < SAMPLE_SIZE && this.origin.readAt(0, SAMPLE_SIZE);
    if (ofFile) return ofFile;
    while (!this.holdsLine(input.peek(SAMPLE_SIZE))) if (!input.fill()) break;
    return input.peek(SAMPLE_SIZE);
  }

  private holdsLine(sample: Buffer): boolean {
    if (sample.length === SAMPLE_SIZE) return true;
    const { settings } = this;
    if (sample.length % 2 === 1 && sample.includes(0) && !expectsNul(settings)) return false;
    const text = (wideIn(sample, settings) ?? UTF8).decode(sample, 0, sample.length);
    const { separator } = settings;
    return (
      /\n|\r./s.test(text) || (typeof separator === 'string' && text.includes(separator || '\n'))
    );
  }

  /** Whether it is UTF-8 only because nothing said otherwise. */
  private isAssumed(): boolean {
    const { source, settings } = this;
    return !source.namedByBom && !source.namedFor(settings) && !source.guessesFor(settings);
  }

  private mayWarn(): boolean {
    const { source, settings } = this;
    if (source.warned || settings.given.invalid !== undefined) return false;
    return source.isDecoded ? settings.asked === undefined : !source.namedFor(settings);
  }

  private flawIn(codec: Codec, text: string, end: number): Flaw | undefined {
    const { input, settings } = this;
    if (!text.includes(REPLACEMENT)) return undefined;
    if (settings.given.invalid !== 'throw' && !this.mayWarn()) return undefined;
    return findFlaw(codec, text, input.bytes.subarray(input.start, end));
  }

  private linesBefore(flaw: Flaw | undefined, text: string): number {
    const { separator } = this.settings;
    const spansLines = separator === '' || separator === null;
    return flaw && spansLines ? this.countLines(text.slice(0, flaw.index)) : 0;
  }

  /** Explains a flaw, or without one, the doubt of `'auto'`. */
  private explain(codec: Codec, flaw: Flaw | undefined, line: number): Misreading {
    const { input, source, settings } = this;
    const place = describeLine(settings, line);
    if (!flaw) return source.looksWide ? wideWithoutBom(source.looksWide) : inDoubt(place);
    if (!this.isAssumed()) return invalidBytes(codec, place, flaw.byte);
    const isOther = isDoubtful(addSigns(NO_SIGNS, input.peek(ADVICE_SAMPLE), true));
    return invalidBytes(codec, place, flaw.byte, isOther ? 'other' : 'western');
  }

  /** Warns of `misreading`, and of what the start of the text shows. */
  private review(misreading: Misreading | undefined, firstRecord: string | undefined): void {
    const { input, source, settings } = this;
    const looks = this.mayWarn() && settings.asked === undefined;
    const mayBeWide = looks && !source.sampled && this.isAssumed();
    const wide = mayBeWide && wideIn(input.peek(SAMPLE_SIZE), settings);
    const lineEnds = looks && firstRecord ? missedLineEnds(settings, firstRecord) : undefined;
    source.sampled = true;
    source.sawRecord ||= firstRecord !== undefined;
    const found = [wide ? wideWithoutBom(wide) : misreading, lineEnds].filter((each) => !!each);
    if (found.length > 0) this.warn(found);
  }

  /** There is one warning, so it names all that is seen to be wrong. */
  private warn(found: Misreading[]): void {
    this.source.warned = true;
    warnOfMisreading(this.origin.name(), found);
  }
}
