/** Describes what healthy processes hold, in patterns that outlast a restart. */
import type { SocketInfo } from '../../core/kernel/socket';
import type { ProcessDescriptor } from '../model/listed';
import type { Policy } from './check';
import { escapeGlob } from './glob';
import { type DescriptorPattern, ipOf, protocolOf, type Candidate, unixPathOf } from './matcher';
import { isExempt } from './naming';

/** From here up, Linux hands ports out by default, so a peer's will differ next time. */
const FIRST_EPHEMERAL_PORT = 32768;
/** The name that the kernel makes up for a Unix socket that asks for any. */
const AUTOMATIC_NAME = /^\0[0-9a-f]{5}$/;

interface Context {
  pids: ReadonlySet<number>;
  listeningPorts: ReadonlySet<number | undefined>;
}

/** `isVariable` says which runs of digits may differ next time. */
function pathPattern(
  path: string,
  isVariable: (digits: string, at: number) => boolean,
): { path: string; numbered?: true } {
  const pieces: string[] = [];
  let copied = 0;
  for (const { 0: digits, index } of path.matchAll(/\d+/g)) {
    if (!isVariable(digits, index)) continue;
    pieces.push(path.slice(copied, index));
    copied = index + digits.length;
  }
  pieces.push(path.slice(copied));
  const numbered = pieces.length > 1;
  // A policy cannot hold bytes that are not UTF-8, each of which reads as U+FFFD.
  const literals = pieces.map((piece) => escapeGlob(piece, numbered).replaceAll('\ufffd', '?'));
  return { path: literals.join('#'), ...(numbered && { numbered }) };
}

function filePattern(
  path: string,
  { kind }: ProcessDescriptor,
  { pids }: Context,
): DescriptorPattern {
  const nameStart = path.lastIndexOf('/') + 1;
  // The 3 of `.sqlite3` is not a count, and another number after `sda` is another disk.
  const extensionStart = /\.[a-z]\w*$/i.exec(path)?.index ?? path.length;
  const counted =
    kind === 'file' || kind === 'memfd' || kind === 'fifo' || path.startsWith('/dev/pts/');
  return pathPattern(path, (digits, at) => {
    if (counted && at >= nameStart && at < extensionStart) return true;
    const isWholeName = path[at - 1] === '/' && (path[at + digits.length] ?? '/') === '/';
    return isWholeName && pids.has(Number(digits));
  });
}

function socketPath(path: string, { pids }: Context): { path: string; numbered?: true } {
  if (AUTOMATIC_NAME.test(path)) return { path: '\0?????' };
  const nameStart = path.lastIndexOf('/') + 1;
  return pathPattern(path, (digits, at) => at >= nameStart && pids.has(Number(digits)));
}

/** What has no name is told from an inherited one by its flags and by who holds its other end. */
function unnamedTraits({ descriptor, isPaired }: Candidate): DescriptorPattern {
  return { ...(descriptor.cloexec && { cloexec: true }), ...(isPaired?.() && { paired: true }) };
}

function unixPatterns(
  candidate: Candidate,
  socket: SocketInfo,
  context: Context,
): DescriptorPattern[] {
  const own = unixPathOf(socket.local);
  const peer = unixPathOf(socket.peer);
  // A listener and the connections that it accepts have the same path.
  if (own !== null) return [{ protocol: 'unix', ...socketPath(own, context) }];
  if (peer === null) return [{ protocol: 'unix', listening: false, ...unnamedTraits(candidate) }];
  const { path: peerPath, ...numbered } = socketPath(peer, context);
  return [{ protocol: 'unix', peerPath, ...numbered }];
}

function socketPatterns(
  candidate: Candidate,
  socket: SocketInfo,
  context: Context,
): DescriptorPattern[] {
  const protocol = protocolOf(socket);
  if (protocol === 'unix') return unixPatterns(candidate, socket, context);
  if (protocol === undefined) return [{ kind: 'socket', ...unnamedTraits(candidate) }];
  if (protocol !== 'tcp' && protocol !== 'udp') return [{ protocol }];

  const { address, port } = ipOf(socket.local);
  const peerPort = ipOf(socket.peer).port;
  // A connection that its peer has reset shows no address until the program closes it.
  const dead: DescriptorPattern[] = protocol === 'tcp' ? [{ protocol, state: 'close' }] : [];
  const accepted: DescriptorPattern = { protocol, port, listening: false };
  if (socket.listening) return [{ protocol, address, port, listening: true }, accepted, ...dead];
  if (port === undefined) return protocol === 'tcp' ? dead : [{ protocol }];
  if (peerPort === undefined) return [{ protocol, address, port }];
  if (protocol === 'tcp' && context.listeningPorts.has(port)) return [accepted, ...dead];
  if (peerPort < FIRST_EPHEMERAL_PORT) return [{ protocol, peerPort }, ...dead];
  // A worker may hold connections that another process accepted.
  return [port < FIRST_EPHEMERAL_PORT ? accepted : { protocol, listening: false }, ...dead];
}

function patternsFor(candidate: Candidate, context: Context): DescriptorPattern[] {
  const { descriptor } = candidate;
  const { kind, path, mode } = descriptor;
  if (descriptor.kind === 'socket') return socketPatterns(candidate, descriptor.socket, context);
  const pinned = (flags: string[]): DescriptorPattern => {
    const names = mode?.names.filter((name) => name === mode.access || flags.includes(name)) ?? [];
    return names.length > 0 && mode?.access !== 'none' ? { mode: names.join(', ') } : {};
  };
  if (path !== null) {
    return [{ kind, ...filePattern(path, descriptor, context), ...pinned(['append']) }];
  }
  if (kind === 'pipe') return [{ kind, ...pinned(['nonblock']), ...unnamedTraits(candidate) }];
  // With no path to pin, a pattern for a file would be one for any file.
  const isFile = ['file', 'directory', 'symlink', 'block-device'].includes(kind);
  if (isFile || descriptor.error) return [];
  return [{ kind, ...(descriptor.cloexec && { cloexec: true }) }];
}

/** Sockets, then what has a path, then the rest, so that learning again gives the same file. */
function rank({ protocol, path }: DescriptorPattern): number {
  if (protocol) return 0;
  return path ? 1 : 2;
}

/** `pids` are the numbers by which the processes know themselves, which file names may hold. */
export function describeHeld(candidates: Candidate[], pids: ReadonlySet<number>): Policy {
  const listeningPorts = new Set<number | undefined>();
  for (const { descriptor } of candidates) {
    if (descriptor.kind !== 'socket' || !descriptor.socket.listening) continue;
    listeningPorts.add(ipOf(descriptor.socket.local).port);
  }
  const patterns = candidates
    .filter((candidate) => !isExempt(candidate))
    .flatMap((candidate) => patternsFor(candidate, { pids, listeningPorts }));
  const distinct = new Map(patterns.map((pattern) => [JSON.stringify(pattern), pattern]));
  // Where workers and their master differ in the flag, one entry does for both.
  for (const [text, { cloexec, ...rest }] of distinct) {
    if (cloexec && distinct.has(JSON.stringify(rest))) distinct.delete(text);
  }
  const allow = [...distinct.keys()].sort().map((text) => distinct.get(text)!);
  return { version: 1, strict: true, allow: allow.sort((a, b) => rank(a) - rank(b)) };
}
