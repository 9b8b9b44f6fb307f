/** /proc/locks, whose lines fdinfo has too. */
import { deviceNumber } from '../kernel/devices';
import { readSystemProc } from './read';

/** A lock, or a wait for one. */
export interface Lock {
  /** The kernel's word: `FLOCK`, `POSIX`, `OFDLCK`, `LEASE` or `DELEG`. */
  type: string;
  /** Who took it, and may have exited since. It is -1 for `OFDLCK`, and 0 if out of sight. */
  pid: number;
  exclusive: boolean;
  waiting: boolean;
  /** The file, by the device that mountinfo gives its file system. */
  dev: string;
  ino: string;
}

const LOCK_LINE =
  /^(?:lock:\t)?\d+: +(-> )?(\w+) +(\w+) +(\w+) +(-?\d{1,10}) (?:([\da-f]+):([\da-f]+):(\d+))?/gm;

export function parseLocks(text: string): Lock[] {
  const locks: Lock[] = [];
  for (const [, arrow, type, state, access, pid, major, minor, ino] of text.matchAll(LOCK_LINE)) {
    // Whoever waits for a lease to break has no file yet, and is listed after that lease.
    const file = ino
      ? { dev: deviceNumber(parseInt(major!, 16), parseInt(minor!, 16)), ino }
      : locks.at(-1);
    if (!file) continue;
    locks.push({
      type: type!,
      pid: Number(pid),
      // A lease that is being broken shows what it must become.
      exclusive: access === (state === 'BREAKING' ? 'READ' : 'WRITE'),
      waiting: arrow !== undefined,
      dev: file.dev,
      ino: file.ino,
    });
  }
  return locks;
}

export function readLockTable(): Lock[] {
  return parseLocks(readSystemProc('locks'));
}
