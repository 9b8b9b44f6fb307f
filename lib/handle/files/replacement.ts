import fs = require('node:fs');
import { codeOf, namedError } from '../../core/errors';
import { fsyncSync } from '../../core/fsync';
import { followLinks, joinPath, splitPath } from './paths';

/** Leaves room for the rest of a temporary name, where the limit is 255 bytes. */
const LONGEST_STEM = 40;

const unfinished = new Set<Replacement>();

/** For the exit of the process. */
export function discardReplacements(): void {
  for (const replacement of unfinished) replacement.discard();
}

function temporaryName(name: Buffer): Buffer {
  const stem = [...name.toString()].slice(0, LONGEST_STEM).join('');
  return Buffer.from(`.${stem}.${Math.random().toString(36).slice(2, 10)}.tmp`);
}

function ignoring(codes: string[], operation: () => void): void {
  try {
    operation();
  } catch (error) {
    if (!codes.includes(codeOf(error)!)) throw error;
  }
}

/** What a file system says when it has no owners or modes, or this user may not set them. */
const NOT_OURS_TO_SET = ['EPERM', 'EINVAL', 'ENOTSUP', 'ENOSYS'];
/** A directory may be unreadable, and on Windows none can be synced. */
const CANNOT_SYNC_DIRECTORY = ['EACCES', 'EPERM', 'EISDIR', 'ERR_FDMODE_CANNOT_SYNC'];

/** A new file beside an old one, which takes its name in one step once it is complete. */
export class Replacement {
  readonly fd: number;

  private readonly directory: Buffer;
  private readonly target: Buffer;
  private readonly temporary: Buffer;
  private isOpen = true;

  /** `old` is the regular file that `path` leads to, if there is one. */
  constructor(
    path: string,
    private readonly old: fs.Stats | undefined,
    permissions: number,
  ) {
    // A rename would get around the file's own permissions.
    if (old) fs.accessSync(path, fs.constants.W_OK);
    if (path.endsWith('/')) throw namedError('EISDIR', 'open', { path });
    const [directory, name] = splitPath([...followLinks(Buffer.from(path))].at(-1)!);
    this.directory = directory;
    this.target = joinPath(directory, name);
    this.temporary = joinPath(directory, temporaryName(name));
    try {
      // Private until it has the old file's owner.
      this.fd = fs.openSync(this.temporary, 'wx', old ? 0o600 : permissions);
    } catch (error) {
      if (codeOf(error) !== 'EACCES') throw error;
      throw namedError('EACCES', 'open', { path }, 'atomic must create a file in its directory');
    }
    unfinished.add(this);
  }

  /** If it throws before the rename, the old file is as it was, and `discard` is still due. */
  commit(): void {
    if (this.old) this.copyPermissions(this.old);
    fsyncSync(this.fd);
    this.close();
    fs.renameSync(this.temporary, this.target);
    unfinished.delete(this);
    ignoring(CANNOT_SYNC_DIRECTORY, () => this.syncDirectory());
  }

  /** Removes the new file, unless it has been committed. It never throws. */
  discard(): void {
    if (!unfinished.delete(this)) return;
    for (const step of [() => this.close(), () => fs.unlinkSync(this.temporary)]) {
      try {
        step();
      } catch {
        // The failure that led here matters more.
      }
    }
  }

  /** The owner first, since changing it clears the set-user-ID bit. */
  private copyPermissions({ uid, gid, mode }: fs.Stats): void {
    ignoring(NOT_OURS_TO_SET, () => fs.fchownSync(this.fd, -1, gid));
    ignoring(NOT_OURS_TO_SET, () => fs.fchownSync(this.fd, uid, -1));
    const now = fs.fstatSync(this.fd);
    // Set-ID bits must not pass to another owner.
    const kept = now.uid === uid && now.gid === gid ? 0o7777 : 0o777;
    ignoring(NOT_OURS_TO_SET, () => fs.fchmodSync(this.fd, mode & kept));
  }

  private syncDirectory(): void {
    const fd = fs.openSync(this.directory, 'r');
    try {
      fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
  }

  private close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    fs.closeSync(this.fd);
  }
}
