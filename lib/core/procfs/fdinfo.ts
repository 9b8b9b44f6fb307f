/** /proc/PID/fdinfo/FD. */
import { constants } from '../mode';
import { type Lock, parseLocks } from './locks';
import { type Pid, readProc } from './read';

/** Sandboxes leave lines out, so everything is optional. */
export interface Fdinfo {
  position: number | undefined;
  /** The open flags, with `O_CLOEXEC` among them. */
  flags: number | undefined;
  /** For an epoll, the descriptors that it watches. */
  watched: number[];
  locks: Lock[];
  mountId?: number;
  /** From Linux 5.14. */
  ino?: string;
  /** For a Unix socket, how many descriptors wait in it to be received. */
  scmFds?: number;
  /** For an io_uring, how many files are registered with it. */
  userFiles?: number;
}

export function parseFdinfo(text: string): Fdinfo {
  const locks = text.includes('lock:') ? parseLocks(text) : [];
  const info: Fdinfo = { position: undefined, flags: undefined, watched: [], locks };
  const line = /^(pos|flags|tfd|mnt_id|ino|scm_fds|UserFiles):[ \t]*(\d{1,20})\b/gm;
  for (let match; (match = line.exec(text));) {
    const [, key, digits = ''] = match;
    if (key === 'pos') info.position ??= Number(digits);
    else if (key === 'tfd') info.watched.push(Number(digits));
    else if (key === 'mnt_id') info.mountId ??= Number(digits);
    else if (key === 'ino') info.ino ??= digits;
    else if (key === 'scm_fds') info.scmFds ??= Number(digits);
    else if (key === 'UserFiles') info.userFiles ??= Number(digits);
    else info.flags ??= /^[0-7]+$/.test(digits) ? parseInt(digits, 8) & 0x7fffffff : undefined;
  }
  return info;
}

export function readFdinfo(pid: Pid, fd: number): Fdinfo {
  return parseFdinfo(readProc(pid, `fdinfo/${fd}`));
}

/** It is false for a number that is closed. */
export function hasCloexec(pid: Pid, fd: number): boolean {
  return ((readFdinfo(pid, fd).flags ?? 0) & constants.O_CLOEXEC!) !== 0;
}

/** gVisor's has only the flags, whatever locks and watches there are. */
function readWholeFdinfo(pid: Pid, fd: number): string | null {
  const info = readProc(pid, `fdinfo/${fd}`);
  return info.startsWith('pos:') ? info : null;
}

/** The locks that a descriptor carries, or `null` where they cannot be seen. */
export function readLocks(pid: Pid, fd: number): Lock[] | null {
  const info = readWholeFdinfo(pid, fd);
  return info === null ? null : parseLocks(info);
}

/** How many files an inotify descriptor watches, or `null` where that cannot be seen. */
export function countWatches(pid: Pid, fd: number): number | null {
  const info = readWholeFdinfo(pid, fd);
  return info === null ? null : info.split('\ninotify wd:').length - 1;
}

/** The interface that a descriptor of /dev/net/tun is attached to, if it is. */
export function readTunInterface(pid: Pid, fd: number): string | undefined {
  return /^iff:\t(.+)/m.exec(readProc(pid, `fdinfo/${fd}`))?.[1];
}
