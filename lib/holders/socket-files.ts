/** How to recognise a Unix socket by its file. The socket has an inode of its own. */
import { posix } from 'node:path';
import type { Row } from '../core/addon/rows';
import { Parts } from '../core/addon/types';
import { decodePath } from '../core/escape';
import { deviceNumber } from '../core/kernel/devices';
import { printableAddress, type SocketInfo } from '../core/kernel/socket';
import { readUnixSockets } from '../core/kernel/unix-sockets';
import { readLink } from '../core/procfs/links';
import { readUnixTable } from '../core/procfs/net';
import { type Pid, procPath } from '../core/procfs/read';
import { readCommand } from '../process/program/command';
import { inOtherNetworkNamespaces, namespaceText } from './namespaces';
import { isSameFile, lowBits, type Subtree, tryLocate } from './subtree';
import type { QueryMatcher } from './query-matchers';
import type { Other } from './types';
import { askUnlisted } from './unlisted-sockets';

const NOT_SEARCHED =
  'has a Unix socket from a network namespace with no process. Its name can be read only with ' +
  'the right to trace it, on Linux 5.6 or later';

export interface BoundSocket {
  /** As it was given to `bind`, so it may be relative, or out of date. A byte in each character. */
  name: string;
  /** A process in its network namespace, or 0 for this one's. */
  seenThrough: Pid;
  /** Its file system, and its inode's low 32 bits. Only `sock_diag` tells them. */
  file?: { device: string; inode: number };
}

/**
 * `pid` holds the socket, or at least shares its holder's root. It is 0 if no such process is
 * known.
 */
export type SocketTest = (socket: BoundSocket, pid: Pid) => boolean;

/** Those that have no name are there too, with an empty one. */
type Sockets = [inode: string, BoundSocket][];

function nameOf({ local }: SocketInfo): string {
  if (!local || !('path' in local)) return '';
  const { path, pathBase64 } = local;
  return (pathBase64 ? Buffer.from(pathBase64, 'base64') : Buffer.from(path)).toString('latin1');
}

function listSockets(pid: Pid): Sockets {
  return Array.from(readUnixTable(pid), ([inode, info]) => [
    inode,
    { name: nameOf(info), seenThrough: pid },
  ]);
}

function reportSockets(): Sockets | undefined {
  const all = readUnixSockets();
  return (
    all &&
    Array.from(all, ([inode, { name, file }]) => [
      `${inode}`,
      {
        name,
        seenThrough: 0,
        file: file && { device: deviceNumber(file.major, file.minor), inode: file.inode },
      },
    ])
  );
}

/** A file can be bound from any network namespace, as from a container that shares a directory. */
function readSockets(): Map<string, BoundSocket> {
  const elsewhere = inOtherNetworkNamespaces().flatMap(listSockets);
  return new Map([...elsewhere, ...(reportSockets() ?? listSockets(0))]);
}

const isAbstract = ({ name }: BoundSocket): boolean => name.startsWith('\0');

/** Where its name starts from. Without its holder, that is unknown for a relative name. */
function startOf({ name }: BoundSocket, pid: Pid): 'root' | 'cwd' | undefined {
  if (name.startsWith('/')) return 'root';
  return pid === 0 ? undefined : 'cwd';
}

/** Its name from the top, if `pid` has not changed directory since. */
function fullName(socket: BoundSocket, pid: Pid): string | undefined {
  const start = startOf(socket, pid);
  return start && posix.join(readLink(pid, start)?.name ?? '/', socket.name);
}

/** What its name leads to now, as `pid` sees it if that may be asked. */
function follow(socket: BoundSocket, pid: Pid): Row | undefined {
  const start = startOf(socket, pid);
  return start && tryLocate(`${procPath(readLink(pid, start) ? pid : 0, start)}/${socket.name}`);
}

