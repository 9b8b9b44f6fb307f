/** The one reader of /proc. It works even when no descriptor is free. */
import { binding } from '../addon/binding';
import { type Fdinfo, type Lock, parseFdinfo, parseLocks } from './fdinfo';

/** A process or thread number, or 0 for this process. */
export type Pid = number;

const LARGEST_FILE = 256 << 20;

export const procPath = (pid: Pid, name: string): string => `/proc/${pid || 'self'}/${name}`;

/** The bytes of /proc/PID/NAME, or `undefined` if they cannot be had. */
export function tryReadProc(pid: Pid, name: string): string | undefined {
  const content = binding.readFile(procPath(pid, name), LARGEST_FILE);
  return typeof content === 'string' ? content : undefined;
}

/** The same, for callers to whom an unreadable file is an empty one. */
export function readProc(pid: Pid, name: string): string {
  return tryReadProc(pid, name) ?? '';
}

export function readFdinfo(pid: Pid, fd: number): Fdinfo {
  return parseFdinfo(readProc(pid, `fdinfo/${fd}`));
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

/** Decodes what was read, which has one byte in each character, as UTF-8. */
export const toText = (bytes: string): string => Buffer.from(bytes, 'latin1').toString();
