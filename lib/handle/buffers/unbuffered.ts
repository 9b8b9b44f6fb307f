/** Single reads and writes. They empty the buffers first, so bytes never change places. */
import { toOutput } from '../text/write-arguments';
import type { Channel } from './channel';

/** A short read is allowed, so a huge `length` need not be allocated. */
const LARGEST_READ = 16 << 20;

/** One read, by a caller that has no use for the bytes as text. */
export function readBytesOnce(channel: Channel, length: number): Buffer | null {
  const bytes = readOnce(channel, length);
  if (bytes?.length) channel.encoding.passStartAsBytes(channel.settings);
  return bytes;
}

export function readOnce(channel: Channel, length: number): Buffer | null {
  const input = channel.forReading().rawInput();
  if (length === 0) return Buffer.alloc(0);
  if (input.length > 0) return input.take(length);
  if (input.owesEnd) return input.reportEnd();
  const buffer = Buffer.allocUnsafe(Math.min(length, LARGEST_READ));
  const count = channel.noting(() => channel.device.read(buffer, 0, buffer.length, false));
  if (count === 0) return input.reportEnd();
  input.forgetEnd();
  return count === buffer.length ? buffer : Buffer.from(buffer.subarray(0, count));
}

export function writeOnce(channel: Channel, data: string | Uint8Array): number {
  const writer = channel.forWriting();
  const bytes = toOutput(data, typeof data === 'string' ? writer.codecFor(data) : writer.codec);
  writer.putBomBefore(data);
  writer.flush();
  if (bytes.length === 0) return 0;
  return channel.noting(() => channel.device.write(bytes, 0, bytes.length, false));
}
