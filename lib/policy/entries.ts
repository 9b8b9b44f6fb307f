/** The entries of a policy that would allow one descriptor, now and after a restart. */
import type { SocketInfo } from '../core/kernel/socket';
import { chosenPortsPattern, mayHaveChosenPort } from './chosen-ports';
import {
  type Candidate,
  type DescriptorPattern,
  filePathOf,
  fitsPaired,
  ipOf,
  protocolOf,
  unixPathOf,
} from './matcher';
import {
  filePieces,
  type PathContext,
  type Piece,
  rotatedPieces,
  socketPieces,
  type Surroundings,
  toPattern,
} from './path-patterns';

export interface Entry {
  pattern: DescriptorPattern;
  /** Why a person should look at it, in words that follow the entry. */
  caution?: string;
}

export interface Context extends PathContext {
  /** How many connections have each port at their own end, and at their peer's. */
  localPorts: Map<number | undefined, number>;
  peerPorts: Map<number | undefined, number>;
  listeningPaths: Set<string | null>;
  chosenPorts: DescriptorPattern | undefined;
}

/** From here up, Linux hands ports out by default. */
export const FIRST_EPHEMERAL_PORT = 32768;

const RANDOM_NAME = 'may not last: part of its path looks random, and was too risky to leave open';
const RANDOM_PORT = 'may not last: the kernel may have chosen that port';
export const ANY_CHOSEN_PORT =
  'is wider than what was seen: it allows any port that the kernel may choose';
const NO_ADDRESS = 'is wider than what was seen: it has no address to pin, or none can be seen';
const NO_PEER = 'is wider than what was seen: what it is connected to cannot be seen';
const NO_OTHER_END =
  'also allows a leaked pipe: no process of the daemon was seen at the other end';

export function contextOf(candidates: Candidate[], surroundings: Surroundings): Context {
  const listeningPorts = new Set<number | undefined>();
  const context: Context = {
    ...surroundings,
    listeningPorts,
    listeningPaths: new Set(),
    chosenPorts: chosenPortsPattern(candidates),
    places: new Set(),
    infixes: new Map(),
    localPorts: new Map(),
    peerPorts: new Map(),
  };
  const count = (counts: Context['localPorts'], port: number | undefined): void => {
    counts.set(port, (counts.get(port) ?? 0) + 1);
  };
  for (const { descriptor } of candidates) {
    // This fills `places` and `infixes`.
    if (descriptor.path !== null) filePieces(descriptor.path, descriptor, context);
    if (descriptor.kind !== 'socket') continue;
    const { listening, local, peer } = descriptor.socket;
    if (listening) listeningPorts.add(ipOf(local).port);
    if (listening) context.listeningPaths.add(unixPathOf(local));
    if (!peer) continue;
    count(context.localPorts, ipOf(local).port);
    count(context.peerPorts, ipOf(peer).port);
  }
  return context;
}

function withPath(pattern: DescriptorPattern, pieces: Piece[]): Entry {
  const mayVary = pieces.some((piece) => 'text' in piece && piece.mayVary);
  return { pattern, ...(mayVary && { caution: RANDOM_NAME }) };
}

/**
 * For a nameless pipe or socket: close-on-exec and a peer in the family tell it from a leaked one.
 */
function unnamedTraits(candidate: Candidate): DescriptorPattern {
  const { cloexec } = candidate.descriptor;
  const paired = fitsPaired(true, candidate);
  return { ...(cloexec && { cloexec }), ...(paired && { paired }) };
}

function unixEntry(candidate: Candidate, socket: SocketInfo, context: Context): Entry {
  const protocol = 'unix';
  const own = unixPathOf(socket.local);
  const peer = unixPathOf(socket.peer);
  // Pin a client by the server's path. An accepted connection is pinned below, by its listener's.
  if (peer !== null && (own === null || !context.listeningPaths.has(own))) {
    const pieces = socketPieces(peer, false, context);
    const { path: peerPath, ...numbered } = toPattern(pieces);
    return withPath({ protocol, peerPath, ...numbered }, pieces);
  }
  if (own !== null) {
    // A listener and the connections that it accepts have the same path.
    const pieces = socketPieces(own, true, context);
    return withPath({ protocol, ...toPattern(pieces) }, pieces);
  }
  const traits = unnamedTraits(candidate);
  if (candidate.peerMayHaveName?.()) {
    return { pattern: { protocol, listening: false, ...traits }, caution: NO_PEER };
  }
  return { pattern: { protocol, peerPath: null, ...traits } };
}

