/** Looks at part of a file without moving its offset. What cannot be read gives `undefined`. */
import fs = require('node:fs');
import type { Device } from './device';

type ReadAt = NonNullable<Device['readAt']>;

export function readDescriptorAt(fd: number, position: number, length: number): Buffer | undefined {
  const bytes = Buffer.allocUnsafe(length);
  try {
    return bytes.subarray(0, fs.readSync(fd, bytes, 0, length, position));
  } catch {
    return undefined;
  }
}

/** It opens only a regular file, and with `ino`, only that one. */
function openToRead(path: string | Buffer, ino: string | undefined): number | 'empty' | undefined {
  try {
    const stat = fs.statSync(path, { bigint: true, throwIfNoEntry: false });
    if (!stat?.isFile() || (ino !== undefined && `${stat.ino}` !== ino)) return undefined;
    return stat.size === 0n ? 'empty' : fs.openSync(path, 'r');
  } catch {
    return undefined;
  }
}

/** Lets `use` look at the file that is at `path` now, whatever takes its name meanwhile. */
export function lookingAt<T>(path: string | Buffer, use: (readAt: ReadAt) => T, ino?: string): T {
  const fd = openToRead(path, ino);
  if (typeof fd !== 'number') return use(() => fd && Buffer.alloc(0));
  try {
    return use((position, length) => readDescriptorAt(fd, position, length));
  } finally {
    fs.closeSync(fd);
  }
}
