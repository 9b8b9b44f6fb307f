/** A new file beside an old one, which takes its name in one step once it is complete. */
import fs = require('node:fs');
import nodePath = require('node:path');
import { isDeepStrictEqual } from 'node:util';
import { binding } from '../../core/addon/binding';
import { underPermissions } from '../../core/addon/loader';
import { codeOf, namedError, systemError } from '../../core/errors';
import { quote } from '../../core/escape';
import { fsync, fsyncSync } from '../../core/fsync';
import { fileIdentity } from '../../core/kernel/identity';
import { sleep } from '../../core/kernel/io';
import { constants } from '../../core/mode';
import { joinPath } from '../../core/symlinks';
import { lockReplacement } from '../../core/with-lock';
import { copyMetadata, copySeparateAcl, narrowMode } from './metadata';
import {
  adviceOnRename,
  forbiddenByPermissionModel,
  isInUse,
  requireRenamable,
  requireWritePermission,
} from './obstacles';
import { type Inheritance, OldFile } from './old-file';
import { inTurn, locateFile, overtake, type Turn } from './save-order';

const { O_RDWR, O_TMPFILE } = constants;

/** Leaves room for the rest of a temporary name, where the limit is 255 bytes. */
const LONGEST_STEM = 40;
const COPY_CHUNK = 1 << 18;
/** The pauses between renames double up to this, which makes about a second in all. */
const LONGEST_PAUSE_MS = 512;
/** A directory may be unreadable, and on Windows none can be synced. */
const CANNOT_SYNC_DIRECTORY = ['EACCES', 'EPERM', 'EISDIR', 'ERR_FDMODE_CANNOT_SYNC'];

const unfinished = new Set<Replacement>();

/** For the exit of the process. */
export function discardReplacements(): void {
  for (const replacement of unfinished) replacement.discard();
}

function temporaryName(name: Buffer): Buffer {
  const stem = [...name.toString()].slice(0, LONGEST_STEM).join('');
  return Buffer.from(`.${stem}.${Math.random().toString(36).slice(2, 10)}.tmp`);
}

function unless<T>(codes: string[], operation: () => T): T | undefined {
  try {
    return operation();
  } catch (error) {
    if (!codes.includes(codeOf(error)!)) throw error;
    return undefined;
  }
}

function copyContent(from: number, to: number): void {
  const buffer = Buffer.allocUnsafeSlow(COPY_CHUNK);
  for (let at = 0, count; (count = fs.readSync(from, buffer, 0, COPY_CHUNK, at)) > 0; at += count)
    fs.writeFileSync(to, buffer.subarray(0, count));
}

export class Replacement {
  fd: number;

  /** For messages. */
  private readonly path: string;
  private readonly directory: Buffer;
  /** Set if `directory` is relative, and so would be another after `chdir`. */
  private readonly directoryIdentity: string | undefined;
  private readonly target: Buffer;
  private readonly temporary: Buffer;
  private readonly permissions: number;
  private readonly old: OldFile;
  private readonly lostAtStart: string[];
  /** What the new file was last given, and what of that it lacks. */
  private given: Inheritance | undefined;
  private lost: string[] = [];
  private hasName = false;
  private ownsDescriptor = true;

  /** `old` is the regular file that `path` leads to, if there is one. */
  constructor(path: string | Buffer, old: fs.Stats | undefined, permissions: number) {
    this.path = path.toString();
    if (this.path.endsWith('/')) throw namedError('EISDIR', 'open', { path: this.path });
    const [directory, name] = locateFile(path);
    this.directory = directory;
    if (!nodePath.isAbsolute(directory.toString()))
      this.directoryIdentity = fileIdentity(directory);
    this.target = joinPath(directory, name);
    this.temporary = joinPath(directory, temporaryName(name));
    // Such is the text of a link in /proc, once its file has lost that name.
    if (
      name.toString().endsWith(' (deleted)') &&
      fileIdentity(this.target) !== fileIdentity(path)
    ) {
      const advice = 'the file has no name to replace. Write it without atomic';
      throw namedError('ENOENT', 'rename', { path: this.path }, advice);
    }
    // Another process may delete it meanwhile.
    const stat = unless(['ENOENT'], () => {
      if (!old) return undefined;
      requireWritePermission(path);
      requireRenamable(this.path, this.target, directory, old);
      return old;
    });
    this.old = new OldFile(this.target, stat);
    const exists = this.old.mode !== undefined;
    // Private until it has the old file's owner.
    this.permissions = exists ? 0o600 : permissions;
    this.fd = this.openNameless() ?? this.openNamed();
    this.old.hold();
    unfinished.add(this);
    // Such an ACL lets people in whatever the mode, so it must be right before any content is.
    this.lostAtStart = exists ? copySeparateAcl(this.fd, this.target) : [];
  }

  /** If it throws before the rename, the old file is as it was, and `discard` is still due. */
  commit(): void {
    do {
      this.inherit();
      fsyncSync(this.fd);
    } while (!this.takeTemporaryName());
    this.old.close();
    const directory = this.replace();
    if (directory === undefined) return;
    try {
      fsyncSync(directory);
    } catch (error) {
      this.reportDirectorySync(error);
    } finally {
      fs.closeSync(directory);
    }
  }

