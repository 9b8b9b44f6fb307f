import { constants as bufferLimits } from 'node:buffer';
import { namedError } from '../../core/errors';
import { constants } from '../../core/mode';
import type { Device, Whence } from './device';

/** A file in memory, holes included. */
export class MemoryDevice implements Device {
  readonly fd = -1;
  readonly seekable = true;
  private size: number;
  private position = 0;

  /** It takes `bytes` over. Beyond `size` they are always zero. */
  constructor(
    private bytes: Buffer,
    readonly flags: number,
  ) {
    this.size = bytes.length;
  }

  get hasMore(): boolean {
    return this.position < this.size;
  }

  name(): string {
    return 'The content';
  }

  readAt(position: number, length: number): Buffer {
    return this.bytes.subarray(position, Math.min(position + length, this.size));
  }

  contents(): Buffer {
    return Buffer.from(this.bytes.subarray(0, this.size));
  }

  read(buffer: Uint8Array, offset: number, length: number): number {
    if (this.position >= this.size) return 0;
    const count = this.bytes.copy(
      buffer,
      offset,
      this.position,
      Math.min(this.size, this.position + length),
    );
    this.position += count;
    return count;
  }

  write(buffer: Uint8Array, offset: number, length: number): number {
    if (this.flags & constants.O_APPEND) this.position = this.size;
    if (this.position + length > this.size) this.truncate(this.position + length);
    this.bytes.set(buffer.subarray(offset, offset + length), this.position);
    this.position += length;
    return length;
  }

  seek(offset: number, whence: Whence): number {
    const position = offset + [0, this.position, this.size][whence]!;
    if (position < 0) throw namedError('EINVAL', 'lseek', {}, 'that is before the start');
    return (this.position = position);
  }

  truncate(length: number): void {
    const largest = Math.min(bufferLimits.MAX_LENGTH, 2 ** 32);
    if (length > largest)
      throw namedError('EFBIG', 'write', {}, 'a memory handle holds at most 4 GiB');
    if (length > this.bytes.length) {
      const grown = Buffer.alloc(Math.min(Math.max(length, this.bytes.length * 2), largest));
      this.bytes.copy(grown, 0, 0, this.size);
      this.bytes = grown;
    }
    if (length < this.size) this.bytes.fill(0, length, this.size);
    this.size = length;
  }

  sync(): void {
    // There is no storage behind it.
  }

  close(): void {
    // The contents outlive the handle's closing.
  }
}
