/** Unix sockets as `sock_diag(7)` reports them, for this process's network namespace. */
import { binding } from '../addon/binding';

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

const MESSAGE_HEADER = 16;
const SOCKET_HEADER = 16;
const ATTRIBUTE_HEADER = 4;
const SOCKET_MESSAGE = 20;
const LISTENING = 10;
const Attribute = { name: 0, file: 1, peer: 2, shutdown: 6 };
const Shutdown = { reads: 1, writes: 2 };

const aligned = (length: number): number => (length + 3) & ~3;

/** Netlink uses the machine's byte order, as typed arrays do. */
function parse(messages: string): Map<number, UnixSocket> | undefined {
  const bytes = new Uint8Array(Buffer.from(messages, 'latin1'));
  const halves = new Uint16Array(bytes.buffer, 0, bytes.length >> 1);
  const words = new Uint32Array(bytes.buffer, 0, bytes.length >> 2);

  function readSocket(start: number, end: number): UnixSocket {
    const socket: UnixSocket = {
      type: bytes[start + 1]!,
      listening: bytes[start + 2] === LISTENING,
      name: '',
      peer: undefined,
      readsShut: false,
      writesShut: false,
    };
    for (let at = start + SOCKET_HEADER; at < end; at += aligned(halves[at / 2]!)) {
      const attribute = halves[at / 2 + 1];
      const value = at + ATTRIBUTE_HEADER;
      if (attribute === Attribute.name) socket.name = messages.slice(value, at + halves[at / 2]!);
      if (attribute === Attribute.peer) socket.peer = words[value / 4];
      if (attribute === Attribute.file) {
        const device = words[value / 4 + 1]!;
        socket.file = { inode: words[value / 4]!, major: device >>> 20, minor: device & 0xfffff };
      }
      if (attribute !== Attribute.shutdown) continue;
      socket.readsShut = (bytes[value]! & Shutdown.reads) !== 0;
      socket.writesShut = (bytes[value]! & Shutdown.writes) !== 0;
    }
    // A path comes with its closing NUL. In an abstract name, every NUL counts.
    if (socket.name[0] !== '\0') socket.name = socket.name.split('\0')[0]!;
    return socket;
  }

  const sockets = new Map<number, UnixSocket>();
  for (let at = 0; at < bytes.length; at += aligned(words[at / 4]!)) {
    const body = at + MESSAGE_HEADER;
    if (halves[at / 2 + 2] === SOCKET_MESSAGE) {
      sockets.set(words[body / 4 + 1]!, readSocket(body, at + words[at / 4]!));
    } else if (words[body / 4] !== 0) {
      // The closing message holds an error number.
      return undefined;
    }
  }
  return sockets;
}

function report(inode: number): Map<number, UnixSocket> | undefined {
  const messages = binding.reportUnixSockets(inode);
  return typeof messages === 'string' ? parse(messages) : undefined;
}

/** All of them, by inode; `undefined` where `sock_diag` is absent or forbidden. */
export function readUnixSockets(): Map<number, UnixSocket> | undefined {
  return report(0);
}

/** One of them; also `undefined` if it was made in another network namespace. */
export function readUnixSocket(inode: number): UnixSocket | undefined {
  return report(inode)?.get(inode);
}
