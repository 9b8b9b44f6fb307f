/**
 * The files that processes execute. They are held open, since a name is looked up only at the end,
 * when the process may be gone, and its files deleted or out of reach.
 */
import fs = require('node:fs');
import { cachedStat, type Stat } from '../../core/kernel/stat';
import { constants } from '../../core/mode';
import type { CodeMapping } from '../../core/procfs/maps';
import { readServedDevices } from '../../core/procfs/mountinfo';
import { procPath } from '../../core/procfs/read';

export interface ModuleFile {
  fd: number;
  /** As it was when it was opened. */
  stat: Stat;
  key: string;
  users: number;
}

/** `file` is absent if it could not be opened. */
export type Module = CodeMapping & { file?: ModuleFile };

function openIfSame(path: string | Buffer, { ino }: CodeMapping): [number, Stat] | undefined {
  let fd: number;
  try {
    // O_PATH asks no file server, which may be followed too.
    fd = fs.openSync(path, constants.O_PATH!);
  } catch {
    return undefined;
  }
  const stat = cachedStat(fd);
  // On btrfs and overlayfs, the devices differ.
  if (stat.kind === 'file' && stat.ino === ino) return [fd, stat];
  fs.closeSync(fd);
  return undefined;
}

function open(thread: number, mapping: CodeMapping): [number, Stat] | undefined {
  // These two lead even to a deleted file, but only root may follow the first.
  const byLink =
    openIfSame(procPath(thread, `map_files/${mapping.range}`), mapping) ??
    openIfSame(procPath(thread, 'exe'), mapping);
  if (byLink || readServedDevices(thread).has(mapping.dev)) return byLink;
  // The name is from this process's root after a chroot, and from its own in a mount namespace.
  const inRoot = (root: string): Buffer => Buffer.from(root + mapping.name, 'latin1');
  return openIfSame(inRoot(procPath(thread, 'root')), mapping) ?? openIfSame(inRoot(''), mapping);
}

/** A file that is written in place, as by `cp`, would give another program's names. */
export function isUnchanged({ fd, stat }: ModuleFile): boolean {
  const { size, mtimeMs } = cachedStat(fd);
  return size === stat.size && mtimeMs === stat.mtimeMs;
}

export class ModuleFiles {
  readonly #byKey = new Map<string, ModuleFile>();

  /** Call `hold` on what it returns. */
  find(thread: number, mapping: CodeMapping): ModuleFile | undefined {
    const key = `${mapping.dev}:${mapping.ino}:${mapping.name}`;
    const known = this.#byKey.get(key);
    if (known && isUnchanged(known)) return known;
    const opened = open(thread, mapping);
    if (!opened) return undefined;
    const file = { fd: opened[0], stat: opened[1], key, users: 0 };
    this.#byKey.set(key, file);
    return file;
  }

  /** Keeps it open until `release` is called with `held`. */
  hold(file: ModuleFile | undefined, held: Set<ModuleFile>): void {
    if (!file || held.has(file)) return;
    held.add(file);
    file.users++;
  }

  release(held: Set<ModuleFile>): void {
    for (const file of held) {
      if (--file.users > 0) continue;
      if (this.#byKey.get(file.key) === file) this.#byKey.delete(file.key);
      fs.closeSync(file.fd);
    }
    held.clear();
  }
}
