/** The file that a save replaces, and what has become of it since the save began. */
import fs = require('node:fs');
import { codeOf } from '../../core/errors';
import { fileIdentity } from '../../core/kernel/identity';
import { constants } from '../../core/mode';
import { type Metadata, readMetadata } from './metadata';

const { O_PATH } = constants;

/** What a new file is to be given. */
export interface Inheritance {
  /** Absent if there was no file. */
  metadata?: Metadata;
  /** That of a file which has appeared since. It may be anyone's, so it only takes rights away. */
  widestMode?: number;
}

function tryToOpen(path: Buffer, flags: number): number | undefined {
  try {
    return fs.openSync(path, flags);
  } catch {
    return undefined;
  }
}

export class OldFile {
  private readonly first: Metadata | undefined;
  /** Linux gives a freed inode's number to the next file, so the old one is held open. */
  private held: number | undefined;
  /** For the other systems, which do not reuse such numbers. */
  private readonly identity: string | undefined;

  /** `stat` is that of the regular file at `path`, if there is one. */
  constructor(
    private readonly path: Buffer,
    private readonly stat: fs.Stats | undefined,
  ) {
    this.first = stat && this.metadataUnlessGone(stat);
    if (this.first && O_PATH === undefined) this.identity = fileIdentity(path);
  }

  /** Until this is called, or if no descriptor is free, any file at the path counts as another. */
  hold(): void {
    const { path, stat } = this;
    if (!stat || !this.first || O_PATH === undefined) return;
    this.held = tryToOpen(path, O_PATH);
    if (this.held === undefined) return;
    // It may have been swapped already.
    const { ino, uid, mode } = fs.fstatSync(this.held);
    if (ino !== stat.ino || uid !== stat.uid || mode !== stat.mode) this.close();
  }

  /** Its mode when the save began, if it existed. */
  get mode(): number | undefined {
    return this.first?.mode;
  }

  /** Looks again, so that a chmod during a long save is not undone. */
  readInheritance(): Inheritance {
    const wasThere = this.isAtPath();
    const stat = fs.lstatSync(this.path, { throwIfNoEntry: false });
    if (!stat?.isFile()) return { metadata: this.first };
    const latest = wasThere ? this.metadataUnlessGone(stat) : undefined;
    if (latest && this.isAtPath()) return { metadata: latest };
    return { metadata: this.first, widestMode: stat.mode };
  }

  close(): void {
    const { held } = this;
    this.held = undefined;
    if (held !== undefined) fs.closeSync(held);
  }

  /** The last close of a large file frees its blocks, which takes a while. */
  closeInBackground(): Promise<unknown> {
    const { held } = this;
    this.held = undefined;
    return new Promise((resolve) => (held === undefined ? resolve(null) : fs.close(held, resolve)));
  }

  private isAtPath(): boolean {
    const present = fileIdentity(this.path);
    // overlayfs may have changed the inode's number, for the descriptor and the path alike.
    const own = this.held === undefined ? this.identity : fileIdentity(this.held);
    return present !== undefined && present === own;
  }

  /** Another process may delete it at any moment. */
  private metadataUnlessGone(stat: fs.Stats): Metadata | undefined {
    try {
      return readMetadata(this.path, stat);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      return undefined;
    }
  }
}
