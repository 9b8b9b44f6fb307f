/** A lock that a descriptor carries. `pid` took it, and may have exited since. */
export interface Lock {
  type: string;
  pid: number;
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
  const info: Fdinfo = { position: undefined, flags: undefined, watched: [], locks: [] };
  const line = /^(pos|flags|tfd|lock):[ \t]*(\d{1,20})\b(.*)/gm;
  for (let match; (match = line.exec(text));) {
    const [, key, digits = '', rest = ''] = match;
    if (key === 'pos') info.position ??= Number(digits);
    else if (key === 'tfd') info.watched.push(Number(digits));
    else if (key === 'flags')
      info.flags ??= /^[0-7]+$/.test(digits) ? parseInt(digits, 8) & 0x7fffffff : undefined;
    else {
      const [, type, pid] = /^: +(\w+) +\w+ +\w+ +(-?\d{1,10})\b/.exec(rest) ?? [];
      if (type) info.locks.push({ type, pid: Number(pid) });
    }
  }
  return info;
}
