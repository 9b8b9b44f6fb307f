/** Another process's sockets, which cannot be asked, looked up by inode. */
import { binding } from '../../core/addon/binding';
import { decodePath } from '../../core/escape';
import {
  type InternetSocket,
  type Protocol,
  reportInternetSockets,
} from '../../core/kernel/internet-sockets';
import {
  type SocketAddress,
  type SocketInfo,
  socketType,
  UNKNOWN_SOCKET,
} from '../../core/kernel/socket';
import { readUnixSockets, type UnixSocket } from '../../core/kernel/unix-sockets';
import type { SnapshotRow } from '../../core/libuv/snapshot';
import { once, onceEach } from '../../core/once';
import { sharesNamespace } from '../../core/procfs/links';
import { type ByInode, readIpRows, readIpTable, readUnixTable } from '../../core/procfs/net';
import type { Pid } from '../../core/procfs/read';

interface ListedProtocol extends Protocol {
  /** The file of /proc/PID/net that lists them. */
  table?: string;
}

const TCP: ListedProtocol = { family: 'ipv4', type: 'stream', table: 'tcp' };
const TCP6: ListedProtocol = { family: 'ipv6', type: 'stream', table: 'tcp6' };
const UDP: ListedProtocol = { family: 'ipv4', type: 'dgram', table: 'udp' };
const UDP6: ListedProtocol = { family: 'ipv6', type: 'dgram', table: 'udp6' };
const UDP_LITE: ListedProtocol = { ...UDP, table: 'udplite' };
const UDP_LITE6: ListedProtocol = { ...UDP6, table: 'udplite6' };

/** By the kernel's name for each. */
const PROTOCOLS: Partial<Record<string, ListedProtocol>> = {
  TCP,
  TCPv6: TCP6,
  MPTCP: TCP,
  MPTCPv6: TCP6,
  UDP,
  UDPv6: UDP6,
  'UDP-Lite': UDP_LITE,
  UDPLITEv6: UDP_LITE6,
  PING: { ...UDP, table: 'icmp' },
  PINGv6: { ...UDP6, table: 'icmp6' },
  RAW: { family: 'ipv4', type: 'raw' },
  RAWv6: { family: 'ipv6', type: 'raw' },
  SCTP: { family: 'ipv4', type: 'unknown' },
  SCTPv6: { family: 'ipv6', type: 'unknown' },
  UNIX: { family: 'unix', type: 'unknown', table: 'unix' },
  'UNIX-STREAM': { family: 'unix', type: 'stream', table: 'unix' },
  NETLINK: { family: 'netlink', type: 'unknown' },
  PACKET: { family: 'packet', type: 'unknown' },
};

function readTable(pid: Pid, protocol: ListedProtocol): ByInode {
  if (protocol.family === 'unix') return readUnixTable(pid);
  return readIpTable(pid, protocol.table!, protocol);
}

/** Every TCP and UDP socket of a process's network namespace. */
export function readInternetSockets(pid: Pid): InternetSocket[] {
  const listed = (protocol: ListedProtocol): InternetSocket[] =>
    readIpRows(pid, protocol.table!, protocol);
  const reported = (protocol: ListedProtocol): InternetSocket[] =>
    (pid === 0 && reportInternetSockets(protocol)) || listed(protocol);
  return [...[TCP, TCP6, UDP, UDP6].flatMap(reported), ...[UDP_LITE, UDP_LITE6].flatMap(listed)];
}

function unixAddress(socket: UnixSocket | undefined): SocketAddress | null {
  return socket?.name ? decodePath(socket.name) : null;
}

/** Unlike /proc, `sock_diag` gives exact names and peers, but only in the caller's namespace. */
function fromDiagnostics(all: Map<number, UnixSocket>, inode: string): SocketInfo | undefined {
  const socket = all.get(Number(inode));
  if (!socket) return undefined;
  return {
    family: 'unix',
    type: socketType(socket.type),
    listening: socket.listening,
    connected: socket.peer !== undefined,
    local: unixAddress(socket),
    peer: unixAddress(socket.peer ? all.get(socket.peer) : undefined),
    state: null,
  };
}

/** Reads each table once, and only if a socket needs it. */
export function socketResolver(pid: Pid): (socket: SnapshotRow) => SocketInfo {
  const unixSockets = once(readUnixSockets);
  const internet: ByInode[] = [];
  const tablesOf = onceEach((protocol: ListedProtocol) => {
    const tables = [readTable(pid, protocol)];
    // A service manager passes its own namespace's sockets to a service that has a private one.
    if (!sharesNamespace(pid, 'net')) tables.push(readTable(0, protocol));
    if (protocol.family !== 'unix') internet.push(...tables);
    return tables;
  });
  const reported = onceEach((protocol: ListedProtocol): ByInode => {
    const sockets = reportInternetSockets(protocol) ?? [];
    return new Map(sockets.map(({ inode, info }) => [inode, info]));
  });
  const find = (tables: ByInode[], inode: string): SocketInfo | undefined =>
    tables.find((table) => table.has(inode))?.get(inode);

  return ({ fd, ino }) => {
    const seen = find(internet, ino);
    if (seen) return { ...seen };
    const protocol = PROTOCOLS[binding.socketProtocol(pid, fd)];
    if (!protocol) return { ...UNKNOWN_SOCKET };
    const { family, type, table } = protocol;
    const diagnostics = family === 'unix' ? unixSockets() : undefined;
    let found = diagnostics && fromDiagnostics(diagnostics, ino);
    if (table) found ??= find(tablesOf(protocol), ino);
    // A TCP socket leaves its table when it is reset, and is not in it before it connects.
    const state = table?.startsWith('tcp') ? 'close' : null;
    if (state) found ??= reported(protocol).get(ino);
    return found ? { ...found } : { ...UNKNOWN_SOCKET, family, type, state };
  };
}
