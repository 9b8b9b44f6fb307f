import { binding } from './binding';
import { decodePath, type PathText, printablePath } from './text';

/** An IP address and port, or a Unix path. An abstract path starts with `'\0'`, as in `net`. */
export type SocketAddress = { address: string; port: number } | PathText;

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
}

export const UNKNOWN_SOCKET: Readonly<SocketInfo> = {
  family: 'unknown',
  type: 'unknown',
  listening: null,
  connected: null,
  local: null,
  peer: null,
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

const scratch = new Float64Array(7);

/** Asks one of this process's sockets about itself. */
export function describeSocket(fd: number): SocketInfo {
  const bytes = binding.describeSocket(fd, scratch);
  if (typeof bytes === 'number') return { ...UNKNOWN_SOCKET };
  const family = FAMILIES.get(scratch[0]) ?? 'unknown';
  const address = (part: string, port: number): SocketAddress | null =>
    part === '' ? null : family === 'unix' ? decodePath(part) : ipAddress(part, port);
  return {
    family,
    type: socketType(scratch[1]!),
    listening: scratch[2] === 1,
    connected: scratch[3] === 1,
    local: address(bytes.slice(0, scratch[6]), scratch[4]!),
    peer: address(bytes.slice(scratch[6]), scratch[5]!),
  };
}

export function printableAddress(address: SocketAddress): string {
  if ('path' in address) return printablePath(address).replace(/^\\x00/, '@');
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
  return socket.listening ? `${text} (listening)` : text;
}
