/** Counts descriptors by what they lead to, leaving out what differs each time. */
import { printableAddress, protocolName, type SocketInfo } from '../../core/kernel/socket';
import type { ProcessDescriptor } from '../listed';
import { type NamePart, splitName, Threshold } from './name-parts';

export interface Group {
  /** For people: the pattern, or the one name if its members have no other. */
  target: string;
  count: number;
}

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

/** Returns a function that splits a path. A wrong guess only groups too much, so it guesses freely. */
function pathSplitter(paths: string[]): (path: string) => NamePart[] {
  const places = new Set<string>();
  const known = new Map<string, NamePart[]>();
  const split = (name: string): NamePart[] => splitName(name, Threshold.written, places);
  for (const name of new Set(paths.flatMap((path) => path.split('/')))) split(name);
  return (path) =>
    path.split(/(?<=\/)|(?=\/)/).flatMap((name) => {
      if (!known.has(name)) known.set(name, split(name));
      return known.get(name)!;
    });
}

/** A name's parts, with those that vary and stand together made one. */
function joinVarying(parts: NamePart[]): { texts: string[]; key: string } {
  const texts = [''];
  for (const { text, kind } of parts) {
    // What varies is at the odd indexes.
    if ((kind === 'fixed') === (texts.length % 2 === 0)) texts.push(text);
    else texts[texts.length - 1] += text;
  }
  return { texts, key: texts.map((text, at) => (at % 2 ? '*' : text)).join('') };
}

export interface Members {
  target: string;
  members: ProcessDescriptor[];
}

/** The keys are the same from one listing to the next, even as a group's `target` widens. */
export function sortByTarget(descriptors: readonly ProcessDescriptor[]): Map<string, Members> {
  const groupOfSocket = socketGrouper(
    descriptors.flatMap((descriptor) => (descriptor.kind === 'socket' ? [descriptor.socket] : [])),
  );
  const split = pathSplitter(
    descriptors.flatMap(({ path, target }) => (path === null ? [] : [target])),
  );
  const groups = new Map<string, { texts: string[]; members: ProcessDescriptor[] }>();
  for (const descriptor of descriptors) {
    let { target } = descriptor;
    if (descriptor.kind === 'pipe') target = 'pipe';
    if (descriptor.kind === 'socket') target = groupOfSocket(descriptor.socket) ?? target;
    const { texts, key } =
      descriptor.path === null ? { texts: [target], key: target } : joinVarying(split(target));
    const group = groups.get(key) ?? { texts, members: [] };
    // A part is a wildcard only where two of the names differ.
    group.texts = group.texts.map((text, at) => (text === texts[at] ? text : '*'));
    group.members.push(descriptor);
    groups.set(key, group);
  }
  return new Map(
    [...groups].map(([key, { texts, members }]) => [key, { target: texts.join(''), members }]),
  );
}

export function groupByTarget(descriptors: readonly ProcessDescriptor[]): Map<string, Group> {
  const groups = [...sortByTarget(descriptors)];
  return new Map(
    groups.map(([key, { target, members }]) => [key, { target, count: members.length }]),
  );
}

/** Such as `300 of /tmp/upload-*.tmp, 3 of tcp 127.0.0.1:80 (accepted)`. */
export function describeCommonest(descriptors: readonly ProcessDescriptor[]): string {
  const commonest = [...groupByTarget(descriptors).values()].sort((a, b) => b.count - a.count);
  return commonest
    .slice(0, 3)
    .map(({ target, count }) => `${count} of ${target}`)
    .join(', ');
}
