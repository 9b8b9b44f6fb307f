import { binding } from '../addon/binding';
import { checked } from '../errors';
import { Field } from '../addon/row-layout';
import { descriptorOf, type HandleLike } from '../objects/resolve';

/** In the order of `Kind` in native/sys.h. */
export const KINDS = [
  'unknown',
  'file',
  'directory',
  'symlink',
  'pipe',
  'fifo',
  'socket',
  'tty',
  'char-device',
  'block-device',
  'memfd',
  'eventfd',
  'epoll',
  'timerfd',
  'signalfd',
  'inotify',
  'pidfd',
  'io_uring',
  'kqueue',
] as const;

/** What a descriptor refers to. A `pipe` is anonymous and a `fifo` is named. */
export type Kind = (typeof KINDS)[number];

/** What `fstat` says of an open file. */
export interface Stat {
  kind: Kind;
  size: number;
  nlink: number;
  /** In decimal, like `ino` and `rdev`, so that all 64 bits survive JSON. */
  dev: string;
  ino: string;
  /** The device that a device file stands for. */
  rdev: string;
  /** `null` on Windows, like `gid`. */
  uid: number | null;
  gid: number | null;
  /** The low twelve bits of `st_mode`, such as `0o644`. */
  permissions: number;
  atimeMs: number;
  mtimeMs: number;
  ctimeMs: number;
}

export const STAT_FIELDS: number = Field.statCount;

/** The 64-bit number whose halves start at `at`. */
export function readDecimal(fields: Float64Array, at: number): string {
  const high = fields[at]!;
  const low = fields[at + 1]!;
  // V8 converts a small integer much faster, and caches the result.
  if (high === 0 && low < 2 ** 31) return `${low | 0}`;
  if (high < 2 ** 21) return `${high * 2 ** 32 + low}`;
  return `${(BigInt(high) << 32n) + BigInt(low)}`;
}

/** A user or a group, which Windows has none of. */
export function readId(fields: Float64Array, at: number): number | null {
  const id = fields[at]!;
  return id < 0 ? null : id >>> 0;
}

export function readStat(fields: Float64Array, at: number): Stat {
  return {
    kind: KINDS[fields[at + Field.kind]!]!,
    size: fields[at + Field.size]!,
    nlink: fields[at + Field.nlink]! >>> 0,
    dev: readDecimal(fields, at + Field.dev),
    ino: readDecimal(fields, at + Field.ino),
    rdev: readDecimal(fields, at + Field.rdev),
    uid: readId(fields, at + Field.uid),
    gid: readId(fields, at + Field.gid),
    permissions: fields[at + Field.permissions]! | 0,
    atimeMs: fields[at + Field.atimeMs]!,
    mtimeMs: fields[at + Field.mtimeMs]!,
    ctimeMs: fields[at + Field.ctimeMs]!,
  };
}

const scratch = new Float64Array(STAT_FIELDS);

/**
 * `fstat(2)`, with a finer `kind` than `fs.fstatSync` gives. Like that, it may wait for a file
 * server.
 */
export function fstat(handle: HandleLike): Stat {
  const fd = descriptorOf(handle, 'fstat');
  checked(binding.fstat(fd, scratch), 'fstat', fd);
  return readStat(scratch, 0);
}

/** The same without waiting for a file server, so a remote file's size and times may be stale. */
export function cachedStat(fd: number): Stat {
  checked(binding.cachedStat(fd, scratch), 'fstat', fd);
  return readStat(scratch, 0);
}
