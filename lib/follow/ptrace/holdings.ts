/** Reads what running processes hold at some numbers, and who has the other ends. */
import type { Row } from '../../core/addon/rows';
import { scanQuietly } from '../../core/addon/scan';
import { Parts } from '../../core/addon/types';
import { printableName } from '../../core/escape';
import { identityOf } from '../../core/kernel/identity';
import { socketType } from '../../core/kernel/socket';
import {
  type UnixSocket,
  type UnixSocketFinder,
  unixSocketFinder,
} from '../../core/kernel/unix-sockets';
import { constants, type Mode, modeOf } from '../../core/mode';
import { once, onceEach } from '../../core/once';
import { readFdinfo } from '../../core/procfs/fdinfo';
import { readLink } from '../../core/procfs/links';
import type { Lock } from '../../core/procfs/locks';
import { fileOf } from '../../process/listed';
import { findLiveThread } from '../../process/program/tree';
import { readMode } from '../../process/table/other-ends';
import { isOtherEndOfPipeOpen } from '../../process/table/pipe-ends';
import { type Ends, hasReader, type Holding, type Question } from '../judge/events';

type Described = Pick<Row, 'kind' | 'dev' | 'ino'> & { mode: Mode | null };

const { O_RDONLY, O_RDWR, O_WRONLY } = constants;

/** The `fileOf` the other end of a pipe, or of a Unix socket whose peer has that inode. */
function otherEndOf({ kind, dev, ino, mode }: Described, peer = 0): string {
  if (kind === 'socket') return fileOf({ dev, ino: `${peer}`, mode });
  return fileOf({ dev, ino, mode: modeOf(mode?.writable ? O_RDONLY : O_WRONLY) });
}

function isPair(socket: UnixSocket | undefined, socketOf: UnixSocketFinder): boolean {
  return Boolean(socket?.peer && !socket.name && !socketOf(socket.peer)?.name);
}

/** The `fileOf` the other end of a pipe or a socket pair, and `undefined` for anything else. */
export function readOtherEnd(row: Row, socketOf: UnixSocketFinder): string | undefined {
  if (row.kind !== 'socket') return hasReader(row) ? otherEndOf(row) : undefined;
  const socket = socketOf(Number(row.ino));
  return isPair(socket, socketOf) ? otherEndOf(row, socket!.peer) : undefined;
}

/**
 * Returns a function from a `fileOf` to those of `pids` that hold it. It reads their tables once.
 */
function holderFinder(pids: number[]): (file: string) => number[] {
  const byInode = once(() => {
    const places = new Map<string, { pid: number; thread: number; row: Row }[]>();
    for (const pid of pids) {
      const thread = findLiveThread(pid) ?? pid;
      for (const row of scanQuietly(thread, Parts.stat).filter(hasReader)) {
        const inode = identityOf(row);
        if (!places.has(inode)) places.set(inode, []);
        places.get(inode)!.push({ pid, thread, row });
      }
    }
    return places;
  });
  return onceEach((file: string) => {
    const places = byInode().get(file.slice(0, file.lastIndexOf(':'))) ?? [];
    const holding = places.filter(
      ({ thread, row: { dev, ino, fd } }) =>
        fileOf({ dev, ino, mode: readMode(thread, fd) }) === file,
    );
    return [...new Set(holding.map(({ pid }) => pid))];
  });
}

function readEnds(
  thread: number,
  fd: number,
  described: Described,
  holdersOf: (file: string) => number[],
  socketOf: UnixSocketFinder,
): Ends | undefined {
  const isSocket = described.kind === 'socket';
  const socket = isSocket ? socketOf(Number(described.ino)) : undefined;
  if (isSocket ? socket?.peer === undefined : !hasReader(described)) return undefined;
  const otherEnd = otherEndOf(described, socket?.peer);
  const otherHolders = holdersOf(otherEnd);
  const ends = { holders: holdersOf(fileOf(described)), otherEnd, otherHolders };
  if (!socket) {
    // One that is open both ways would pass for a reader out of sight.
    const isOpenBothWays = holdersOf(fileOf({ ...described, mode: modeOf(O_RDWR) })).length > 0;
    const isOtherEndOpen =
      otherHolders.length > 0 ||
      (!isOpenBothWays && isOtherEndOfPipeOpen(thread, fd, described) === true);
    return { ...ends, isOtherEndOpen, delaysEof: described.mode?.writable === true };
  }
  const isOtherEndOpen = socket.peer !== 0;
  // One with a name at either end leads to a server, such as the journal, which waits for nobody.
  const delaysEof =
    isPair(socket, socketOf) && !socket.writesShut && socketType(socket.type) !== 'dgram';
  return { ...ends, isOtherEndOpen, delaysEof };
}

/** One number of a process, unless it is closed. */
export function readAt(
  thread: number,
  fd: number,
): (Described & { name: string; locks: Lock[] }) | undefined {
  const row = readLink(thread, `fd/${fd}`);
  const { flags, locks } = readFdinfo(thread, fd);
  if (!row || flags === undefined) return undefined;
  const { kind, dev, ino, name } = row;
  return { kind, dev, ino, name, locks, mode: modeOf(flags & ~constants.O_CLOEXEC!) };
}

/** It looks for other ends in `pids`. */
export function readHoldings({ numbers }: Question, pids: number[]): Holding[] {
  const holdersOf = holderFinder(pids);
  const socketOf = unixSocketFinder();
  const threadOf = onceEach((pid: number) => findLiveThread(pid) ?? pid);
  return numbers.flatMap(([pid, fd]): Holding[] => {
    const found = readAt(threadOf(pid), fd);
    if (!found) return [];
    const target = printableName(found.name);
    const ends = readEnds(threadOf(pid), fd, found, holdersOf, socketOf);
    return [{ pid, fd, file: fileOf(found), target, locks: found.locks, ends }];
  });
}
