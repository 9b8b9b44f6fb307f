/** Parses /proc/PID/fdinfo/FD, and /proc/locks, whose lines it shares. */
import { deviceNumber } from '../kernel/devices';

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

/** What /proc/PID/fdinfo/FD says. Sandboxes leave lines out, so everything is optional. */
export interface Fdinfo {
  position: number | undefined;
  /** The open flags, with `O_CLOEXEC` among them. */
  flags: number | undefined;
  /** For an epoll, the descriptors that it watches. */
  watched: number[];
  locks: Lock[];
}

export function parseFdinfo(text: string): Fdinfo {
  const locks = text.includes('lock:') ? parseLocks(text) : [];
  const info: Fdinfo = { position: undefined, flags: undefined, watched: [], locks };
  const line = /^(pos|flags|tfd):[ \t]*(\d{1,20})\b/gm;
  for (let match; (match = line.exec(text));) {
    const [, key, digits = ''] = match;
    if (key === 'pos') info.position ??= Number(digits);
    else if (key === 'tfd') info.watched.push(Number(digits));
    else info.flags ??= /^[0-7]+$/.test(digits) ? parseInt(digits, 8) & 0x7fffffff : undefined;
  }
  return info;
}
