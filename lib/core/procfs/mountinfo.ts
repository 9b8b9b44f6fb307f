/** /proc/PID/mountinfo. */
import { deviceNumber } from '../kernel/devices';
import { type Pid, readProc } from './read';

export interface Mount {
  id: number;
  parent: number;
  /** Its file system's. On btrfs and overlayfs, `stat` may give a file another. */
  device: string;
  type: string;
  source: string;
  /** The directory of the file system that is mounted. */
  root: string;
  point: string;
  nosuid: boolean;
}

/** Undoes the octal escapes of mountinfo and /proc/swaps. */
export const unescape = (path: string): string =>
  path.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8)));

/** By number, the mounts whose top can be reached from a process's root. Names are bytes. */
export function readMounts(pid: Pid): Map<number, Mount> {
  const mounts = new Map<number, Mount>();
  for (const line of readProc(pid, 'mountinfo').split('\n')) {
    const fields = line.split(' ').map(unescape);
    const [id, parent, numbers, root, point, options = ''] = fields;
    if (!point) continue;
    const [major, minor] = numbers!.split(':').map(Number);
    const [type = '', source = ''] = fields.slice(fields.indexOf('-') + 1);
    const device = deviceNumber(major!, minor!);
    const mount = { id: Number(id), parent: Number(parent), device, type, source };
    const nosuid = options.split(',').includes('nosuid');
    mounts.set(mount.id, { ...mount, root: root!, point, nosuid });
  }
  return mounts;
}

const SERVED_MOUNT =
  /^\d+ \d+ (\d+):(\d+) .* - (?:fuse|nfs|cifs|smb|9p|ceph|afs|virtiofs|autofs)/gm;

/** The `device` of each mount that has a file server. It is quick enough to read at each `exec`. */
export function readServedDevices(pid: Pid): Set<string> {
  const mounts = [...readProc(pid, 'mountinfo').matchAll(SERVED_MOUNT)];
  return new Set(mounts.map(([, major, minor]) => deviceNumber(Number(major), Number(minor))));
}
