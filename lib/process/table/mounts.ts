/** Where a directory lies among a process's mounts. */
import fs = require('node:fs');
import type { Row } from '../../core/addon/rows';
import { codeOf } from '../../core/errors';
import { readLink } from '../../core/procfs/links';
import { type Mount, readMounts } from '../../core/procfs/mountinfo';
import type { Pid } from '../../core/procfs/read';

export function isWithin(path: string, directory: string): boolean {
  if (directory === '/') return path.startsWith('/');
  return path === directory || path.startsWith(`${directory}/`);
}

/** The mount that a name leads into, without asking any file system. */
export function mountAt(name: string, mounts: Mount[]): Mount | undefined {
  const around = mounts.filter(({ point }) => isWithin(name, point));
  return around.sort((a, b) => a.point.length - b.point.length).at(-1);
}

/** What `path` is called when the directory `from` is called `to`, if it lies within. */
export function rebase(path: string, from: string, to: string): string | undefined {
  if (!isWithin(path, from)) return undefined;
  const rest = from === '/' ? path : path.slice(from.length);
  return `${to}/${rest}`.replace(/\/+/g, '/').replace(/(?<=.)\/$/, '');
}

function isAtItsName({ name, dev, ino }: Row): boolean {
  try {
    const found = fs.statSync(Buffer.from(name, 'latin1'), { bigint: true });
    return `${found.dev}` === dev && `${found.ino}` === ino;
  } catch (error) {
    // An error such as EACCES does not show that the file is elsewhere.
    return codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR';
  }
}

/** Returns a test of whether a directory lies outside a process's root or mount namespace. */
export function outsideRootTest(pid: Pid): (row: Row) => boolean {
  const root = readLink(pid, 'root');
  if (!root || root.errno < 0) return () => false;
  const mounts = readMounts(pid);
  return (row) => {
    if (row.errno < 0 || mounts.has(row.mount)) return false;
    // Before Linux 5.8 there are no numbers of mounts to go by, and both are -1.
    if (row.mount !== root.mount) return true;
    // A chroot to a plain directory: its mount is not listed, since the top is out of reach.
    if (root.name !== '/') return !isWithin(row.name, root.name);
    // Seen from within that chroot, a name outside it looks like any other.
    const sharesOurRoot = root.mount === readLink(0, 'root')?.mount;
    return sharesOurRoot && row.mount >= 0 && !row.deleted && !isAtItsName(row);
  };
}