/** Whether it is bound to this socket file. */
export function isBoundTo(file: Row, { device }: Subtree): SocketTest {
  return (socket, pid) => {
    if (!socket.file) {
      const isAlike = posix.basename(socket.name) === posix.basename(file.name);
      return isAlike && !isAbstract(socket) && isSameFile(follow(socket, pid), file);
    }
    if (socket.file.device !== device || socket.file.inode !== lowBits(file.ino)) return false;
    // Subvolumes of btrfs share the device, and repeat inode numbers.
    const named = device === file.dev ? undefined : follow(socket, pid);
    return named?.kind !== 'socket' || named.ino !== file.ino || named.dev === file.dev;
  };
}

/** Whether it was bound at or under a subtree. */
export function isBoundIn(subtree: Subtree): SocketTest {
  const devices = new Set([subtree, ...subtree.mountsBeneath].map(({ device }) => device));
  return (socket, pid) => {
    if (isAbstract(socket)) return false;
    const { file } = socket;
    if (file && !devices.has(file.device)) return false;
    if (file?.device === subtree.device) {
      if (subtree.isFileSystem) return true;
      // The name may pass through a symbolic link, as /var/run is.
      const row = follow(socket, pid);
      if (row && lowBits(row.ino) === file.inode) return subtree.hasRow(row, pid);
    }
    const name = fullName(socket, pid);
    return name !== undefined && subtree.hasFile({ name }, pid);
  };
}

/** Whether it has this abstract name, in this network namespace. Some programs pad it with NULs. */
export function hasAbstractName(wanted: string): SocketTest {
  return ({ name, seenThrough }) => seenThrough === 0 && name.replace(/\0+$/, '') === `\0${wanted}`;
}

/** Matches the sockets that pass `test`. Those that pass `hasLostName` are marked as deleted. */
export function socketMatcher(test: SocketTest, hasLostName?: SocketTest): QueryMatcher {
  const sockets = readSockets();
  const unlisted = new Map<string, SocketInfo>();
  const refusing = new Set<Pid>();

  function find(row: Row, pid: Pid): BoundSocket | undefined {
    if (sockets.has(row.ino)) return sockets.get(row.ino);
    const info = unlisted.get(row.ino) ?? askUnlisted(row, pid);
    if (info === 'refused') refusing.add(pid);
    if (typeof info !== 'object') return undefined;
    unlisted.set(row.ino, info);
    return { name: nameOf(info), seenThrough: pid };
  }

  // A name is resolved in its holder's root and directory. Once that is done, `others` must not
  // retry it.
  const judged = new Set<string>();
  function passes(check: SocketTest | undefined, row: Row, pid: Pid): boolean {
    const socket = row.kind === 'socket' && !row.namedByPath ? find(row, pid) : undefined;
    if (!socket?.name || !check) return false;
    judged.add(row.ino);
    return check(socket, pid);
  }

  function others(): Other[] {
    const ownerless = [...sockets].filter(([inode, socket]) => {
      const reader = socket.name.startsWith('/') ? socket.seenThrough : 0;
      return socket.name !== '' && !judged.has(inode) && test(socket, reader);
    });
    // What closed during the search has no holder either, so look again.
    const now = ownerless.length > 0 ? readSockets() : sockets;
    return ownerless
      .filter(([inode]) => inode !== '0' && now.has(inode))
      .map(([, { name, seenThrough }]) => ({
        kind: 'socket',
        target: `unix ${printableAddress(decodePath(name))}${namespaceText(seenThrough)}`,
      }));
  }

  return {
    parts: Parts.stat,
    is: (row, pid) => passes(test, row, pid),
    isUnlinked: (row, pid) => passes(hasLostName, row, pid),
    socketOf: ({ ino }) => unlisted.get(ino),
    others,
    caveats: () =>
      Array.from(refusing, (pid) => `Process ${pid} (${readCommand(pid)}) ${NOT_SEARCHED}`),
  };
}
