import { type Codec, requireEncodable, requireEncoder, roomFor, UTF8 } from '../text/codec';
import type { Device } from '../devices/device';
import { DEFAULT_BUFFER_SIZE } from './input-buffer';

/** When output is sent: once the buffer is full, at each newline, or at once. */
export type Buffering = 'full' | 'line' | 'none';

// Short, since V8 enlarges its heap by what survives collections.
const LONGEST_TEXT = 2048;
export const BOM = '\ufeff';
const EMPTY = Buffer.alloc(0);

function hasNewline(data: string | Uint8Array): boolean {
  return typeof data === 'string' ? data.includes('\n') : data.includes(10);
}

/**
 * Queues output. Text is joined as a string and encoded in batches, which is much faster
 * than encoding each piece. A piece is never split between flushes, so appended lines stay whole.
 */
export class Writer {
  buffering: Buffering = 'full';
  autoflush = false;
  size = DEFAULT_BUFFER_SIZE;
  /** Whether the next text begins a file that needs a byte-order mark. */
  owesBom = false;
  /** Tries to change `codec` to one that has every character. */
  recode: (() => void) | undefined;

  private textCodec = UTF8;
  private bytes: Buffer = EMPTY;
  private start = 0;
  private end = 0;
  /** It follows `bytes`. */
  private text = '';
  /** Whether the last flush failed, leaving output queued. */
  private stuck = false;

  constructor(private readonly write: Device['write']) {}

  get codec(): Codec {
    return this.textCodec;
  }

  set codec(codec: Codec) {
    if (codec !== this.textCodec) this.encodeText();
    this.textCodec = codec;
  }

  get isEmpty(): boolean {
    return this.text === '' && this.start === this.end;
  }

  /** The encoding that `text` will be written in. */
  codecFor(text: string): Codec {
    if (this.recode && this.textCodec.foreign?.test(text)) this.recode();
    return this.textCodec;
  }

  /** Takes one call's output, and flushes if it is time to. */
  put(data: string | Uint8Array): void {
    if (this.stuck) this.unstick();
    if (this.owesBom) this.putBomBefore(data);
    if (typeof data === 'string') {
      if (this.textCodec.foreign && data !== '') this.requireWritable(data);
      this.text += data;
      if (this.text.length >= LONGEST_TEXT) this.encodeText();
    } else {
      this.encodeText();
      this.reserve(data.length).set(data, this.end);
      this.end += data.length;
    }
    if (this.isDue(data)) this.flush();
  }

  /** Queues the BOM that is owed, unless the file begins with bytes or with a BOM of its own. */
  putBomBefore(first: string | Uint8Array): void {
    if (!this.owesBom || first.length === 0) return;
    this.owesBom = false;
    if (typeof first === 'string' && !first.startsWith(BOM)) this.text = BOM;
  }

  queuedBytes(): number {
    this.encodeText();
    return this.end - this.start;
  }

  /** What a failure leaves unsent stays queued, so a later flush neither loses nor repeats it. */
  flush(): void {
    this.encodeText();
    this.stuck = true;
    while (this.start < this.end)
      this.start += this.write(this.bytes, this.start, this.end - this.start, true);
    this.stuck = false;
    this.start = this.end = 0;
    if (this.bytes.length > this.size * 8) this.bytes = EMPTY;
  }

  private requireWritable(text: string): void {
    const codec = this.codecFor(text);
    requireEncoder(codec);
    requireEncodable(codec, text);
  }

  private isDue(latest: string | Uint8Array): boolean {
    if (this.autoflush || this.text.length + this.end >= this.size) return true;
    if (this.buffering === 'full') return false;
    return this.buffering === 'none' || hasNewline(latest);
  }

  /** More is refused until the queue clears, or a full disk would fill the memory too. */
  private unstick(): void {
    try {
      this.flush();
    } catch (error) {
      throw Object.assign(error as Error, { refused: true });
    }
  }

  private encodeText(): void {
    if (this.text === '') return;
    const target = this.reserve(roomFor(this.textCodec, this.text));
    this.end += this.textCodec.encodeInto(this.text, target, this.end);
    this.text = '';
  }

  private reserve(count: number): Buffer {
    if (this.end + count > this.bytes.length) {
      const grown = Buffer.allocUnsafeSlow(
        this.end + count + Math.min(this.end + count, this.size),
      );
      this.bytes.copy(grown, 0, 0, this.end);
      this.bytes = grown;
    }
    return this.bytes;
  }
}
