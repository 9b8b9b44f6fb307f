/**
 * Reads the files of /proc, even when no descriptor is free. Only the parsers in this folder may
 * call it, as ESLint ensures. Descriptor tables are read by the addon's `scan`.
 */
import { binding } from '../addon/binding';

/** A process or thread number, or 0 for this process. */
export type Pid = number;

const LARGEST_FILE = 256 << 20;

export const procPath = (pid: Pid, name: string): string => `/proc/${pid || 'self'}/${name}`;

function tryRead(path: string): string | undefined {
  const content = binding.readFile(path, LARGEST_FILE);
  return typeof content === 'string' ? content : undefined;
}

/** The bytes of a file that is no process's, such as /proc/locks; none if it cannot be read. */
export function readSystemProc(name: string): string {
  return tryRead(`/proc/${name}`) ?? '';
}

/** The bytes of /proc/PID/NAME, or `undefined` if they cannot be had. */
export function tryReadProc(pid: Pid, name: string): string | undefined {
  return tryRead(procPath(pid, name));
}

/** The same, for callers to whom an unreadable file is an empty one. */
export function readProc(pid: Pid, name: string): string {
  return tryReadProc(pid, name) ?? '';
}

/** Decodes what was read, which has one byte in each character, as UTF-8. */
export const toText = (bytes: string): string => Buffer.from(bytes, 'latin1').toString();
