/** How to recognise the sockets that have a port. */
import { type InternetSocket, reportInternetSockets } from '../core/kernel/internet-sockets';
import type { Pid } from '../core/procfs/read';
import { socketTarget } from '../core/kernel/socket';
import { readInternetSockets } from '../process/table/sockets';
import type { Other } from './types';
import { inOtherNetworkNamespaces, namespaceText } from './namespaces';
import { byLabel, type Held, type QueryMatcher } from './query-matchers';
import { userNamer } from './users';

const ANY_V4 = '0.0.0.0';
const ANY_V6 = '::';
const CLOSING = ['fin-wait1', 'fin-wait2', 'closing', 'last-ack', 'time-wait'];

const unmapped = (address: string): string => address.replace(/^::ffff:(?=\d+\.)/, '');

/** Whether `wide` is `address` or a wildcard for it. */
function covers(wide: string, address: string, ipv6Only = false): boolean {
  const isV4 = !address.includes(':');
  if (wide === ANY_V6) return !isV4 || !ipv6Only;
  return wide === ANY_V4 ? isV4 : wide === address;
}

function isInTheWay({ info: { local }, ipv6Only }: InternetSocket, host: string): boolean {
  const bound = unmapped(local!.address);
  return covers(bound, unmapped(host), ipv6Only) || covers(unmapped(host), bound);
}

/** One line for those that differ only in their peer, since a server may have thousands. */
function summarise(
  kind: Other['kind'],
  sockets: InternetSocket[],
  ending: (socket: InternetSocket) => string = () => '',
): Other[] {
  const groups = new Map<string, { start: string; end: string; count: number }>();
  for (const socket of sockets) {
    const start = socketTarget({ ...socket.info, peer: null });
    const end = ending(socket);
    const group = groups.get(start + end) ?? { start, end, count: 0 };
    groups.set(start + end, group);
    group.count++;
  }
  return Array.from(groups.values(), ({ start, end, count }) => ({
    kind,
    target: `${start}${count > 1 ? `, ${count} sockets` : ''}${end}`,
  }));
}

function whyBoundSocketsAreHidden(): string | undefined {
  if (!reportInternetSockets({ family: 'ipv4', type: 'stream' })) return 'without sock_diag';
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- too slow to load for all
  const release = (require('node:os') as typeof import('node:os')).release();
  const [major = 0, minor = 0] = release.split('.', 2).map((part) => parseInt(part, 10));
  return major * 1000 + minor < 6008 ? 'before Linux 6.8' : undefined;
}

/** With `hosts`, only the sockets that a `bind` to one of those IP addresses could collide with. */
export function portMatcher(port: number, hosts?: string[]): QueryMatcher {
  const read = (pid: Pid): InternetSocket[] =>
    readInternetSockets(pid).filter(
      (socket) =>
        socket.info.local?.port === port &&
        (hosts?.some((host) => isInTheWay(socket, host)) ?? true),
    );
  const before = read(0);
  const inodes = new Set(before.map(({ inode }) => inode));

  function others(held: Held): Other[] {
    // What closed during the search has no holder either, so look again.
    const now = before.every(({ inode }) => held.sockets.has(inode)) ? [] : read(0);
    const isClosing = ({ inode, info }: InternetSocket): boolean =>
      inode === '0' && CLOSING.includes(info.state ?? '');
    // A connection that is not yet accepted has no inode, and its listener stands for it.
    const isOwnerless = ({ inode, info }: InternetSocket): boolean =>
      inode === '0' ? !info.connected : inodes.has(inode) && !held.sockets.has(inode);
    const nameOf = userNamer();
    const elsewhere = inOtherNetworkNamespaces().flatMap((pid) => {
      const servers = read(pid).filter(({ inode, info }) => !info.peer && !inodes.has(inode));
      const ending = servers.length > 0 ? namespaceText(pid) : '';
      return summarise('other-namespace', servers, () => ending);
    });
    return [
      ...summarise('socket', now.filter(isOwnerless), ({ uid }) => `, of user ${nameOf(uid)}`),
      ...summarise('time-wait', now.filter(isClosing)),
      ...elsewhere,
    ];
  }

  function caveats(): string[] {
    const why = whyBoundSocketsAreHidden();
    return why ? [`A TCP socket that is bound, and does not listen, cannot be seen ${why}`] : [];
  }

  return { ...byLabel([...inodes].map((inode) => `socket:[${inode}]`)), others, caveats };
}
