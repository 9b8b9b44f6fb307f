/** Where a directory lies among a process's mounts. */
import fs = require('node:fs');
import { codeOf } from '../../core/errors';
import type { Row } from '../../core/addon/rows';
import { type Pid, readProc } from '../../core/kernel/procfs';
import { readLink } from './process-files';

export interface Mount {
  /** The directory of the file system that is mounted. */
  root: string;
  point: string;
}

const unescape = (path: string): string =>
  path.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8)));

/** By number, the mounts whose top can be reached from a process's root. Names are bytes. */
export function readMounts(pid: Pid): Map<number, Mount> {
  const mounts = new Map<number, Mount>();
  for (const line of readProc(pid, 'mountinfo').split('\n')) {
    const [id, , , root, point] = line.split(' ');
    if (point) mounts.set(Number(id), { root: unescape(root!), point: unescape(point) });
  }
  return mounts;
}

export function isWithin(path: string, directory: string): boolean {
  if (directory === '/') return path.startsWith('/');
  return path === directory || path.startsWith(`${directory}/`);
}

/** A file's path from the top of its file system, which is the same through every bind mount. */
export function pathOnDevice(name: string, { root, point }: Mount): string | undefined {
  if (!isWithin(name, point)) return undefined;
  const rest = point === '/' ? name : name.slice(point.length);
  return `${root}/${rest}`.replace(/\/+/g, '/').replace(/(?<=.)\/$/, '');
}

function isAtItsName({ name, dev, ino }: Row): boolean {
  try {
    const found = fs.statSync(Buffer.from(name, 'latin1'), { bigint: true });
    return `${found.dev}` === dev && `${found.ino}` === ino;
  } catch (error) {
    // A refusal to look proves nothing.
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
