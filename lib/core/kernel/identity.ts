/** Tells whether two paths or descriptors lead to one file. */
import fs = require('node:fs');
import { readFdinfo } from '../procfs/fdinfo';

/** On Windows, libuv 1.49 and 1.50 give `stat` another `dev` than `fstat`, so a path is opened. */
function statByOpening(path: string | Buffer): fs.BigIntStats {
  let fd: number;
  try {
    fd = fs.openSync(path, 'r');
  } catch {
    return fs.statSync(path, { bigint: true });
  }
  try {
    return fs.fstatSync(fd, { bigint: true });
  } finally {
    fs.closeSync(fd);
  }
}

/** A stat that can be compared with any other from here, or `undefined` if there is none. */
export function comparableStat(file: string | Buffer | number): fs.BigIntStats | undefined {
  try {
    if (typeof file === 'number') return fs.fstatSync(file, { bigint: true });
    const stat = fs.statSync(file, { bigint: true, throwIfNoEntry: false });
    const opens = process.platform === 'win32' && (stat?.isFile() || stat?.isDirectory());
    return opens ? statByOpening(file) : stat;
  } catch {
    return undefined;
  }
}

export function identityOf({ dev, ino }: { dev: string | bigint; ino: string | bigint }): string {
  return `${dev}:${ino}`;
}

/** The device and inode, or `undefined` if the file cannot be reached. */
export function fileIdentity(file: string | Buffer | number): string | undefined {
  const stat = comparableStat(file);
  return stat && identityOf(stat);
}

/**
 * Whether `fd` is open on the file that it was, given its identity `then` and `now`. When overlayfs
 * copies up a file that has several links, `fstat` gives a new inode, and only fdinfo the old one.
 */
export function isStillOpenOn(
  fd: number,
  then: string | undefined,
  now: string | undefined,
): boolean {
  if (now === then) return true;
  const [oldInode, newInode] = [then?.split(':')[1], now?.split(':')[1]];
  return oldInode !== undefined && oldInode !== newInode && readFdinfo(0, fd).ino === oldInode;
}
