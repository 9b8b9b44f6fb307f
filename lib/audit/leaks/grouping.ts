/** Counts descriptors by what they lead to, leaving out what differs each time. */
import { printableAddress, protocolName, type SocketInfo } from '../../core/kernel/socket';
import type { ProcessDescriptor } from '../model/listed';

export interface Group {
  /** For people: the pattern, or the one name if its members have no other. */
  target: string;
  count: number;
}

/** A hash or a UUID, the random part that mkstemp and mkdtemp add, or a number. */
const VARYING = /[\da-f]{8}(?:-?[\da-f]{4})+|(?<=[-._])(?=[a-z\d]*[A-Z])[A-Za-z\d]{6}\b|\d+/g;

function tally(names: Iterable<string>): Map<string, number> {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  return counts;
}

/** Returns a function that names a socket's group, without the ephemeral end of a connection. */
function socketGrouper(sockets: SocketInfo[]): (socket: SocketInfo) => string | undefined {
  const listeningPorts = new Set<number>();
  for (const { listening, local } of sockets) {
    if (listening && local && 'port' in local) listeningPorts.add(local.port);
  }
  const connections = sockets.filter(({ local, peer }) => local && peer);
  const byLocal = tally(connections.map(({ local }) => printableAddress(local!)));
  const byPeer = tally(connections.map(({ peer }) => printableAddress(peer!)));

  return (socket) => {
    const { local, peer, listening, state } = socket;
    if (!local || !('port' in local) || listening) return undefined;
    const protocol = protocolName(socket);
    if (!peer) return protocol;
    const near = printableAddress(local);
    const far = printableAddress(peer);
    // A cluster's worker holds no listener, but its connections share their own end.
    const accepted = listeningPorts.has(local.port) || byLocal.get(near)! > byPeer.get(far)!;
    const notes = accepted ? ['accepted'] : [];
    if (state && state !== 'established') notes.push(state);
    const name = accepted ? `${protocol} ${near}` : `${protocol} -> ${far}`;
    return notes.length > 0 ? `${name} (${notes.join(', ')})` : name;
  };
}

/** Keeps of a pattern's wildcards only those at which two of its names differ. */
function widen(target: string, name: string): string {
  if (target === name) return target;
  const theirs = name.match(VARYING) ?? [];
  let at = 0;
  return target.replace(new RegExp(`\\*|${VARYING.source}`, 'g'), (own) =>
    own === theirs[at++] ? own : '*',
  );
}

/** The keys are the same from one listing to the next, even as a group's `target` widens. */
export function groupByTarget(descriptors: readonly ProcessDescriptor[]): Map<string, Group> {
  const groupOfSocket = socketGrouper(
    descriptors.flatMap((descriptor) => (descriptor.kind === 'socket' ? [descriptor.socket] : [])),
  );
  const groups = new Map<string, Group>();
  for (const descriptor of descriptors) {
    let { target } = descriptor;
    if (descriptor.kind === 'pipe') target = 'pipe';
    if (descriptor.kind === 'socket') target = groupOfSocket(descriptor.socket) ?? target;
    const key = descriptor.path === null ? target : target.replace(VARYING, '*');
    const group = groups.get(key) ?? { target, count: 0 };
    groups.set(key, { target: widen(group.target, target), count: group.count + 1 });
  }
  return groups;
}

/** Such as `300 of /tmp/upload-*.tmp, 3 of tcp 127.0.0.1:80 (accepted)`. */
export function describeCommonest(descriptors: readonly ProcessDescriptor[]): string {
  const commonest = [...groupByTarget(descriptors).values()].sort((a, b) => b.count - a.count);
  return commonest
    .slice(0, 3)
    .map(({ target, count }) => `${count} of ${target}`)
    .join(', ');
}
