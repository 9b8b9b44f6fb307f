/** Who holds the other end of a pipe or a Unix socket. */
import type { Row } from '../../core/addon/rows';
import { scanQuietly } from '../../core/addon/scan';
import { Parts } from '../../core/addon/types';
import { readUnixSockets } from '../../core/kernel/unix-sockets';
import { constants, type Mode, modeOf } from '../../core/mode';
import { once, onceEach } from '../../core/once';
import { readFdinfo } from '../../core/procfs/fdinfo';
import type { ProcessDescriptor } from '../listed';

export interface End {
  pid: number;
  fd: number;
  mode: Mode | null;
}

export function hasOtherEnd(descriptor: ProcessDescriptor): boolean {
  const { kind } = descriptor;
  return kind === 'socket'
    ? descriptor.socket.family === 'unix'
    : kind === 'pipe' || kind === 'fifo';
}

export function readMode(pid: number, fd: number): Mode | null {
  const { flags } = readFdinfo(pid, fd);
  return flags === undefined ? null : modeOf(flags & ~(constants.O_CLOEXEC ?? 0));
}

/** Whether data can go between two ends of one pipe. */
function faces(near: Mode | null, far: Mode | null): boolean {
  if (!near || !far) return true;
  return (near.readable && far.writable) || (near.writable && far.readable);
}

export function scanEach(pids: number[]): [pid: number, rows: Row[]][] {
  return pids.map((pid) => [pid, scanQuietly(pid, Parts.stat)]);
}

/**
 * Returns a function that finds the other ends of one of `pid`'s descriptors among some tables,
 * which are read at its first call. It gives `null` for a socket whose peer cannot be seen.
 */
export function otherEndFinder(
  readTables: () => Iterable<[pid: number, rows: Row[]]>,
): (pid: number, descriptor: ProcessDescriptor) => End[] | null {
  const unixSockets = once(readUnixSockets);
  const byInode = once(() => {
    const places = new Map<string, { pid: number; fd: number }[]>();
    for (const [pid, rows] of readTables()) {
      for (const row of rows) {
        if (row.kind !== 'fifo' && row.kind !== 'pipe' && row.kind !== 'socket') continue;
        const key = `${row.dev}:${row.ino}`;
        if (!places.has(key)) places.set(key, []);
        places.get(key)!.push({ pid, fd: row.fd });
      }
    }
    return places;
  });
  const holdersOf = onceEach((key: string): End[] =>
    (byInode().get(key) ?? []).map(({ pid, fd }) => ({ pid, fd, mode: readMode(pid, fd) })),
  );

  return (pid, { kind, fd, dev, ino, mode }) => {
    if (kind !== 'socket') {
      const others = holdersOf(`${dev}:${ino}`).filter((end) => end.pid !== pid || end.fd !== fd);
      return others.filter((end) => faces(mode, end.mode));
    }
    const socket = unixSockets()?.get(Number(ino));
    if (!socket) return null;
    return socket.peer ? holdersOf(`${dev}:${socket.peer}`) : [];
  };
}
