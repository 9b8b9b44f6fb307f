/** Which descriptor has a lock, which waits for one, and which locks show on none. */
import type { Row } from '../core/addon/rows';
import { Parts } from '../core/addon/types';
import { once } from '../core/once';
import { readFdinfo } from '../core/procfs/fdinfo';
import { type Lock, readLockTable } from '../core/procfs/locks';
import { readSyscall } from '../core/procfs/syscall';
import { readCommand } from '../process/program/command';
import type { Held } from './query-matchers';
import { search } from './search';
import type { HolderLock, Other } from './types';

const TYPES: Partial<Record<string, HolderLock['type']>> = {
  FLOCK: 'flock',
  POSIX: 'posix',
  OFDLCK: 'ofd',
};

/** The numbers of two system calls, and the second arguments with which they wait for a lock. */
const CALLS: Partial<Record<string, { flock: number; fcntl: number }>> = {
  x64: { flock: 73, fcntl: 72 },
  arm64: { flock: 32, fcntl: 25 },
};
const LOCK_SH = 1;
const LOCK_EX = 2;
const F_SETLKW = 7;
const F_OFD_SETLKW = 38;

type Wait = Pick<Lock, 'type' | 'pid'> & { fd: number; exclusive?: boolean };

export function toHolderLock({ type, exclusive, waiting }: Lock): HolderLock {
  return { type: TYPES[type] ?? 'lease', exclusive, waiting };
}

/** Such as `'exclusive flock'` or `'waits for shared posix'`. */
export function lockText({ type, exclusive, waiting }: HolderLock): string {
  return `${waiting ? 'waits for ' : ''}${exclusive ? 'exclusive' : 'shared'} ${type}`;
}

/** The same for a lock on a descriptor as for its line of /proc/locks. */
export function lockKey({ type, pid, waiting, ino }: Lock): string {
  return `${type} ${pid} ${waiting} ${ino}`;
}

/**
 * The waits that some threads are blocked in, or `undefined` where that cannot be seen.
 * /proc/locks tells less: it names no descriptor, nor who waits for an OFD lock, and in a PID
 * namespace it leaves out all who wait for a lock whose taker has exited, as `flock 9` does.
 */
function readWaits(pid: number, threads: number[]): Wait[] | undefined {
  const calls = CALLS[process.arch];
  if (!calls) return undefined;
  const waits: Wait[] = [];
  for (const thread of threads) {
    const blocked = readSyscall(pid, thread);
    if (!blocked && thread === threads[0]) return undefined;
    const call = blocked?.number;
    const [fd = -1, argument] = blocked?.arguments ?? [];
    if (call === calls.flock && (argument === LOCK_SH || argument === LOCK_EX)) {
      waits.push({ fd, type: 'FLOCK', pid, exclusive: argument === LOCK_EX });
    }
    if (call !== calls.fcntl) continue;
    if (argument === F_SETLKW) waits.push({ fd, type: 'POSIX', pid });
    if (argument === F_OFD_SETLKW) waits.push({ fd, type: 'OFDLCK', pid: -1 });
  }
  return waits;
}

/** Returns a function that gives the locks and the waits of a descriptor in these threads' table. */
export function lockReader(pid: number, threads: number[]): (row: Row) => Lock[] {
  const waits = once(() => readWaits(pid, threads));
  const listedWaits = once(() =>
    readLockTable().filter(({ type, waiting }) => waiting && type in TYPES),
  );

  function waitsOn({ fd, dev, ino, mode }: Row): Lock[] {
    const listed = (waiter: number): Lock[] =>
      listedWaits().filter((lock) => lock.pid === waiter && lock.ino === ino);
    const own = waits()?.filter((wait) => wait.fd === fd);
    if (!own) return listed(pid);
    return own.map(({ type, pid, exclusive }) => {
      // fcntl's type of lock is in the process's memory, so infer it. An exclusive one needs write
      // access.
      exclusive ??= mode?.writable === true && !areAllShared(listed(pid));
      return { type, pid, exclusive, waiting: true, dev, ino };
    });
  }

  return (row) => {
    const held = row.unlocked ? [] : readFdinfo(threads[0]!, row.fd).locks;
    // Nobody waits for a lock on a socket or a pipe, and a server has many.
    return row.namedByPath ? [...held, ...waitsOn(row)] : held;
  };
}

function areAllShared(locks: Lock[]): boolean {
  return locks.length > 0 && locks.every(({ exclusive }) => !exclusive);
}

/** The locks of all the open files with this inode number, on any device. */
function locksOfNumber(ino: string): Lock[] {
  const { matches } = search({ parts: Parts.all, is: (row) => row.ino === ino });
  return matches.flatMap(({ pid, tables }) =>
    tables.flatMap(({ threads, rows }) => rows.flatMap(lockReader(pid, threads))),
  );
}

function toOther(lock: Lock): Other {
  const command = lock.pid > 0 ? readCommand(lock.pid) : '';
  const taker = `process ${lock.pid}${command ? `: ${command}` : ', which is out of sight'}`;
  const text = lockText(toHolderLock(lock));
  return { kind: 'lock', target: lock.pid > 0 ? `${text}, by ${taker}` : text };
}

/**
 * Returns a function that lists a file's locks that a search found on no descriptor. Such a lock
 * is another user's, or is kept by a mapping, or by a descriptor that is on its way to a process.
 */
export function strayLockFinder(file: Row, device: string): (held: Held) => Other[] {
  const read = (): Lock[] =>
    readLockTable().filter(({ dev, ino }) => ino === file.ino && dev === device);
  const before = read().map(lockKey);
  return (held) => {
    const stray = new Set(before.filter((key) => !held.locks.has(key)));
    // Subvolumes of btrfs and layers of an overlay share the device, and repeat inode numbers.
    if (stray.size > 0 && device !== file.dev) {
      for (const lock of locksOfNumber(file.ino)) stray.delete(lockKey(lock));
    }
    // One that has gone since was released before the search came to it.
    const lasting = stray.size > 0 ? read() : [];
    return lasting.filter((lock) => stray.delete(lockKey(lock))).map(toOther);
  };
}
