import { binding, Readiness } from '../addon/binding';
import { decodePath, type PathText, printablePath } from '../escape';
import type { Lacking } from '../lacking';
import { readUnixRows } from '../procfs/net-unix';
import { cachedStat } from './stat';

/**
 * An IP address and port, or a Unix path. An abstract path starts with `'\0'`, as in `net`. The
 * members of the other form read as `undefined`, so test with `'port' in address`.
 */
export type SocketAddress =
  ({ address: string; port: number } & Lacking<'path'>) | (PathText & Lacking<'address' | 'port'>);

// prettier-ignore
const LINUX_STATES = [
  null, 'established', 'syn-sent', 'syn-recv', 'fin-wait1', 'fin-wait2', 'time-wait', 'close',
  'close-wait', 'last-ack', 'listen', 'closing',
] as const;

/** The state of a TCP socket. One that was reset, or has never connected, is in `'close'`. */
export type TcpState = NonNullable<(typeof LINUX_STATES)[number]>;

// prettier-ignore
export const TCP_STATES: readonly TcpState[] = [
  'close', 'listen', 'syn-sent', 'syn-recv', 'established', 'close-wait', 'fin-wait1', 'closing',
  'last-ack', 'fin-wait2', 'time-wait',
];

/** The state that this kernel means by a number. macOS counts in the order of `TCP_STATES`. */
export function tcpState(number: number): TcpState | null {
  return (process.platform === 'darwin' ? TCP_STATES : LINUX_STATES)[number] ?? null;
}

/** What a socket is and where it leads. */
export interface SocketInfo {
  family: 'unix' | 'ipv4' | 'ipv6' | 'netlink' | 'packet' | 'unknown';
  type: 'stream' | 'dgram' | 'seqpacket' | 'raw' | 'unknown';
  /** `null` when that cannot be seen, like `connected`. */
  listening: boolean | null;
  connected: boolean | null;
  /** `null` when it has none, or it cannot be seen. */
  local: SocketAddress | null;
  peer: SocketAddress | null;
  /** `null` for what is not TCP. */
  state: TcpState | null;
}

export const UNKNOWN_SOCKET: Readonly<SocketInfo> = {
  family: 'unknown',
  type: 'unknown',
  listening: null,
  connected: null,
  local: null,
  peer: null,
  state: null,
};

const { constants } = binding;

const FAMILIES = new Map<number | undefined, SocketInfo['family']>([
  [constants.AF_UNIX, 'unix'],
  [constants.AF_INET, 'ipv4'],
  [constants.AF_INET6, 'ipv6'],
  [constants.AF_NETLINK, 'netlink'],
  [constants.AF_PACKET, 'packet'],
]);

const TYPES = new Map<number | undefined, SocketInfo['type']>([
  [constants.SOCK_STREAM, 'stream'],
  [constants.SOCK_DGRAM, 'dgram'],
  [constants.SOCK_SEQPACKET, 'seqpacket'],
  [constants.SOCK_RAW, 'raw'],
]);

export function socketType(number: number): SocketInfo['type'] {
  return TYPES.get(number) ?? 'unknown';
}

/** Writes 4 or 16 bytes as `inet_ntop` does. */
function formatIp(bytes: string): string {
  const byte = (index: number): number => bytes.charCodeAt(index);
  if (bytes.length === 4) return `${byte(0)}.${byte(1)}.${byte(2)}.${byte(3)}`;
  if (bytes.startsWith(`${'\0'.repeat(10)}\xff\xff`)) return `::ffff:${formatIp(bytes.slice(12))}`;
  const groups = [0, 2, 4, 6, 8, 10, 12, 14].map((at) =>
    (byte(at) * 256 + byte(at + 1)).toString(16),
  );
  const text = `:${groups.join(':')}:`;
  const zeros = (text.match(/(?::0){2,}:/g) ?? []).sort((a, b) => b.length - a.length)[0];
  return (zeros ? text.replace(zeros, '::') : text).replace(/^:(?!:)|(?<!:):$/g, '');
}

/** Port 0 is an IP socket that is not bound. */
export function ipAddress(bytes: string, port: number): SocketAddress | null {
  return port === 0 ? null : { address: formatIp(bytes), port };
}

/** The numbers that `DescribeSocket` in native/addon.cc writes. */
const enum Fact {
  family,
  type,
  listening,
  connected,
  localPort,
  peerPort,
  localLength,
  tcpState,
  count,
}

const scratch = new Float64Array(Fact.count);

/** gVisor marks a Unix listener only in /proc, with `__SO_ACCEPTCON` as its flags. */
function isListedAsListening(fd: number): boolean {
  // Linux itself has told the truth, and differs in counting the queue of an unconnected socket.
  if (process.platform !== 'linux' || binding.queuedBytes(fd) >= 0) return false;
  const { ino } = cachedStat(fd);
  return readUnixRows(0).some(({ inode, listening }) => inode === ino && listening);
}

/** Asks one of this process's sockets about itself. */
export function describeSocket(fd: number): SocketInfo {
  const bytes = binding.describeSocket(fd, scratch);
  if (typeof bytes === 'number') return { ...UNKNOWN_SOCKET };
  const family = FAMILIES.get(scratch[Fact.family]) ?? 'unknown';
  const address = (part: string, port: number): SocketAddress | null => {
    if (part === '') return null;
    return family === 'unix' ? decodePath(part) : ipAddress(part, port);
  };
  const socket: SocketInfo = {
    family,
    type: socketType(scratch[Fact.type]!),
    listening: scratch[Fact.listening] === 1,
    connected: scratch[Fact.connected] === 1,
    local: address(bytes.slice(0, scratch[Fact.localLength]), scratch[Fact.localPort]!),
    peer: address(bytes.slice(scratch[Fact.localLength]), scratch[Fact.peerPort]!),
    state: tcpState(scratch[Fact.tcpState]!),
  };
  const mayListen =
    family === 'unix' && socket.type !== 'dgram' && socket.local && !socket.connected;
  if (mayListen) socket.listening ||= isListedAsListening(fd);
  return socket;
}

/**
 * From a `poll` for reading. gVisor has no `POLLRDHUP`, but a TCP socket that has closed is
 * readable, and one that never connected is not.
 */
export function hasPeerLeft(events: number, state: TcpState | null): boolean {
  if (events & Readiness.peerClosed) return true;
  return state === 'close' && (events & Readiness.ready) !== 0 && (events & Readiness.hungUp) !== 0;
}

export function printableAddress(address: SocketAddress): string {
  if ('path' in address) return printablePath(address as PathText).replace(/^\\x00/, '@');
  const host = address.address.includes(':') ? `[${address.address}]` : address.address;
  return `${host}:${address.port}`;
}

/** Such as `'tcp'` or `'unix stream'`. */
export function protocolName({ family, type }: SocketInfo): string {
  const ip = family === 'ipv4' || family === 'ipv6';
  if (ip && (type === 'stream' || type === 'dgram')) return type === 'stream' ? 'tcp' : 'udp';
  if (family === 'unknown') return 'socket';
  return type === 'unknown' ? family : `${family} ${type}`;
}

/** One line for people, such as `'tcp 127.0.0.1:80 (listening)'`. */
export function socketTarget(socket: SocketInfo): string {
  let text = protocolName(socket);
  if (socket.local) text += ` ${printableAddress(socket.local)}`;
  if (socket.peer) text += ` -> ${printableAddress(socket.peer)}`;
  if (socket.listening) return `${text} (listening)`;
  return socket.state && socket.state !== 'established' ? `${text} (${socket.state})` : text;
}

export type PortRange = [first: number, last: number];
