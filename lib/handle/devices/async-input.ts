/** Bytes from a descriptor, without blocking the event loop or a thread on one that has none yet. */
import fs = require('node:fs');
import { binding } from '../../core/addon/binding';
import { setNonblocking } from '../../core/controls';
import { codeOf } from '../../core/errors';
import { cachedStat } from '../../core/kernel/stat';
import type { DescriptorDevice } from './descriptor';
import { nextTick, pauseFor } from '../../core/scheduler';

/** A string is text that someone has already decoded. */
export type Chunk = Uint8Array | string;

export interface ChunkSource {
  /** `null` at the end. The next call may reuse the chunk's memory. */
  next(): Promise<Chunk | null>;
  /**
   * Frees what was opened, and where it can, gives `unread` back to what was borrowed. A `next`
   * that is pending consumes nothing more, and may never settle.
   */
  finish(unread: Buffer): Promise<void> | void;
}

const LONGEST_PAUSE_MS = 20;
/** Each read of a file is a trip to another thread, so it takes much. */
const FILE_CHUNK = 1 << 18;

/** Node cannot await a descriptor that it does not own, so ask again at growing intervals. */
export async function whenReady<T>(
  attempt: () => Promise<T | undefined> | T | undefined,
): Promise<T> {
  for (let pause = 0; ; pause = Math.min(pause * 2 || 1, LONGEST_PAUSE_MS)) {
    try {
      const result = await attempt();
      if (result !== undefined) return result;
    } catch (error) {
      if (codeOf(error) === 'EOF') return null as T;
      if (codeOf(error) !== 'EAGAIN' && codeOf(error) !== 'EINTR') throw error;
    }
    await (pause === 0 ? nextTick() : pauseFor(pause));
  }
}

/** macOS shows a FIFO's end to `poll` only until a read has met it. After that, only to `read`. */
function hidesItsEnd(fd: number): boolean {
  return process.platform === 'darwin' && cachedStat(fd).kind === 'fifo';
}

/** Windows cannot be asked, so a read may wait. Where only a read can tell, it may throw `EAGAIN`. */
type Outlook = 'ready' | 'may-wait' | 'try';

/** Calls `read`, unless it is known that a read would wait. */
export function ifReady<T>(fd: number, read: (outlook: Outlook) => T): T | undefined {
  const events = binding.poll(fd, 0, 0);
  if (events !== 0) return read(events > 0 ? 'ready' : 'may-wait');
  if (!hidesItsEnd(fd)) return undefined;
  const wasNonblocking = setNonblocking(fd, true);
  try {
    return read('try');
  } finally {
    setNonblocking(fd, wasNonblocking);
  }
}

export class DescriptorChunks implements ChunkSource {
  private buffer: Buffer = Buffer.allocUnsafeSlow(FILE_CHUNK);
  /** Holds the last chunk while `buffer` is being filled ahead. */
  private spare: Buffer | undefined;
  /** A read on another thread, whose bytes have not been given out. */
  private reading: Promise<number> | undefined;
  private finished = false;

  constructor(readonly device: DescriptorDevice) {}

  async next(): Promise<Chunk | null> {
    const { device, buffer } = this;
    // A busy pipe would otherwise starve the event loop.
    if (!device.seekable) await nextTick();
    const count = await whenReady(() => (this.finished ? 0 : this.readIfReady()));
    if (!count || this.finished) return null;
    this.reading = undefined;
    // Nobody else uses the offset of a file that was opened for this.
    if (count === buffer.length && device.seekable && !device.isBorrowed) this.readAhead();
    return buffer.subarray(0, count);
  }

  async finish(unread: Buffer): Promise<void> {
    const { device } = this;
    this.finished = true;
    const reading = this.reading?.catch(() => 0);
    if (reading && !device.seekable) {
      // It may wait for ever, and the number must stay open until it is over.
      reading.then(() => device.close()).catch(() => {});
      return;
    }
    const surplus = unread.length + (reading ? await reading : 0);
    // A pipe can take nothing back.
    const takesBack = device.seekable && device.isBorrowed && device.isIntact();
    if (takesBack && surplus > 0) binding.seek(device.fd, -surplus, 1);
    device.close();
  }

  /** A thread that waits in a read cannot be stopped, and keeps the process from exiting. */
  private readIfReady(): Promise<number> | number | undefined {
    const { device, buffer } = this;
    if (this.reading) return this.reading;
    if (device.seekable) return this.startReading();
    return ifReady(device.trusted('read'), (outlook) =>
      outlook === 'may-wait' ? this.startReading() : device.read(buffer, 0, buffer.length, false),
    );
  }

  private readAhead(): void {
    [this.buffer, this.spare] = [this.spare ?? Buffer.allocUnsafeSlow(FILE_CHUNK), this.buffer];
    // After a failure, the next call reads again and meets it.
    this.startReading().catch(() => {});
  }

  private startReading(): Promise<number> {
    const { device, buffer } = this;
    const fd = device.trusted('read');
    this.reading = new Promise((resolve, reject) =>
      fs.read(fd, buffer, 0, buffer.length, null, (error, count) => {
        if (!error) return resolve(count);
        this.reading = undefined;
        reject(error);
      }),
    );
    return this.reading;
  }
}
