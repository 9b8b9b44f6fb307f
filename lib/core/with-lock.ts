/** A lock on a path, which holds though the file there is replaced or deleted between holders. */
import fs = require('node:fs');
import { abortError, codeOf, namedError } from './errors';
import { fileIdentity, isStillOpenOn } from './kernel/identity';
import { lock, type LockOptions, pause, tryLock, unlock } from './locks';
import { constants } from './mode';
import { toPathOrBytes } from './path';
import { refuseNameOfNodesOwn } from './symlinks';
import {
  checkSignal,
  refuseGenerator,
  requireBoolean,
  requireFunction,
  requireOptions,
} from './validate';

const { O_CREAT, O_NOCTTY = 0, O_NONBLOCK, O_RDONLY, O_RDWR } = constants;

/**
 * In order. `fs.protected_regular` refuses `O_CREAT` on another's file in /tmp, and a directory or
 * a file that can only be read can still be locked.
 */
const WAYS_TO_OPEN = [O_RDWR | O_CREAT, O_RDWR, O_RDONLY | O_NONBLOCK];
const CANNOT_WRITE = ['EACCES', 'EPERM', 'EROFS', 'EISDIR', 'ETXTBSY'];

/** How long a Windows file may stay deleted but not gone, and the pause between looks. */
const LONGEST_DELETION_MS = 5000;
const DELETION_PAUSE_MS = 10;

interface OpenFile {
  fd: number;
  identity: string | undefined;
}

/** The call that last got each number. */
const owners = new Map<number, OpenFile>();

function own(fd: number): OpenFile {
  const file = { fd, identity: fileIdentity(fd) };
  owners.set(fd, file);
  return file;
}

function open(path: string | Buffer, create: boolean): OpenFile {
  let refusal: unknown;
  for (const flags of WAYS_TO_OPEN.slice(create ? 0 : 1)) {
    try {
      return own(fs.openSync(path, flags | O_NOCTTY, 0o666));
    } catch (error) {
      refusal ??= error;
      if (!CANNOT_WRITE.includes(codeOf(error)!)) break;
    }
  }
  throw refusal;
}

function mayNotStat(path: string | Buffer): boolean {
  try {
    fs.statSync(path);
    return false;
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/**
 * With libuv before 1.49, Windows keeps a deleted file's name until the last waiter has closed it,
 * and refuses both `open` and `stat` meanwhile.
 */
async function openOnceGone(
  path: string | Buffer,
  create: boolean,
  signal: AbortSignal | undefined,
): Promise<OpenFile> {
  // The name can go between the two calls, so one refusal of `open` alone proves nothing.
  let unexplained = 0;
  for (let waited = 0; ; waited += DELETION_PAUSE_MS) {
    await pause(DELETION_PAUSE_MS, signal);
    try {
      return open(path, create);
    } catch (error) {
      if (codeOf(error) !== 'EPERM' || waited >= LONGEST_DELETION_MS) throw error;
      if (!mayNotStat(path) && ++unexplained === 3) throw error;
    }
  }
}

function release(file: OpenFile): void {
  const { fd, identity } = file;
  // `fn` may have closed it, and the number may be another call's or another file's by now.
  if (owners.get(fd) !== file) return;
  owners.delete(fd);
  if (!isStillOpenOn(fd, identity, fileIdentity(fd))) return;
  try {
    // Closing is not enough while a child or a duplicate has the file open.
    unlock(fd);
  } finally {
    fs.closeSync(fd);
  }
}

function heldByAnother(path: string | Buffer): Error {
  return namedError('EAGAIN', 'flock', { path: path.toString() }, 'another holds the lock');
}

async function acquire(
  path: string | Buffer,
  { shared, signal, wait, create }: LockOptions & { wait: boolean; create: boolean },
): Promise<OpenFile> {
  if (signal?.aborted) await pause(0, signal);
  for (;;) {
    let file: OpenFile;
    try {
      file = open(path, create);
    } catch (error) {
      if (process.platform !== 'win32' || codeOf(error) !== 'EPERM') throw error;
      file = await openOnceGone(path, create, signal);
    }
    try {
      if (wait) await lock(file.fd, { shared, signal });
      else if (!tryLock(file.fd, { shared })) throw heldByAnother(path);
    } catch (error) {
      owners.delete(file.fd);
      fs.closeSync(file.fd);
      throw error;
    }
    if (file.identity !== undefined && file.identity === fileIdentity(path)) return file;
    release(file);
    await pause(0, signal);
  }
}

/** The files that one call has locked: the one that it opened, and the last that replaced that. */
interface LockedFiles {
  opened: OpenFile;
  saved?: OpenFile;
}

const exclusiveHolds = new Set<LockedFiles>();

/**
 * If `withLock` in this thread holds the file at `path`, locks `fd`, which is about to replace it,
 * so that nobody can come in between. Calling the result, once it has, gives `fd` to `withLock`.
 */
export function lockReplacement(path: Buffer, fd: number): (() => void) | undefined {
  if (exclusiveHolds.size === 0) return undefined;
  const identity = fileIdentity(path);
  const hold = [...exclusiveHolds].find(
    ({ opened, saved = opened }) => saved.identity === identity,
  );
  if (!hold) return undefined;
  if (!tryLock(fd)) throw heldByAnother(path);
  return () => {
    const earlier = hold.saved;
    hold.saved = own(fd);
    if (earlier) release(earlier);
  };
}

/**
 * Opens or creates the file at `path` without truncating it, locks it, gives `fn` the descriptor,
 * and releases the lock once `fn` has settled. A file that was replaced or deleted during the wait
 * is opened again, and an `atomic` save of `path` inside `fn` keeps an exclusive lock.
 *
 * The descriptor is open for reading and writing, or only for reading if the path is a directory or
 * cannot be written. After a save it still reads the old file. A stream that is stopped early
 * closes it, even with `autoClose: false`, and so releases the lock.
 *
 * Lock a file beside it in two cases. A program cannot be started while it is open for writing
 * (`ETXTBSY`). And on overlayfs before Linux 5.14, a read-only holder can fail to release a lower
 * file that has several links.
 * @throws `EAGAIN` with `wait: false` if another holds the lock, or an `AbortError` with the
 * `path`.
 */
export async function withLock<T>(
  path: string | URL | Buffer,
  fn: (fd: number) => T,
  options: LockOptions & {
    /** With `false`, rejects with `EAGAIN` instead of waiting. Defaults to `true`. */
    wait?: boolean | undefined;
    /** With `false`, a missing file is `ENOENT`. Defaults to `true`. */
    create?: boolean | undefined;
  } = {},
): Promise<Awaited<T>> {
  const name = toPathOrBytes('path', path);
  requireFunction('fn', fn);
  refuseGenerator('fn', fn);
  const {
    shared = false,
    signal,
    wait = true,
    create = true,
  } = requireOptions(options, ['shared', 'signal', 'wait', 'create']);
  requireBoolean('options.shared', shared);
  requireBoolean('options.wait', wait);
  requireBoolean('options.create', create);
  checkSignal(signal);
  refuseNameOfNodesOwn(name);

  let hold: LockedFiles;
  try {
    hold = { opened: await acquire(name, { shared, signal, wait, create }) };
  } catch (error) {
    throw signal && codeOf(error) === 'ABORT_ERR' ? abortError(signal, name.toString()) : error;
  }
  if (!shared) exclusiveHolds.add(hold);
  try {
    return await fn(hold.opened.fd);
  } finally {
    exclusiveHolds.delete(hold);
    if (hold.saved) release(hold.saved);
    release(hold.opened);
  }
}
