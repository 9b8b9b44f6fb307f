import type { Device } from '../devices/device';

export const DEFAULT_BUFFER_SIZE = 65536;
const EMPTY = Buffer.alloc(0);

/** Bytes read ahead from a device. Those from `start` to `end` are still to be consumed. */
export class InputBuffer {
  bytes: Buffer = EMPTY;
  start = 0;
  end = 0;
  chunkSize = DEFAULT_BUFFER_SIZE;

  /** A terminal tells its end to one read, so that is kept until a caller has been told too. */
  private terminalEnd: 'met' | 'reported' | undefined;

  constructor(
    private readonly read: Device['read'],
    private readonly isTerminal = false,
  ) {}

  get length(): number {
    return this.end - this.start;
  }

  /** Whether the last read of a terminal met its end. */
  get hasEnded(): boolean {
    return this.terminalEnd !== undefined;
  }

  /** Whether that end has yet to be returned to a caller. */
  get owesEnd(): boolean {
    return this.terminalEnd === 'met';
  }

  /** For a caller that returns the end. The read after it asks the terminal again. */
  reportEnd(): null {
    if (this.isTerminal) this.terminalEnd = 'reported';
    return null;
  }

  forgetEnd(): void {
    this.terminalEnd = undefined;
  }

  /** Reads once more, keeping what is unconsumed. Returns false at the end of input. */
  fill(): boolean {
    if (this.owesEnd) return false;
    const { length, chunkSize } = this;
    // Doubling keeps a long record linear; a buffer that one left behind is let go.
    const wanted = Math.max(length * 2, length + chunkSize);
    const wasteful = this.bytes.length > wanted * 4;
    if (wasteful || this.bytes.length - this.end < chunkSize) {
      const reusable = !wasteful && this.bytes.length >= wanted;
      this.moveTo(reusable ? this.bytes : Buffer.allocUnsafeSlow(wanted + chunkSize), 0);
    }
    const count = this.read(this.bytes, this.end, chunkSize, true);
    this.end += count;
    this.terminalEnd = count === 0 && this.isTerminal ? 'met' : undefined;
    return count > 0;
  }

  /** Reads until it holds `count` bytes. Returns false if the input ends first. */
  ensure(count: number): boolean {
    while (this.length < count) if (!this.fill()) return false;
    return true;
  }

  /** A view of up to `count` of the bytes that it holds. */
  peek(count: number): Buffer {
    return this.bytes.subarray(this.start, Math.min(this.end, this.start + count));
  }

  /** Consumes up to `count` of the bytes that it holds, and returns a copy. */
  take(count: number): Buffer {
    const from = this.start;
    this.start += Math.min(count, this.length);
    return Buffer.from(this.bytes.subarray(from, this.start));
  }

  unshift(data: Uint8Array): void {
    if (this.start < data.length) {
      const room = data.length + this.length;
      this.moveTo(Buffer.allocUnsafeSlow(room + this.length), room);
    }
    this.start -= data.length;
    this.bytes.set(data, this.start);
  }

  clear(): void {
    this.start = this.end = 0;
  }

  private moveTo(target: Buffer, offset: number): void {
    this.end = offset + this.bytes.copy(target, offset, this.start, this.end);
    this.start = offset;
    this.bytes = target;
  }
}
