import { namedError } from '../../core/errors';
import type { Device, Whence } from './device';

const BLOCK = 65536;
const LARGEST = 2 ** 32;
/** How far back a pipe that is read on demand can be rewound. */
const KEPT_BLOCKS = 64;

/**
 * A stream's bytes, held so that they can be read as a file is. They are in blocks, so that
 * growing copies nothing. With a `pipe`, they are read on demand and only the latest are kept.
 */
export class RewindableInput implements Device {
  readonly fd = -1;
  readonly seekable = true;

  private readonly blocks: Buffer[] = [];
  /** The offset of the first block. */
  private base = 0;
  private size = 0;
  private position = 0;

  constructor(
    readonly name: () => string,
    private readonly pipe?: Device,
  ) {}

  /** `undefined` if only its pipe could tell. */
  get hasMore(): boolean | undefined {
    return this.position < this.size || (this.pipe ? undefined : false);
  }

  /** @throws `EFBIG` beyond 4 GiB. */
  append(bytes: Uint8Array): void {
    if (this.size + bytes.length > LARGEST) {
      const advice = 'withInput holds at most 4 GiB of a stream. Use readLines, or pass a path';
      throw namedError('EFBIG', 'read', {}, advice);
    }
    for (let done = 0; done < bytes.length;) {
      const room = this.room();
      const part = bytes.subarray(done, done + room.length);
      room.set(part);
      this.size += part.length;
      done += part.length;
    }
  }

  /** Reads the pipe once. Returns false at its end. */
  pull(wait = true): boolean {
    if (!this.pipe) return false;
    const room = this.room();
    const count = this.pipe.read(room, 0, room.length, wait);
    this.size += count;
    return count > 0;
  }

  /** Views of what it holds beyond the position. */
  unread(): Buffer[] {
    return this.views(this.position, this.size);
  }

  contents(): Buffer {
    while (this.pull());
    return Buffer.concat(this.views(this.held(0), this.size));
  }

  readAt(position: number, length: number): Buffer | undefined {
    return this.pipe ? undefined : Buffer.concat(this.views(position, position + length));
  }

  read(buffer: Uint8Array, offset: number, length: number): number {
    while (this.position >= this.size) if (!this.pull()) return 0;
    const at = this.position - this.base;
    const from = at % BLOCK;
    const to = from + Math.min(length, this.size - this.position);
    const count = this.blocks[Math.floor(at / BLOCK)]!.copy(buffer, offset, from, to);
    this.position += count;
    return count;
  }

  seek(offset: number, whence: Whence): number {
    if (whence === 2) while (this.pull());
    const position = offset + [0, this.position, this.size][whence]!;
    if (position < 0) throw namedError('EINVAL', 'lseek', {}, 'that is before the start');
    return (this.position = this.held(position));
  }

  write(): never {
    throw namedError('EBADF', 'write');
  }

  truncate(): never {
    throw namedError('EBADF', 'ftruncate');
  }

  sync(): void {
    // There is no storage behind it.
  }

  close(): void {
    // Whoever opened the stream closes it.
  }

  private held(position: number): number {
    if (position >= this.base) return position;
    throw namedError('ESPIPE', 'lseek', {}, 'only the last 4 MiB of a pipe can be read again');
  }

  private views(start: number, end: number): Buffer[] {
    const views: Buffer[] = [];
    const last = Math.min(end, this.size) - this.base;
    for (let at = start - this.base; at < last; at += views.at(-1)!.length) {
      const from = at % BLOCK;
      views.push(this.blocks[Math.floor(at / BLOCK)]!.subarray(from, from + last - at));
    }
    return views;
  }

  /** The free end of the last block, which is never empty. */
  private room(): Buffer {
    const { blocks } = this;
    if (this.size === this.base + blocks.length * BLOCK) {
      const oldest = this.pipe && blocks.length > KEPT_BLOCKS ? blocks.shift() : undefined;
      if (oldest) this.base += BLOCK;
      blocks.push(oldest ?? Buffer.allocUnsafeSlow(BLOCK));
    }
    return blocks.at(-1)!.subarray(this.size % BLOCK);
  }
}
