/** The tables of sockets in /proc/PID/net. */
import fs = require('node:fs');
import { decodePath } from '../escape';
import { internetInfo, type InternetSocket, type Protocol } from '../kernel/internet-sockets';
import { ipAddress, type SocketAddress, type SocketInfo, socketType } from '../kernel/socket';
import { parseUnixRows } from './net-unix';
import { type Pid, procPath, readProc } from './read';

export type ByInode = Map<string, SocketInfo>;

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
function parseIpRows(text: string, protocol: Protocol): InternetSocket[] {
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

/** Each NUL of an abstract name is printed as `@`. Those at its end are taken for padding. */
function unixAddress(name: string): SocketAddress | null {
  if (name === '') return null;
  if (name[0] !== '@') return decodePath(name);
  return decodePath(name.replace(/^@|@+$/g, (marks) => '\0'.repeat(marks.length)));
}

export function parseUnixTable(text: string): ByInode {
  const sockets: ByInode = new Map();
  for (const row of parseUnixRows(text)) {
    const { inode, listening, connected, name } = row;
    const type = socketType(row.type);
    sockets.set(inode, {
      family: 'unix',
      type,
      listening,
      // The kernel also marks a datagram server as connected once a client has connected to it.
      connected: connected && type === 'dgram' && name !== '' ? null : connected,
      local: unixAddress(name),
      peer: null,
      state: null,
    });
  }
  return sockets;
}

/** `table` is a file's name, such as `tcp6`. */
export function readIpRows(pid: Pid, table: string, protocol: Protocol): InternetSocket[] {
  return parseIpRows(readProc(pid, `net/${table}`), protocol);
}

export function readIpTable(pid: Pid, table: string, protocol: Protocol): ByInode {
  return parseIpTable(readProc(pid, `net/${table}`), protocol);
}

export function readUnixTable(pid: Pid): ByInode {
  return parseUnixTable(readProc(pid, 'net/unix'));
}

/**
 * A number that differs between network namespaces: the inode of one of these tables. Anyone may
 * see that, whereas the link in /proc/PID/ns is private.
 */
export function identifyNetworkNamespace(pid: Pid): number | undefined {
  try {
    return fs.statSync(procPath(pid, 'net/unix')).ino;
  } catch {
    return undefined;
  }
}
