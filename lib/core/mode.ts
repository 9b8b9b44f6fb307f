import { binding } from './addon/binding';
import { INT32_MAX, requireInteger } from './validate';

/** The O_* values of a platform. Those that it lacks are absent. */
export interface OpenFlags {
  readonly O_RDONLY: number;
  readonly O_WRONLY: number;
  readonly O_RDWR: number;
  readonly O_APPEND: number;
  readonly O_CREAT: number;
  readonly O_EXCL: number;
  readonly O_TRUNC: number;
  readonly O_NONBLOCK: number;
  readonly O_NDELAY: number;
  readonly O_SYNC: number;
  readonly O_DSYNC: number;
  readonly O_ASYNC?: number;
  readonly O_CLOEXEC?: number;
  readonly O_DIRECT?: number;
  readonly O_DIRECTORY?: number;
  readonly O_NOATIME?: number;
  readonly O_NOCTTY?: number;
  readonly O_NOFOLLOW?: number;
  readonly O_PATH?: number;
  readonly O_TMPFILE?: number;
}

/** This platform's O_* values, from its C headers, with those that `fs.constants` lacks. */
export const constants: OpenFlags = Object.freeze(binding.openFlags) as unknown as OpenFlags;

export const ACCESSES = ['rdonly', 'wronly', 'rdwr', 'none'] as const;

/** What a descriptor was opened for. `'none'` is `O_PATH`, or a stream that has ended both ways. */
export type Access = (typeof ACCESSES)[number];

/** The flags that `String(mode)` can list, in its order. */
const MODE_NAMES = [
  'rdonly',
  'wronly',
  'rdwr',
  'append',
  'nonblock',
  'sync',
  'dsync',
  'direct',
  'noatime',
  'async',
  'path',
  'directory',
  'tmpfile',
] as const;

/** Every boolean of a `Mode`. */
export const MODE_FLAGS = [...MODE_NAMES, 'readable', 'writable', 'ndelay'] as const;

/** The name of one of a `Mode`'s booleans. */
export type ModeFlag = (typeof MODE_FLAGS)[number];

/** A decoded flag word. It is frozen, and `String(mode)` reads like `'wronly, append'`. */
export interface Mode extends Readonly<Record<ModeFlag, boolean>> {
  readonly access: Access;
  /** The flags that are set, without those that another implies; `['none']` if there are none. */
  readonly names: readonly string[];
  /** The flag word, unknown bits included. */
  readonly raw: number;
  /** The `fopen` spelling, such as `'a+'`; `null` without access. */
  readonly fopen: string | null;
  /** The Perl spelling, such as `'+>>'`; `null` without access. */
  readonly perl: string | null;
  toString(): string;
}

const { O_RDONLY, O_WRONLY, O_RDWR, O_PATH = 0 } = constants;
/** The access bits. All of them at once mean neither reading nor writing, as on Linux. */
const ACCESS_BITS = O_RDONLY | O_WRONLY | O_RDWR;

export function allowsReading(raw: number): boolean {
  const access = raw & (ACCESS_BITS | O_PATH);
  return access === O_RDONLY || access === O_RDWR;
}

export function allowsWriting(raw: number): boolean {
  const access = raw & (ACCESS_BITS | O_PATH);
  return access === O_WRONLY || access === O_RDWR;
}

function accessOf(readable: boolean, writable: boolean): Access {
  if (readable) return writable ? 'rdwr' : 'rdonly';
  return writable ? 'wronly' : 'none';
}

const BITS_OF = { rdonly: O_RDONLY, wronly: O_WRONLY, rdwr: O_RDWR, none: ACCESS_BITS };

/** A flag word with its access replaced. */
export function withAccess(raw: number, readable: boolean, writable: boolean): number {
  return (raw & ~ACCESS_BITS) | BITS_OF[accessOf(readable, writable)];
}

function spellings(access: Access, append: boolean, truncate: boolean): [string, string] | [] {
  if (access === 'none') return [];
  if (access === 'rdonly') return ['r', '<'];
  if (access === 'wronly') return append ? ['a', '>>'] : ['w', '>'];
  if (append) return ['a+', '+>>'];
  return truncate ? ['w+', '+>'] : ['r+', '+<'];
}

function decode(raw: number): Mode {
  // Every bit must match: O_SYNC holds O_DSYNC, and O_TMPFILE holds O_DIRECTORY.
  const has = (flag: number | undefined): boolean => !!flag && (raw & flag) === flag;
  const readable = allowsReading(raw);
  const writable = allowsWriting(raw);
  const access = accessOf(readable, writable);
  const flags: Record<ModeFlag, boolean> = {
    rdonly: access === 'rdonly',
    wronly: access === 'wronly',
    rdwr: access === 'rdwr',
    readable,
    writable,
    append: has(constants.O_APPEND),
    nonblock: has(constants.O_NONBLOCK),
    ndelay: has(constants.O_NONBLOCK),
    sync: has(constants.O_SYNC),
    dsync: has(constants.O_SYNC) || has(constants.O_DSYNC),
    direct: has(constants.O_DIRECT),
    noatime: has(constants.O_NOATIME),
    async: has(constants.O_ASYNC),
    path: has(O_PATH),
    directory: has(constants.O_DIRECTORY) && !has(constants.O_TMPFILE),
    tmpfile: has(constants.O_TMPFILE),
  };
  const set = MODE_NAMES.filter((name) => flags[name] && !(name === 'dsync' && flags.sync));
  const names = Object.freeze(set.length > 0 ? set : ['none']);
  const [fopen = null, perl = null] = spellings(access, flags.append, has(constants.O_TRUNC));
  const text = names.join(', ');
  const mode: Mode = { access, ...flags, names, raw, fopen, perl };
  return Object.freeze(Object.defineProperty(mode, 'toString', { value: () => text }));
}

// The kernel produces a few dozen words; the bound is for callers that decode arbitrary ones.
const MOST_CACHED = 512;
const decoded = new Map<number, Mode>();

/** `decodeFlags` for a word known to be valid. */
export function modeOf(raw: number): Mode {
  let mode = decoded.get(raw);
  if (mode === undefined) {
    if (decoded.size === MOST_CACHED) decoded.clear();
    mode = decode(raw);
    decoded.set(raw, mode);
  }
  return mode;
}

/** The `Mode` of a flag word, as from `F_GETFL` or `parseMode`. */
export function decodeFlags(raw: number): Mode {
  return modeOf(requireInteger('raw', raw, 0, INT32_MAX) | 0);
}

/** What a mode must have (`true`) or lack (`false`). */
export type ModeRequirement = { access?: Access | undefined } & {
  [Flag in ModeFlag]?: boolean | undefined;
};

/** The parts of `want` that `mode` fails, in words: `['writable', 'not nonblock']`. */
export function unmetBy(mode: Mode, want: ModeRequirement): string[] {
  const unmet = MODE_FLAGS.filter((flag) => (want[flag] ?? mode[flag]) !== mode[flag]).map(
    (flag): string => (want[flag] ? flag : `not ${flag}`),
  );
  return (want.access ?? mode.access) === mode.access ? unmet : [`${want.access}`, ...unmet];
}