function connectionEntries(
  protocol: 'tcp' | 'udp',
  port: number,
  peerPort: number,
  context: Context,
): Entry[] {
  const accepted: DescriptorPattern = { protocol, port, listening: false };
  const made: DescriptorPattern = { protocol, peerPort };
  if (protocol === 'tcp' && context.listeningPorts.has(port)) return [{ pattern: accepted }];
  if (peerPort < FIRST_EPHEMERAL_PORT || context.listeningPorts.has(peerPort))
    return [{ pattern: made }];
  // A worker may hold connections that another process accepted.
  if (port < FIRST_EPHEMERAL_PORT) return [{ pattern: accepted }];
  // The server's port is the one that connections share.
  const lead = context.localPorts.get(port)! - context.peerPorts.get(peerPort)!;
  if (lead !== 0) return [{ pattern: lead > 0 ? accepted : made }];
  return [made, accepted].map((pattern) => ({ pattern, caution: RANDOM_PORT }));
}

function socketEntries(candidate: Candidate, socket: SocketInfo, context: Context): Entry[] {
  const protocol = protocolOf(socket);
  if (protocol === 'unix') return [unixEntry(candidate, socket, context)];
  if (protocol === 'netlink' || protocol === 'packet' || protocol === 'raw') {
    return [{ pattern: { protocol } }];
  }
  const { address, port } = ipOf(socket.local);
  const peerPort = ipOf(socket.peer).port;
  // A connection that its peer has reset shows no address until the program closes it.
  const dead: Entry[] = protocol === 'tcp' ? [{ pattern: { protocol, state: 'close' } }] : [];
  if (socket.state === 'close' && port === undefined) {
    return dead.map((entry) => ({ ...entry, caution: NO_ADDRESS }));
  }
  if (protocol === undefined || port === undefined) {
    const sort: DescriptorPattern = protocol ? { protocol } : { kind: 'socket' };
    return [{ pattern: { ...sort, ...unnamedTraits(candidate) }, caution: NO_ADDRESS }];
  }
  if (peerPort !== undefined) {
    return [...connectionEntries(protocol, port, peerPort, context), ...dead];
  }
  if (context.chosenPorts && mayHaveChosenPort(candidate)) {
    return [{ pattern: context.chosenPorts, caution: ANY_CHOSEN_PORT }];
  }
  const bound: Entry = {
    pattern: { protocol, address, port, ...(socket.listening && { listening: true }) },
    ...(port >= FIRST_EPHEMERAL_PORT && { caution: RANDOM_PORT }),
  };
  if (!socket.listening) return [bound];
  return [bound, { pattern: { protocol, port, listening: false } }, ...dead];
}

/** The first entry matches the descriptor. Any others are for what goes with it. */
export function entriesFor(candidate: Candidate, context: Context): Entry[] {
  const { descriptor } = candidate;
  const { kind, mode } = descriptor;
  const path = filePathOf(descriptor);
  if (descriptor.kind === 'socket') {
    return socketEntries(candidate, descriptor.socket, context);
  }
  const pinned = (flags: string[]): DescriptorPattern => {
    const names = mode?.names.filter((name) => name === mode.access || flags.includes(name)) ?? [];
    return names.length > 0 && mode?.access !== 'none' ? { mode: names.join(', ') } : {};
  };
  if (path !== null) {
    const pieces = filePieces(path, descriptor, context);
    const patternOf = (some: Piece[]): DescriptorPattern => ({
      kind,
      ...toPattern(some),
      ...pinned(['append']),
    });
    const rotated = rotatedPieces(path, descriptor, pieces);
    return [
      withPath(patternOf(pieces), pieces),
      ...(rotated ? [{ pattern: patternOf(rotated) }] : []),
    ];
  }
  if (kind === 'pipe') {
    const traits = unnamedTraits(candidate);
    const isWide = !traits.paired && !traits.cloexec;
    const pattern = { kind, ...pinned(['nonblock']), ...traits };
    return [{ pattern, ...(isWide && { caution: NO_OTHER_END }) }];
  }
  // With no path to pin, a pattern for a file would be one for any file.
  const isFile = ['file', 'directory', 'symlink', 'block-device'].includes(kind);
  if (isFile || descriptor.error) return [];
  return [{ pattern: { kind, ...(descriptor.cloexec && { cloexec: true }) } }];
}
