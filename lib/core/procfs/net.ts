/** Parses the tables of sockets in /proc/PID/net. */
import { ipAddress, type SocketAddress, type SocketInfo, socketType } from '../kernel/socket';
import { internetInfo, type InternetSocket, type Protocol } from '../kernel/internet-sockets';
import { decodePath } from '../escape';

export type ByInode = Map<string, SocketInfo>;

const UNIX_ACCEPTING = 0x10000;
const UNIX_CONNECTED = '03';
const LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

// The kernel prints an address as 32-bit words in the machine's byte order.
function parseAddress(hex: string, port: string): SocketAddress | null {
  let bytes = '';
  for (let at = 0; at < hex.length; at += 8) {
    const word = parseInt(hex.slice(at, at + 8), 16);
    for (let shift = 0; shift < 32; shift += 8) {
      bytes += String.fromCharCode((word >>> (LITTLE_ENDIAN ? shift : 24 - shift)) & 0xff);
    }
  }
  return ipAddress(bytes, parseInt(port, 16));
}

const ADDRESS = '([0-9A-F]{32}|[0-9A-F]{8}):([0-9A-F]{4})';
const IP_ROW = new RegExp(
  `^ *\\d+: ${ADDRESS} ${ADDRESS} ([0-9A-F]{2})(?: +\\S+){3} +(\\d+) +\\S+ +(\\d+)`,
  'gm',
);

/** Every row, also those of the sockets that have no inode. */
export function parseIpRows(text: string, protocol: Protocol): InternetSocket[] {
  return Array.from(
    text.matchAll(IP_ROW),
    ([, local, localPort, peer, peerPort, state, uid, inode]) => ({
      inode: inode!,
      uid: Number(uid),
      info: internetInfo(
        protocol,
        parseInt(state!, 16),
        parseAddress(local!, localPort!),
        parseAddress(peer!, peerPort!),
      ),
    }),
  );
}

export function parseIpTable(text: string, protocol: Protocol): ByInode {
  return new Map(parseIpRows(text, protocol).map(({ inode, info }) => [inode, info]));
}

// A path is printed raw and may hold newlines, so it runs up to the next line that starts a row.
const UNIX_ROW =
  /\n[0-9a-f]{8,16}: [0-9A-F]{8} [0-9A-F]{8} ([0-9A-F]{8}) ([0-9A-F]{4}) ([0-9A-F]{2}) +(\d+)/;

/** Each NUL of an abstract name is printed as `@`. Those at its end are taken for padding. */
function unixAddress(name: string): SocketAddress | null {
  if (name === '') return null;
  if (name[0] !== '@') return decodePath(name);
  return decodePath(name.replace(/^@|@+$/g, (marks) => '\0'.repeat(marks.length)));
}

export function parseUnixTable(text: string): ByInode {
  const sockets: ByInode = new Map();
  const parts = text.replace(/\n$/, '').split(UNIX_ROW);
  for (let at = 1; at < parts.length; at += 5) {
    const [flags, typeNumber, state, inode, name] = parts.slice(at, at + 5);
    const type = socketType(parseInt(typeNumber!, 16));
    const connected = state === UNIX_CONNECTED;
    sockets.set(inode!, {
      family: 'unix',
      type,
      listening: (parseInt(flags!, 16) & UNIX_ACCEPTING) !== 0,
      // The kernel also marks a datagram server as connected once a client has connected to it.
      connected: connected && type === 'dgram' && name !== '' ? null : connected,
      local: unixAddress(name!.slice(1)),
      peer: null,
      state: null,
    });
  }
  return sockets;
}