  /** The same, with each wait for the disk on another thread. */
  commitInBackground(): Promise<void> {
    return inTurn(this.target, async (turn) => {
      do {
        this.inherit();
        await fsync(this.fd);
      } while (!this.takeTemporaryName());
      // The old file may have changed during the wait.
      this.inherit();
      const directory = this.replace(turn);
      await this.old.closeInBackground();
      if (directory === undefined) return;
      try {
        await fsync(directory);
      } catch (error) {
        this.reportDirectorySync(error);
      } finally {
        fs.closeSync(directory);
      }
    });
  }

  /** Removes the new file, unless it has been committed. It never throws. */
  discard(): void {
    if (!unfinished.delete(this)) return;
    const unlink = (): unknown => this.hasName && fs.unlinkSync(this.temporary);
    for (const step of [() => this.old.close(), () => this.close(), unlink]) {
      try {
        step();
      } catch {
        // The failure that led here matters more.
      }
    }
  }

  /** Such a file vanishes however the process ends. */
  private openNameless(): number | undefined {
    if (O_TMPFILE === undefined) return undefined;
    // That model forbids fchmod. Nobody can open a file that has no name, whatever its mode.
    const mode = (underPermissions ? this.old.mode : undefined) ?? this.permissions;
    try {
      return fs.openSync(this.directory, O_TMPFILE | O_RDWR, mode);
    } catch {
      // If it is more than a lack of support, a named file fails too.
      return undefined;
    }
  }

  private openNamed(): number {
    try {
      const fd = fs.openSync(this.temporary, 'wx', this.permissions);
      this.hasName = true;
      return fd;
    } catch (error) {
      throw this.explain(error, 'atomic must create a file in its directory');
    }
  }

  /** Returns `false` if that took a new file, which is still to be completed. */
  private takeTemporaryName(): boolean {
    const { path, directoryIdentity } = this;
    if (directoryIdentity && directoryIdentity !== fileIdentity(this.directory)) {
      const advice = 'the working directory changed during the save';
      throw namedError('ENOENT', 'rename', { path }, advice);
    }
    this.hasName ||= binding.linkDescriptor(this.fd, this.temporary.toString('latin1')) === 0;
    if (this.hasName) return true;
    this.copyToNamed();
    return false;
  }

  /** For where /proc is missing, or a security policy forbids links. */
  private copyToNamed(): void {
    const nameless = this.fd;
    this.fd = this.openNamed();
    this.given = undefined;
    try {
      copyContent(nameless, this.fd);
    } finally {
      fs.closeSync(nameless);
    }
  }

  /** Makes the file like the old one, unless that is as it was the last time. */
  private inherit(): void {
    const { fd, target } = this;
    const inheritance = this.old.readInheritance();
    if (isDeepStrictEqual(inheritance, this.given)) return;
    const { metadata, widestMode } = (this.given = inheritance);
    try {
      if (metadata) this.lost = copyMetadata(fd, target, metadata);
      if (widestMode !== undefined) narrowMode(fd, target, widestMode);
    } catch (error) {
      throw codeOf(error) === 'ERR_ACCESS_DENIED'
        ? forbiddenByPermissionModel(this.path, error)
        : error;
    }
  }

  /** Renames the file, unless a later save came first. Returns the directory, which is to be synced. */
  private replace(turn?: Turn): number | undefined {
    const openDirectory = (): number | undefined =>
      unless(CANNOT_SYNC_DIRECTORY, () => fs.openSync(this.directory, 'r'));
    if (turn?.isOvertaken) return openDirectory();
    const passLock = lockReplacement(this.target, this.fd);
    if (!passLock) this.close();
    const directory = openDirectory();
    try {
      this.rename();
    } catch (error) {
      if (directory !== undefined) fs.closeSync(directory);
      throw error;
    }
    unfinished.delete(this);
    overtake(this.target, turn);
    passLock?.();
    this.warnOf([...this.lost, ...this.lostAtStart]);
    return directory;
  }

  private rename(): void {
    for (let pause = 1; ; pause *= 2) {
      try {
        return fs.renameSync(this.temporary, this.target);
      } catch (error) {
        if (!isInUse(error) || pause > LONGEST_PAUSE_MS)
          throw this.explain(error, adviceOnRename(error));
      }
      sleep(pause);
    }
  }

  private reportDirectorySync(error: unknown): void {
    if (CANNOT_SYNC_DIRECTORY.includes(codeOf(error)!)) return;
    throw this.explain(error, 'it has been replaced, but a crash could bring the old file back');
  }

  private warnOf(lost: string[]): void {
    if (lost.length === 0) return;
    process.emitWarning(
      `Saving ${quote(this.path)} could not keep its ${lost.join(', ')}. ` +
        'Save it without atomic, or as a user who may set what was lost',
      { code: 'FDMODE_METADATA_LOST' },
    );
  }

  /** The same failure, about the caller's path and not a temporary one. */
  private explain(error: unknown, advice: string): unknown {
    const { errno, syscall } = error as NodeJS.ErrnoException;
    return errno && syscall ? systemError(errno, syscall, { path: this.path }, advice) : error;
  }

  private close(): void {
    if (!this.ownsDescriptor) return;
    this.ownsDescriptor = false;
    fs.closeSync(this.fd);
  }
}
