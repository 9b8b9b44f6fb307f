/** Where a path leads, and how to know that place under its other names. */
import fs = require('node:fs');
import type { Row } from '../core/addon/rows';
import { systemError } from '../core/errors';
import { constants } from '../core/mode';
import { onceEach } from '../core/once';
import { readLink, sharesNamespace } from '../core/procfs/links';
import { type Mount, readMounts } from '../core/procfs/mountinfo';
import type { Pid } from '../core/procfs/read';
import { isWithin, mountAt, rebase } from '../process/table/mounts';

/** What a path leads to. Throws as `fs.open` does. */
export function locate(path: string | Buffer): Row {
  // O_PATH opens nothing, so it needs no permission on the file and does not wait for a writer.
  const fd = fs.openSync(path, constants.O_PATH!);
  const row = readLink(0, `fd/${fd}`)!;
  fs.closeSync(fd);
  if (row.errno < 0) throw systemError(row.errno, 'stat', { path: String(path) });
  return row;
}

/** The same for a name as the kernel gives it, one byte in each character. */
export function tryLocate(name: string): Row | undefined {
  try {
    return locate(Buffer.from(name, 'latin1'));
  } catch {
    return undefined;
  }
}

export const lowBits = (ino: string): number => Number(BigInt.asUintN(32, BigInt(ino)));

export const isSameFile = (a: Row | undefined, b: Row): boolean =>
  a?.ino === b.ino && a.dev === b.dev;

/** A name and all that is under it. No file needs to have that name now. */
export class Subtree {
  /** That of its file system, by which the kernel's lists of locks, sockets and mappings go. */
  readonly device: string;
  readonly mount: Mount | undefined;
  /** All of this process's. */
  readonly mounts: Mount[];
  /** Its name, and those that it has elsewhere through this process's mounts. */
  readonly names: string[];
  /** The mounts that keep its own from being unmounted. */
  readonly mountsBeneath: Set<Mount>;
  /** Its path from the top of its file system, which is the same through every bind mount. */
  readonly #onDevice: string | undefined;
  readonly #sharesMounts = onceEach((pid: Pid) => sharesNamespace(pid, 'mnt'));
  readonly #mountsOf = onceEach(readMounts);

  /** `row` is the file that has `name`, or else the last directory that is left on the way to it. */
  constructor(
    row: Row,
    readonly name: string = row.name,
  ) {
    const mounts = [...this.#mountsOf(0).values()];
    // Before Linux 5.8 a row has no number of a mount.
    const mount = row.mount < 0 ? mountAt(name, mounts) : this.#mountsOf(0).get(row.mount);
    const onDevice = mount && rebase(name, mount.point, mount.root);
    this.mount = mount;
    this.mounts = mounts;
    this.device = mount?.device ?? row.dev;
    this.#onDevice = onDevice;

    const aliases = mounts.flatMap(({ device, root, point }) => {
      if (device !== this.device || onDevice === undefined) return [];
      return isWithin(root, onDevice) ? point : (rebase(onDevice, root, point) ?? []);
    });
    this.names = [name, ...aliases.filter((alias) => !isWithin(alias, name))];

    const under = mounts.filter(({ point }) => point !== name && isWithin(point, name));
    const parents = new Set([mount?.id ?? row.mount]);
    for (const id of parents) {
      for (const child of under) if (child.parent === id) parents.add(child.id);
    }
    this.mountsBeneath = new Set(under.filter(({ id }) => parents.has(id)));
  }

  /** Whether it is the whole of its file system, so that a file's device alone places the file. */
  get isFileSystem(): boolean {
    return this.#onDevice === '/';
  }

  /** For a name as this process would use it. */
  hasName(name: string): boolean {
    return this.names.some((own) => isWithin(name, own));
  }

  /** For one of `pid`'s files, of which only the name and the device are known. */
  hasFile({ name, dev }: { name: string; dev?: string }, pid: Pid): boolean {
    if (dev === this.device && this.isFileSystem) return true;
    if (this.#sharesMounts(pid)) return this.hasName(name);
    // In another mount namespace, the same name may be another directory.
    return this.#hasThrough(mountAt(name, [...this.#mountsOf(pid).values()]), name);
  }

  /** For one of `pid`'s files, of which the mount is known too. */
  hasRow(row: Row, pid: Pid): boolean {
    if (!row.namedByPath || row.kind === 'memfd') return false;
    const through = this.#mountsOf(0).get(row.mount) ?? this.#mountsOf(pid).get(row.mount);
    // In a chroot, a mount may be missing from the list, or be listed by another name.
    if (!this.mount || !through || !isWithin(row.name, through.point))
      return this.hasFile(row, pid);
    return this.mountsBeneath.has(through) || this.#hasThrough(through, row.name);
  }

  /** Through a bind mount, here or in a container, a file has another name. */
  #hasThrough(mount: Mount | undefined, name: string): boolean {
    const path = mount?.device === this.device && rebase(name, mount.point, mount.root);
    return !!path && this.#onDevice !== undefined && isWithin(path, this.#onDevice);
  }
}
