import fs = require('node:fs');
import { binding } from '../../core/addon/binding';
import { inspect } from '../../core/descriptor';
import { checked, codeOf, namedError } from '../../core/errors';
import { quote } from '../../core/escape';
import { fsyncSync } from '../../core/fsync';
import { identityOf, isStillOpenOn } from '../../core/kernel/identity';
import { readSome, writeSome } from '../../core/kernel/io';
import { fstat, type Stat } from '../../core/kernel/stat';
import { type HandleLike, peekState } from '../../core/objects/resolve';
import { procPath } from '../../core/procfs/read';
import { isReadable } from '../../core/queries';
import type { Device, Whence } from './device';
import { lookingAt, readDescriptorAt } from './read-at';

export interface DescriptorOptions {
  /**
   * Who closes it, unless it is borrowed. In a worker, Node tracks what `fs` opened and closes it
   * again at exit unless `fs` did, so each descriptor must go back the way that it came.
   */
  closer?: 'fs' | 'addon';
  /**
   * The number or object that the caller gave, and can still close. An object is also kept alive,
   * since a `FileHandle` closes its descriptor when it is collected.
   */
  lender?: HandleLike;
  path?: string | Buffer;
}

/** The file behind a descriptor, or failing that its number. */
function nameOfDescriptor(fd: number): string {
  try {
    const { kind, path } = inspect(fd);
    if (kind === 'file' && path) return quote(path);
  } catch {
    // The number will do.
  }
  return fd === 0 ? 'Standard input' : `Descriptor ${fd}`;
}

export class DescriptorDevice implements Device {
  readonly seekable: boolean;
  readonly isTerminal: boolean;
  /** The file as it was when this began to use it. */
  stat: Stat;

  private revoked = false;

  constructor(
    readonly fd: number,
    readonly options: DescriptorOptions,
  ) {
    try {
      this.stat = fstat(fd);
    } catch (error) {
      this.release();
      throw error;
    }
    const { kind } = this.stat;
    this.isTerminal = kind === 'tty';
    this.seekable = ['file', 'memfd', 'block-device'].includes(kind) && binding.seek(fd, 0, 1) >= 0;
  }

  get mayBeEndless(): boolean {
    return this.stat.kind === 'char-device';
  }

  get isBorrowed(): boolean {
    return !this.options.closer && this.options.lender !== undefined;
  }

  name(): string {
    const { path } = this.options;
    return path === undefined ? nameOfDescriptor(this.fd) : quote(path.toString());
  }

  read(buffer: Uint8Array, offset: number, length: number, wait: boolean): number {
    const fd = this.trusted('read');
    if (this.stat.kind === 'directory') {
      const path = this.options.path?.toString() ?? inspect(fd).path ?? undefined;
      throw namedError('EISDIR', 'read', { fd, path });
    }
    return readSome(fd, buffer, offset, length, wait);
  }

  write(buffer: Uint8Array, offset: number, length: number, wait: boolean): number {
    return writeSome(this.trusted('write'), buffer, offset, length, wait);
  }

  seek(offset: number, whence: Whence): number {
    return checked(binding.seek(this.trusted('lseek'), offset, whence), 'lseek', this.fd);
  }

  truncate(length: number): void {
    fs.ftruncateSync(this.trusted('ftruncate'), length);
  }

  sync(): void {
    fsyncSync(this.trusted('fsync'));
  }

  readAt(position: number, length: number): Buffer | undefined {
    if (!this.seekable || !this.isTrusted()) return undefined;
    const { fd, stat, options } = this;
    if (isReadable(fd)) return readDescriptorAt(fd, position, length);
    // One that only writes cannot tell what its file holds, so the file is opened again.
    const path = process.platform === 'linux' ? procPath(0, `fd/${fd}`) : undefined;
    const read = (name?: string | Buffer): Buffer | undefined =>
      name === undefined
        ? undefined
        : lookingAt(name, (readAt) => readAt(position, length), stat.ino);
    return read(path) ?? read(options.path);
  }

  close(): void {
    if (!this.options.closer) return;
    this.trusted('close');
    this.release();
  }

  /** Its owner is closing the descriptor. */
  revoke(): void {
    // Whatever takes the number of stdio is stdio.
    if (this.fd > 2 || this.options.lender !== this.fd) this.revoked = true;
  }

  isIntact(): boolean {
    const { fd } = this;
    const { lender } = this.options;
    if (this.revoked) return false;
    if (typeof lender === 'object' && peekState(lender)?.fd !== fd) return false;
    // Stdio that was pointed elsewhere is still stdio.
    if (fd <= 2) return true;
    try {
      const now = fstat(fd);
      if (now.dev === this.stat.dev && now.ino === this.stat.ino) return true;
      return isStillOpenOn(fd, identityOf(this.stat), identityOf(now));
    } catch (error) {
      return codeOf(error) !== 'EBADF';
    }
  }

  /** Numbers are reused, so one that the caller can close is checked before each use. */
  isTrusted(): boolean {
    return this.options.lender === undefined ? !this.revoked : this.isIntact();
  }

  trusted(syscall: string): number {
    const { fd } = this;
    if (this.isTrusted()) return fd;
    const advice = 'its owner has closed it. Close the Handle before what it was made from';
    throw namedError('EBADF', syscall, { fd }, advice);
  }

  private release(): void {
    const { closer } = this.options;
    if (closer === 'fs') fs.closeSync(this.fd);
    if (closer === 'addon') checked(binding.close(this.fd), 'close', this.fd);
  }
}
