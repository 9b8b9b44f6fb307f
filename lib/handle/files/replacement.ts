/** A new file beside an old one, which takes its name in one step once it is complete. */
import fs = require('node:fs');
import nodePath = require('node:path');
import { binding } from '../../core/addon/binding';
import { codeOf, namedError, systemError } from '../../core/errors';
import { quote } from '../../core/escape';
import { fsyncSync } from '../../core/fsync';
import { fileIdentity } from '../../core/kernel/identity';
import { sleep } from '../../core/kernel/io';
import { constants } from '../../core/mode';
import { followLinks, joinPath, splitPath } from '../../core/symlinks';
import { lockReplacement } from '../../core/with-lock';
import { copyMetadata, copySeparateAcl, type Metadata, narrowMode, readMetadata } from './metadata';
import { adviceOnRename, isInUse, requireRenamable, requireWritePermission } from './obstacles';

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
  private readonly old: Metadata | undefined;
  private readonly lost: string[];
  private hasName = false;
  private ownsDescriptor = true;

  /** `old` is the regular file that `path` leads to, if there is one. */
  constructor(path: string | Buffer, old: fs.Stats | undefined, permissions: number) {
    this.path = path.toString();
    if (this.path.endsWith('/')) throw namedError('EISDIR', 'open', { path: this.path });
    const [directory, name] = splitPath([...followLinks(Buffer.from(path))].at(-1)!);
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
    this.old = unless(['ENOENT'], () => {
      if (!old) return undefined;
      requireWritePermission(path);
      requireRenamable(this.path, this.target, directory, old);
      return readMetadata(this.target, old);
    });
    // Private until it has the old file's owner.
    this.permissions = this.old ? 0o600 : permissions;
    this.fd = this.openNameless() ?? this.openNamed();
    unfinished.add(this);
    // Such an ACL lets people in whatever the mode, so it must be right before any content is.
    this.lost = this.old ? copySeparateAcl(this.fd, this.target) : [];
  }

  /** If it throws before the rename, the old file is as it was, and `discard` is still due. */
  commit(): void {
    const { path, directoryIdentity } = this;
    if (directoryIdentity && directoryIdentity !== fileIdentity(this.directory))
      throw namedError(
        'ENOENT',
        'rename',
        { path },
        'the working directory changed during the save',
      );
    let lost = this.complete();
    if (!this.hasName && !this.link()) {
      this.copyToNamed();
      lost = this.complete();
    }
    const passLock = lockReplacement(this.target, this.fd);
    if (!passLock) this.close();
    const directory = unless(CANNOT_SYNC_DIRECTORY, () => fs.openSync(this.directory, 'r'));
    try {
      this.rename();
      unfinished.delete(this);
      passLock?.();
      this.warnOf([...lost, ...this.lost]);
      if (directory !== undefined) this.syncDirectory(directory);
    } finally {
      if (directory !== undefined) fs.closeSync(directory);
    }
  }

  /** Removes the new file, unless it has been committed. It never throws. */
  discard(): void {
    if (!unfinished.delete(this)) return;
    for (const step of [() => this.close(), () => this.hasName && fs.unlinkSync(this.temporary)]) {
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
    try {
      return fs.openSync(this.directory, O_TMPFILE | O_RDWR, this.permissions);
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

  private link(): boolean {
    this.hasName = binding.linkDescriptor(this.fd, this.temporary.toString('latin1')) === 0;
    return this.hasName;
  }

  /** For where /proc is missing, or a security policy forbids links. */
  private copyToNamed(): void {
    const nameless = this.fd;
    this.fd = this.openNamed();
    try {
      copyContent(nameless, this.fd);
    } finally {
      fs.closeSync(nameless);
    }
  }

  /** Makes the file like the old one, and syncs it. Returns what could not be kept. */
  private complete(): string[] {
    const { fd, target, old } = this;
    // Read again, so that a chmod during a long save is not undone.
    const latest = (): Metadata | undefined => {
      const stat = fs.lstatSync(target, { throwIfNoEntry: false });
      return stat?.isFile() ? readMetadata(target, stat) : undefined;
    };
    const present = unless(['ENOENT'], latest);
    const lost = old ? copyMetadata(fd, target, present ?? old) : [];
    // A file that was made meanwhile may be anyone's, so it can only take rights away.
    if (!old && present) narrowMode(fd, present.mode);
    fsyncSync(fd);
    return lost;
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

  private syncDirectory(fd: number): void {
    try {
      unless(CANNOT_SYNC_DIRECTORY, () => fsyncSync(fd));
    } catch (error) {
      throw this.explain(error, 'it has been replaced, but a crash could bring the old file back');
    }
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
