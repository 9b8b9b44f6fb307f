/** Unix sockets as `sock_diag(7)` reports them, for this process's network namespace. */
import { binding } from '../addon/binding';
import { once } from '../once';
import { forEachAttribute, readReply, type Reply } from './sock-diag';

export interface UnixSocket {
  /** A `SOCK_*` value. */
  type: number;
  listening: boolean;
  /** Its address, one byte in each character. Empty when it has none. */
  name: string;
  /** The socket file that it is bound to: its inode's low 32 bits, and its device. */
  file?: { inode: number; major: number; minor: number };
  /** The inode at the other end: 0 if that is closed or not yet accepted, and absent if none. */
  peer: number | undefined;
  /** Whether reads, or writes, have been shut down from either end. */
  readsShut: boolean;
  writesShut: boolean;
}

const SOCKET_HEADER = 16;
const LISTENING = 10;
const Attribute = { name: 0, file: 1, peer: 2, shutdown: 6 };
const Shutdown = { reads: 1, writes: 2 };

function readSocket(reply: Reply, start: number, end: number): [inode: number, UnixSocket] {
  const { text, bytes, words } = reply;
  const socket: UnixSocket = {
    type: bytes[start + 1]!,
    listening: bytes[start + 2] === LISTENING,
    name: '',
    peer: undefined,
    readsShut: false,
    writesShut: false,
  };
  forEachAttribute(reply, start + SOCKET_HEADER, end, (attribute, value, valueEnd) => {
    if (attribute === Attribute.name) socket.name = text.slice(value, valueEnd);
    if (attribute === Attribute.peer) socket.peer = words[value / 4];
    if (attribute === Attribute.file) {
      const device = words[value / 4 + 1]!;
      socket.file = { inode: words[value / 4]!, major: device >>> 20, minor: device & 0xfffff };
    }
    if (attribute !== Attribute.shutdown) return;
    socket.readsShut = (bytes[value]! & Shutdown.reads) !== 0;
    socket.writesShut = (bytes[value]! & Shutdown.writes) !== 0;
  });
  // A path comes with its closing NUL. In an abstract name, every NUL counts.
  if (socket.name[0] !== '\0') socket.name = socket.name.split('\0')[0]!;
  return [words[start / 4 + 1]!, socket];
}

function report(inode: number): Map<number, UnixSocket> | undefined {
  const sockets = readReply(binding.reportUnixSockets(inode), readSocket);
  return sockets && new Map(sockets);
}

/** All of them, by inode; `undefined` where `sock_diag` is absent or forbidden. */
export function readUnixSockets(): Map<number, UnixSocket> | undefined {
  return report(0);
}

/** One of them; also `undefined` if it was made in another network namespace. */
export function readUnixSocket(inode: number): UnixSocket | undefined {
  return report(inode)?.get(inode);
}

export type UnixSocketFinder = (inode: number) => UnixSocket | undefined;

const MOST_ASKED_SINGLY = 16;

/** The kernel walks all its sockets to find one, so beyond a few it is quicker to ask for all. */
export function unixSocketFinder(): UnixSocketFinder {
  const all = once(readUnixSockets);
  let asked = 0;
  return (inode) => (++asked <= MOST_ASKED_SINGLY ? readUnixSocket(inode) : all()?.get(inode));
}
