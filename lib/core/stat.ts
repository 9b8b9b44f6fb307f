import { binding } from './binding';
import { checked } from './errors';
import { descriptorOf, type HandleLike } from './resolve';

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

/** How many numbers `PutStat` in native/marshal.h writes. */
export const STAT_FIELDS = 15;

function decimal(high: number, low: number): string {
  // V8 converts a small integer much faster, and caches the result.
  if (high === 0 && low < 2 ** 31) return `${low | 0}`;
  return high < 2 ** 21 ? `${high * 2 ** 32 + low}` : `${(BigInt(high) << 32n) + BigInt(low)}`;
}

export function readStat(fields: Float64Array, at: number): Stat {
  return {
    kind: KINDS[fields[at]!]!,
    size: fields[at + 5]!,
    nlink: fields[at + 2]! >>> 0,
    dev: decimal(fields[at + 9]!, fields[at + 10]!),
    ino: decimal(fields[at + 11]!, fields[at + 12]!),
    rdev: decimal(fields[at + 13]!, fields[at + 14]!),
    uid: fields[at + 3]! < 0 ? null : fields[at + 3]! >>> 0,
    gid: fields[at + 4]! < 0 ? null : fields[at + 4]! >>> 0,
    permissions: fields[at + 1]! | 0,
    atimeMs: fields[at + 6]!,
    mtimeMs: fields[at + 7]!,
    ctimeMs: fields[at + 8]!,
  };
}

const scratch = new Float64Array(STAT_FIELDS);

/** `fstat(2)`, with a finer `kind` than `fs.fstatSync` gives. */
export function fstat(handle: HandleLike): Stat {
  const fd = descriptorOf(handle, 'fstat');
  checked(binding.fstat(fd, scratch), 'fstat', fd);
  return readStat(scratch, 0);
}
