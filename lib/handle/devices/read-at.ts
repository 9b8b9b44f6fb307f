/** Looks at part of a file without moving its offset. What cannot be read gives `undefined`. */
import fs = require('node:fs');

export function readDescriptorAt(fd: number, position: number, length: number): Buffer | undefined {
  const bytes = Buffer.allocUnsafe(length);
  try {
    return bytes.subarray(0, fs.readSync(fd, bytes, 0, length, position));
  } catch {
    return undefined;
  }
}

/** It opens only a regular file, and with `ino`, only that one. */
export function readPathAt(
  path: string | Buffer,
  position: number,
  length: number,
  ino?: string,
): Buffer | undefined {
  let fd: number;
  try {
    const stat = fs.statSync(path, { bigint: true, throwIfNoEntry: false });
    if (!stat?.isFile() || (ino !== undefined && `${stat.ino}` !== ino)) return undefined;
    if (stat.size <= position) return Buffer.alloc(0);
    fd = fs.openSync(path, 'r');
  } catch {
    return undefined;
  }
  const bytes = readDescriptorAt(fd, position, length);
  fs.closeSync(fd);
  return bytes;
}
