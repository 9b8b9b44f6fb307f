/** /proc/PID/net/unix. It is apart from net.ts because `inspect` needs it, and so loads it. */
import { type Pid, readProc } from './read';

export interface UnixRow {
  inode: string;
  /** A `SOCK_*` value. */
  type: number;
  listening: boolean;
  connected: boolean;
  /** One byte in each character, with each NUL printed as `@`. Empty when it has none. */
  name: string;
}

/** `__SO_ACCEPTCON`, among the flags. */
const ACCEPTING = 0x10000;
const SS_CONNECTED = '03';

// A path is printed raw and may hold newlines, so it runs up to the next line that starts a row.
const UNIX_ROW =
  /\n[0-9a-f]{8,16}: [0-9A-F]{8} [0-9A-F]{8} ([0-9A-F]{8}) ([0-9A-F]{4}) ([0-9A-F]{2}) +(\d+)/;

export function parseUnixRows(text: string): UnixRow[] {
  const rows: UnixRow[] = [];
  const parts = text.replace(/\n$/, '').split(UNIX_ROW);
  for (let at = 1; at < parts.length; at += 5) {
    const [flags, type, state, inode, name] = parts.slice(at, at + 5);
    rows.push({
      inode: inode!,
      type: parseInt(type!, 16),
      listening: (parseInt(flags!, 16) & ACCEPTING) !== 0,
      connected: state === SS_CONNECTED,
      name: name!.slice(1),
    });
  }
  return rows;
}

export function readUnixRows(pid: Pid): UnixRow[] {
  return parseUnixRows(readProc(pid, 'net/unix'));
}
