import { codeOf, fdmodeError, namedError } from '../../core/errors';
import { stateOf } from '../../core/objects/resolve';
import type { Through } from '../../core/objects/state';
import type { Device } from '../devices/device';
import { notText, type Sender, senderFor, TextChunks } from './senders';
import { emitsEvents, listen, stopListening, type StreamListener } from './stream-events';

const earlyClosings = new WeakSet<Error>();

/** Whether an `EPIPE` says that the stream was ended too soon, and not that its reader left. */
export function isEarlyClosing(error: unknown): boolean {
  return earlyClosings.has(error as Error);
}

/** Writes through a stream itself, never its descriptor, which would skip its queue and its TLS. */
export class StreamDevice implements Device, StreamListener {
  readonly fd = -1;
  readonly seekable = false;
  readonly whyNoDescriptor =
    "it writes through a stream. Await the handle's drain(), and then pass the stream itself, as in fsync(stream)";
  /** Like a logger's destination, it is no stream and never says when it is done. */
  readonly onlyQueues: boolean;

  private readonly stream: object & { writableLength?: number; flushSync?(): void };
  private readonly send: Sender;
  private readonly text = new TextChunks();
  private hasWritten = false;
  private inFlight = 0;
  /** Those of them that only 'drain' will confirm. */
  private undrained = 0;
  private closed = false;
  private failure: Error | undefined;
  private failureWasThrown = false;
  private readonly waiters: (() => void)[] = [];

  constructor(through: Through) {
    this.stream = through.object;
    this.onlyQueues = through.writes === 'queue' && !stateOf(through.object).stream;
    this.send = senderFor(through, this.text);
    listen(through.object, this);
  }

  name(): string {
    return 'The stream';
  }

  read(): never {
    throw namedError('EBADF', 'read');
  }

  write(buffer: Uint8Array, offset: number, length: number): number {
    const { open, writable, error } = stateOf(this.stream);
    if (!open || !writable || error) this.onError(this.closedEarly());
    this.throwFailure();
    this.hasWritten = true;
    this.inFlight++;
    try {
      const outcome = this.send(buffer.subarray(offset, offset + length), this.onWritten);
      if (outcome === 'until-drain') this.undrained++;
    } catch (error) {
      // No 'error' event will follow what the stream was never given.
      if (codeOf(error) === 'ERR_FDMODE_ENCODING') stopListening(this.stream, this);
      this.onError(error as Error);
      this.throwFailure();
    }
    return length;
  }

  seek(): never {
    throw namedError('ESPIPE', 'lseek', {}, 'a stream has no position');
  }

  truncate(): never {
    throw namedError('EINVAL', 'ftruncate', {}, 'a stream has no length');
  }

  sync(): never {
    throw fdmodeError(
      'ERR_FDMODE_CANNOT_SYNC',
      'A stream cannot be synced through a Handle. Wait for it to drain, then call fsync(stream)',
    );
  }

  /** Whoever made the stream ends it. */
  close(): void {
    this.closed = true;
    this.throwFailure();
    // If nobody is left to tell of a later error, let the stream raise it.
    if (this.waiters.length === 0) stopListening(this.stream, this);
    if (!this.text.isWhole) throw notText();
  }

  async drained(): Promise<void> {
    // Once it is closed, nobody has listened for 'drain'.
    if (this.closed && this.waiters.length === 0 && !stateOf(this.stream).full) this.onDrain();
    if (this.inFlight > 0 && !this.failure) {
      listen(this.stream, this);
      await new Promise<void>((wake) => this.waiters.push(wake));
    }
    this.throwFailure();
  }

  /** For the exit of the process. @throws why output will not arrive, unless that is known. */
  requireDelivery(): void {
    if (!this.hasWritten || this.failureWasThrown) return;
    const { open, error } = stateOf(this.stream);
    if (open && !this.failure && this.stream.flushSync) return this.stream.flushSync();
    if (this.inFlight === 0) return;
    if (this.failure ?? error) throw this.failure ?? (error as Error);
    if (this.stream.writableLength === 0) return;
    throw new Error('the process ended before the stream had taken it. Await drain() first');
  }

  onError(error: Error): void {
    this.failure ??= error;
    this.wake();
  }

  onClose(): void {
    if (this.inFlight > 0) this.onError(this.closedEarly());
  }

  onDrain(): void {
    for (; this.undrained > 0; this.undrained--) this.onWritten();
  }

  private readonly onWritten = (error?: Error | null): void => {
    if (error) return this.onWriteFailed((stateOf(this.stream).error as Error) ?? error);
    if (--this.inFlight > 0) return;
    if (this.closed && !this.failure) stopListening(this.stream, this);
    this.wake();
  };

  private onWriteFailed(error: Error): void {
    const nobodyWaits = this.closed && !this.failure && this.waiters.length === 0;
    // A stream with events raises the error itself.
    if (nobodyWaits && !emitsEvents(this.stream)) {
      const message = `Output to a stream was lost: ${error.message}`;
      process.emitWarning(message, { code: 'FDMODE_OUTPUT_LOST' });
    }
    this.onError(error);
  }

  private throwFailure(): void {
    if (!this.failure) return;
    this.failureWasThrown = true;
    throw this.failure;
  }

  private closedEarly(): Error {
    const { error } = stateOf(this.stream);
    if (error) return error as Error;
    const early = namedError(
      'EPIPE',
      'write',
      {},
      'the stream closed before it took all the output',
    );
    earlyClosings.add(early);
    return early;
  }

  private wake(): void {
    for (const waiter of this.waiters.splice(0)) waiter();
  }
}
