import { binding } from './addon/binding';
import { Field } from './addon/row-layout';
import { readRows, type Row } from './addon/rows';
import { systemError } from './errors';
import { decodePath, isPlain, printableName, printablePath } from './escape';
import { isTunDevice } from './kernel/devices';
import { describeSocket, type SocketInfo, socketTarget } from './kernel/socket';
import { type Kind, readDecimal, readId, type Stat } from './kernel/stat';
import { type Mode, modeOf } from './mode';
import { descriptorOf, type HandleLike } from './objects/resolve';
import { countWatches, readTunInterface } from './procfs/fdinfo';

/** What `fcntl` and `fstat` say of a descriptor. */
export interface BasicDescriptor extends Stat {
  fd: number;
  mode: Mode;
  /** Whether it closes on `exec`, and so is kept from children. */
  cloexec: boolean;
}

/** Where a descriptor leads. */
export interface Location {
  /** The file's present name, or its last if `deleted`; `null` when it has none or it is unknown. */
  path: string | null;
  /** The path's exact bytes, present only when they are not UTF-8. */
  pathBase64?: string;
  /** Whether `path` has been removed. A memfd or an `O_TMPFILE` file never had a name to lose. */
  deleted: boolean;
  /** The file offset, or `null` for what has none. */
  position: number | null;
  /** One printable line for people: the escaped path, the addresses or the kernel's label. */
  target: string;
}

/** A pipe's buffer, in bytes. `null` where the platform cannot tell, and for another process. */
export interface PipeInfo {
  capacity: number | null;
  queued: number | null;
}

/** What an inotify descriptor holds. */
export interface InotifyInfo {
  /** How many files and directories it watches; `null` where that cannot be seen. */
  watches: number | null;
}

const SEALS = ['seal', 'shrink', 'grow', 'write', 'future-write', 'exec'] as const;

/** A memfd seal: `F_SEAL_WRITE` is `'write'`. */
export type Seal = (typeof SEALS)[number];

/** Everything known of an open descriptor. `kind` tells which further fields it has. */
export type Descriptor = BasicDescriptor &
  Location &
  (
    | { kind: 'socket'; socket: SocketInfo }
    | { kind: 'pipe' | 'fifo'; pipe: PipeInfo }
    | { kind: 'memfd'; seals: Seal[] | null }
    | { kind: 'inotify'; inotify: InotifyInfo }
    | { kind: Exclude<Kind, 'socket' | 'pipe' | 'fifo' | 'memfd' | 'inotify'> }
  );

/** How to learn the fields that depend on the kind. Only a process's own can be asked directly. */
export interface DetailSource {
  socket(row: Row): SocketInfo;
  pipe(row: Row): PipeInfo;
  seals(row: Row): Seal[] | null;
  inotify(row: Row): InotifyInfo;
  tunInterface(row: Row): string | undefined;
}

export function sealsOf(fd: number): Seal[] | null {
  const bits = binding.getSeals(fd);
  const bit = (seal: Seal): number =>
    binding.constants[`F_SEAL_${seal.toUpperCase().replace('-', '_')}`] ?? 0;
  return bits < 0 ? null : SEALS.filter((seal) => bits & bit(seal));
}

const orNull = (result: number): number | null => (result < 0 ? null : result);

export const ownDetails: DetailSource = {
  socket: ({ fd }) => describeSocket(fd),
  pipe: ({ fd }) => ({
    capacity: orNull(binding.pipeCapacity(fd)),
    queued: orNull(binding.queuedBytes(fd)),
  }),
  seals: ({ fd }) => sealsOf(fd),
  inotify: ({ fd }) => ({ watches: countWatches(0, fd) }),
  tunInterface: ({ fd }) => readTunInterface(0, fd),
};

export function toBasicDescriptor({
  fd,
  kind,
  flags,
  cloexec,
  fields,
  start,
}: Row): BasicDescriptor {
  // Spelt out: in a large listing, a `Stat` to copy from costs more than the system calls do.
  return {
    fd,
    kind,
    mode: modeOf(flags),
    cloexec: cloexec === 1,
    size: fields[start + Field.size]!,
    nlink: fields[start + Field.nlink]! >>> 0,
    dev: readDecimal(fields, start + Field.dev),
    ino: readDecimal(fields, start + Field.ino),
    rdev: readDecimal(fields, start + Field.rdev),
    uid: readId(fields, start + Field.uid),
    gid: readId(fields, start + Field.gid),
    permissions: fields[start + Field.permissions]! | 0,
    atimeMs: fields[start + Field.atimeMs]!,
    mtimeMs: fields[start + Field.mtimeMs]!,
    ctimeMs: fields[start + Field.ctimeMs]!,
  };
}

/** Adds a row's `Location` to `base`. */
export function locate<Base extends object>(base: Base, row: Row): Base & Location {
  const { name, kind, flags, namedByPath } = row;
  const decoded = isPlain(name) ? undefined : decodePath(name);
  const located = base as Base & Location;
  located.path = namedByPath ? (decoded?.path ?? name) : null;
  located.deleted = row.deleted && kind !== 'memfd' && !(flags >= 0 && modeOf(flags).tmpfile);
  located.position = orNull(row.position);
  located.target = decoded ? printablePath(decoded) : name || kind;
  if (namedByPath && decoded?.pathBase64) located.pathBase64 = decoded.pathBase64;
  return located;
}

export function toDescriptor(row: Row, details: DetailSource): Descriptor {
  const descriptor = locate(toBasicDescriptor(row), row) as Descriptor;
  if (descriptor.kind === 'socket') {
    descriptor.socket = details.socket(row);
    descriptor.target = socketTarget(descriptor.socket);
  } else if (descriptor.kind === 'pipe' || descriptor.kind === 'fifo') {
    descriptor.pipe = details.pipe(row);
  } else if (descriptor.kind === 'memfd') {
    descriptor.seals = details.seals(row);
  } else if (descriptor.kind === 'inotify') {
    descriptor.inotify = details.inotify(row);
  } else if (isTunDevice(descriptor)) {
    const name = details.tunInterface(row);
    if (name) descriptor.target += ` (${printableName(name)})`;
  }
  return descriptor;
}

/**
 * Everything that the kernel will say about a handle's descriptor. It changes nothing, but like
 * `fs.fstat` it may wait for a file server.
 */
export function inspect(handle: HandleLike): Descriptor {
  const fd = descriptorOf(handle, 'fstat');
  const table = binding.describe(fd);
  if (typeof table === 'number') throw systemError(table, 'fcntl', { fd });
  const row = readRows(table)[0]!;
  if (row.errno < 0) throw systemError(row.errno, 'fstat', { fd });
  return toDescriptor(row, ownDetails);
}
