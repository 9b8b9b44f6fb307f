/** TCP and UDP sockets as `sock_diag(7)` reports them, for this process's network namespace. */
import { binding } from '../addon/binding';
import { forEachAttribute, readReply, type Reply } from './sock-diag';
import { ipAddress, type SocketAddress, type SocketInfo, tcpState } from './socket';

export type Protocol = Pick<SocketInfo, 'family' | 'type'>;

export interface InternetSocket {
  /** `'0'` before it is accepted, and after its owner has closed it. */
  inode: string;
  uid: number;
  info: SocketInfo;
  /** Whether `IPV6_V6ONLY` is set, where that can be seen. */
  ipv6Only?: boolean;
}

const IP_PROTOCOL = { tcp: 6, udp: 17 };
const IPV6_ONLY_ATTRIBUTE = 11;
/** Offsets in a `struct inet_diag_msg`. */
const At = { state: 1, port: 4, peerPort: 6, address: 8, peer: 24, uid: 64, inode: 68, end: 72 };

/** `stateNumber` is the kernel's, which UDP borrows from TCP. */
export function internetInfo(
  { family, type }: Protocol,
  stateNumber: number,
  local: SocketAddress | null,
  peer: SocketAddress | null,
): SocketInfo {
  const state = tcpState(stateNumber);
  return {
    family,
    type,
    listening: state === 'listen',
    connected: state !== 'close' && state !== 'listen' && state !== 'syn-sent',
    state: type === 'stream' ? state : null,
    local,
    // One that was reset still remembers its peer.
    peer: state === 'close' ? null : peer,
  };
}

/**
 * Unlike /proc, this has the TCP sockets that are only bound, since Linux 6.8. `undefined` where
 * `sock_diag` is absent or forbidden.
 */
export function reportInternetSockets(protocol: Protocol): InternetSocket[] | undefined {
  const isV4 = protocol.family === 'ipv4';

  function readSocket(reply: Reply, start: number, end: number): InternetSocket {
    const { text, bytes, words } = reply;
    const address = (at: number, portAt: number): SocketAddress | null =>
      ipAddress(text.slice(at, at + (isV4 ? 4 : 16)), bytes[portAt]! * 256 + bytes[portAt + 1]!);
    const local = address(start + At.address, start + At.port);
    const peer = address(start + At.peer, start + At.peerPort);
    const socket: InternetSocket = {
      inode: `${words[(start + At.inode) / 4]}`,
      uid: words[(start + At.uid) / 4]!,
      info: internetInfo(protocol, bytes[start + At.state]!, local, peer),
    };
    forEachAttribute(reply, start + At.end, end, (attribute, value) => {
      if (attribute === IPV6_ONLY_ATTRIBUTE) socket.ipv6Only = bytes[value] !== 0;
    });
    return socket;
  }

  const family = binding.constants[isV4 ? 'AF_INET' : 'AF_INET6']!;
  const number = protocol.type === 'stream' ? IP_PROTOCOL.tcp : IP_PROTOCOL.udp;
  return readReply(binding.reportInternetSockets(family, number), readSocket);
}
