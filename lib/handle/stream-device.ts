import { fdmodeError, namedError } from '../core/errors';
import type { StreamLike } from '../core/resolve';
import type { Device } from './device';

export type OutputStream = NodeJS.WritableStream & StreamLike & { errored?: Error | null };

/** Writes through a stream itself, never its descriptor, which would skip its queue and its TLS. */
export class StreamDevice implements Device {
  readonly fd = -1;
  readonly seekable = false;
  private inFlight = 0;
  private closed = false;
  private failure: Error | undefined;
  private waiters: (() => void)[] = [];

  constructor(private readonly stream: OutputStream) {}

  read(): never {
    throw namedError('EBADF', 'read');
  }

  write(buffer: Uint8Array, offset: number, length: number): number {
    const { stream } = this;
    if (stream.destroyed || stream.writableEnded) this.onClose();
    if (this.failure) throw this.failure;
    // It listens only while it has writes outstanding: other errors are the owner's to hear.
    if (this.inFlight++ === 0) stream.on('error', this.onError).on('close', this.onClose);
    try {
      // A copy, since the stream keeps the chunk and the handle reuses its buffer.
      stream.write(Buffer.from(buffer.subarray(offset, offset + length)), this.onWritten);
    } catch (error) {
      this.onWritten(error as Error);
      throw error;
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

  close(): void {
    // Whoever made the stream ends it.
    this.closed = true;
  }

  async drained(): Promise<void> {
    if (this.inFlight > 0 && !this.failure)
      await new Promise<void>((wake) => this.waiters.push(wake));
    if (this.failure) throw this.failure;
  }

  private readonly onWritten = (error?: Error | null): void => {
    // The 'error' listener stays on after a failure, whose event follows this callback.
    if (error) return this.onError(this.stream.errored ?? error);
    if (--this.inFlight > 0) return;
    this.stream.off('error', this.onError).off('close', this.onClose);
    this.wake();
  };

  private readonly onError = (error: Error): void => {
    // With nobody left to tell, let the stream raise its error as if it had no listener.
    if (this.closed && this.waiters.length === 0 && !this.failure)
      this.stream.off('error', this.onError);
    this.failure ??= error;
    this.wake();
  };

  private readonly onClose = (): void => {
    this.onError(
      this.stream.errored ??
        namedError('EPIPE', 'write', {}, 'the stream closed before it took all the output'),
    );
  };

  private wake(): void {
    for (const waiter of this.waiters.splice(0)) waiter();
  }
}
