import { abortError } from '../../core/errors';
import { nextTick } from '../../core/scheduler';
import type { ChunkSource } from '../devices/async-input';
import type { InputDetails } from '../text/decoder';
import type { TextSettings } from '../text/options';
import { InputBuffer } from './input-buffer';
import { Reader } from './reader';

/** Thrown through the reader, which keeps its place, when the next chunk must be awaited. */
const STARVED = new Error('More input is needed');
const EMPTY = new Uint8Array(0);
/** With a signal, the event loop gets a turn this often, since a timeout needs one to fire. */
const SECONDS_BETWEEN_TURNS = 0.005;

/**
 * The records of a source of chunks. It is no generator, since resuming one costs several
 * promises, and one cannot be stopped while it waits.
 */
export class LineIterator {
  /** Bytes taken from the source. */
  received = 0;
  readonly reader: Reader;

  /** The part of the last chunk that the reader has not taken, or `null` at the end. */
  private pending: Uint8Array | null = EMPTY;
  /** Requests that are not yet answered, and the last of them. */
  private waiting = 0;
  private lastRequest: Promise<unknown> = Promise.resolve();
  private finishing: Promise<void> | undefined;
  private interrupt: (() => void) | undefined;
  private owesAbort = false;
  private lastTurn = process.uptime();

  constructor(
    private readonly chunks: ChunkSource,
    settings: TextSettings,
    private readonly origin: InputDetails,
    private readonly signal?: AbortSignal,
  ) {
    const input = new InputBuffer((buffer, offset, length) => this.supply(buffer, offset, length));
    this.reader = new Reader(input, settings, origin);
    signal?.addEventListener('abort', this.onAbort);
  }

  /** Whether bytes have been taken from the source and not yet given out. */
  get holdsInput(): boolean {
    return this.reader.holdsInput || (this.pending?.length ?? 0) > 0;
  }

  next(): Promise<IteratorResult<string, undefined>> {
    const value = this.waiting === 0 ? this.reader.bufferedLine() : undefined;
    if (value !== undefined) return Promise.resolve({ value, done: false });
    return this.inTurn(() => this.advance());
  }

  return(): Promise<IteratorResult<string, undefined>> {
    return this.inTurn(async () => {
      this.owesAbort = false;
      await this.finish();
      return { value: undefined, done: true };
    });
  }

  private supply(buffer: Uint8Array, offset: number, length: number): number {
    if (this.pending === null) return 0;
    if (this.pending.length === 0) throw STARVED;
    const part = this.pending.subarray(0, length);
    buffer.set(part, offset);
    this.pending = this.pending.subarray(part.length);
    return part.length;
  }

  private inTurn<T>(request: () => Promise<T>): Promise<T> {
    const answer = this.waiting++ === 0 ? request() : this.lastRequest.then(request, request);
    return (this.lastRequest = answer.finally(() => this.waiting--));
  }

  private async advance(): Promise<IteratorResult<string, undefined>> {
    try {
      if (this.signal?.aborted) this.onAbort();
      while (!this.finishing) {
        if (this.signal && process.uptime() - this.lastTurn > SECONDS_BETWEEN_TURNS) {
          await nextTick();
          this.lastTurn = process.uptime();
          if (this.finishing) break;
        }
        const value = this.tryRecord();
        if (value === null) break;
        if (value !== undefined) return { value, done: false };
        await this.receive();
      }
      if (this.owesAbort) throw abortError(this.signal!);
    } catch (error) {
      this.owesAbort = false;
      await this.finish().catch(() => {});
      throw error;
    }
    await this.finish();
    return { value: undefined, done: true };
  }

  /** `undefined` if it needs another chunk. */
  private tryRecord(): string | null | undefined {
    try {
      return this.reader.getline(true);
    } catch (error) {
      if (error !== STARVED) throw error;
      return undefined;
    }
  }

  private receive(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.interrupt = resolve;
      this.chunks.next().then((chunk) => {
        if (this.finishing) return;
        if (typeof chunk === 'string') this.origin.encoding.isDecoded = true;
        this.pending = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
        this.received += this.pending?.length ?? 0;
        resolve();
      }, reject);
    });
  }

  private readonly onAbort = (): void => {
    if (this.finishing) return;
    this.owesAbort = true;
    // The loop awaits this, if it is still there.
    this.finish().catch(() => {});
    this.interrupt?.();
  };

  private finish(): Promise<void> {
    return (this.finishing ??= this.giveBack());
  }

  private async giveBack(): Promise<void> {
    this.signal?.removeEventListener('abort', this.onAbort);
    const unread = [this.reader.rawInput().take(Infinity), this.pending ?? EMPTY];
    this.pending = null;
    await this.chunks.finish(Buffer.concat(unread));
  }
}
