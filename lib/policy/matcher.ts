/** Whether a descriptor fits one of a policy's patterns. */
import { quote } from '../core/escape';
import type { PortRange, SocketAddress, SocketInfo, TcpState } from '../core/kernel/socket';
import type { Kind } from '../core/kernel/stat';
import { type ModeRequirement, unmetBy } from '../core/mode';
import type { ProcessDescriptor } from '../process/listed';
import { matchesGlob } from './glob';

export const PROTOCOLS = ['tcp', 'udp', 'unix', 'netlink', 'packet', 'raw'] as const;

const QUEUE = 'mqueue:';
const STDIO_PATHS = ['/dev/stdin', '/dev/stdout', '/dev/stderr'];

/** Picks descriptors in a policy. Every field that is given must match. */
export interface DescriptorPattern {
  /**
   * Only in `allow`, and only for `fdmode follow`: the program that let it through an `exec`, by
   * the file name of its script or executable. `*` stands for any text.
   */
  from?: string;
  /** Like `from`, for the first program that received it. Its later crossings are allowed too. */
  to?: string;
  /** With `from` or `to`: the most descriptors that the entry allows in one `exec`. */
  max?: number;
  fd?: number;
  /** The name that socket activation gave it. */
  name?: string;
  kind?: Kind;
  /** Flags that must be set, as in `'wronly, append'`, or an object as for `assertMode`. */
  mode?: string | ModeRequirement;
  /** A file's or a Unix socket's path. `*` and `?` stay within a directory, and `**` does not. */
  path?: string;
  /** Makes each `#` in `path` and `peerPath` stand for a run of digits. */
  numbered?: boolean;
  cloexec?: boolean;
  /**
   * Whether the other end of a pipe or a Unix socket is held by the process, the master of which it
   * is a worker, or their descendants. Under `--tree`, `true` is met by any process of the tree.
   */
  paired?: boolean;
  protocol?: (typeof PROTOCOLS)[number];
  /** A socket's own IP address, as in `'127.0.0.1'` or `'::'`. */
  address?: string;
  /** A socket's own port. An accepted connection has its listener's. */
  port?: number;
  /** Whether a socket's own port is in the range from which the kernel chooses. */
  ephemeralPort?: boolean;
  listening?: boolean;
  state?: TcpState;
  /** The port that a socket is connected to. */
  peerPort?: number;
  /**
   * The path that a Unix socket is connected to, written like `path`. `null` is for one that is
   * connected to no name, and that has none itself unless `path` gives it.
   */
  peerPath?: string | null;
}

/** A pattern that has been checked, with its mode in one form. */
export interface Matcher extends DescriptorPattern {
  mode?: ModeRequirement;
}

/** A descriptor, with the name that socket activation gave it. */
export interface Candidate {
  descriptor: ProcessDescriptor;
  name: string | undefined;
  /** Whether it looks like Node's spare /dev/null, its /dev/urandom or a terminal that it reopened. */
  likeRuntimes?: boolean;
  /** Whether it is a copy of stdio, and so also goes by the paths in `STDIO_PATHS`. */
  isCopyOfStdio?: boolean;
  /** As `paired` in a pattern means it. It is `undefined` where that cannot be seen. */
  isPaired?: () => boolean | undefined;
  /** The same for all the programs of a daemon. Only `paired: true` goes by it. */
  isPairedInTree?: () => boolean;
  /** For a Unix socket that shows no peer: whether one with a name may be out of sight. */
  peerMayHaveName?: () => boolean;
  ephemeralPorts?: () => PortRange | undefined;
}

/** Whether it is about what crosses between programs, which only `follow` sees. */
export function namesProgram({ from, to }: DescriptorPattern): boolean {
  return from !== undefined || to !== undefined;
}

/** Whether its path could be only a socket's, since that of a file starts at the root. */
export function hasPartialPath({ path, protocol }: DescriptorPattern): boolean {
  return path !== undefined && protocol === undefined && !/^(\\?\/|\*\*)/.test(path);
}

export function protocolOf({ family, type }: SocketInfo): DescriptorPattern['protocol'] {
  if (family === 'unknown') return undefined;
  if (family !== 'ipv4' && family !== 'ipv6') return family;
  if (type === 'stream') return 'tcp';
  if (type === 'dgram') return 'udp';
  return type === 'raw' ? 'raw' : undefined;
}

export function ipOf(end: SocketAddress | null | undefined): { address?: string; port?: number } {
  return { address: end?.address, port: end?.port };
}

export function unixPathOf(end: SocketAddress | null | undefined): string | null {
  return end && 'path' in end ? end.path : null;
}

/** A file's path, or a message queue's name, which stored policies give as its path. */
export function filePathOf({ kind, path, target }: ProcessDescriptor): string | null {
  return path ?? (kind === 'file' && target.startsWith(QUEUE) ? target.slice(QUEUE.length) : null);
}

function fitsPath(path: string | null, pattern: string, { numbered }: Matcher): boolean {
  return path !== null && matchesGlob(pattern, path, numbered);
}

function hasPath(candidate: Candidate, pattern: string, matcher: Matcher): boolean {
  const { descriptor, isCopyOfStdio } = candidate;
  if (isCopyOfStdio && STDIO_PATHS.some((path) => fitsPath(path, pattern, matcher))) return true;
  const path =
    descriptor.kind === 'socket' ? unixPathOf(descriptor.socket.local) : filePathOf(descriptor);
  return fitsPath(path, pattern, matcher);
}

function socketShortfalls(matcher: Matcher, socket: SocketInfo | undefined): string[] {
  const { protocol, address, port, listening, state, peerPort, peerPath } = matcher;
  const local = ipOf(socket?.local);
  const wanted: string[] = [];
  if (protocol && protocol !== (socket && protocolOf(socket))) wanted.push(`a ${protocol} socket`);
  if (address !== undefined && address !== local.address) wanted.push(`bound to ${quote(address)}`);
  if (port !== undefined && port !== local.port) wanted.push(`on port ${port}`);
  if (listening !== undefined && listening !== socket?.listening) {
    wanted.push(listening ? 'listening' : 'a socket that is not listening');
  }
  if (state && state !== socket?.state) wanted.push(`in state ${state}`);
  if (peerPort !== undefined && peerPort !== ipOf(socket?.peer).port) {
    wanted.push(`connected to port ${peerPort}`);
  }
  if (typeof peerPath === 'string' && !fitsPath(unixPathOf(socket?.peer), peerPath, matcher)) {
    wanted.push(`connected to ${quote(peerPath)}`);
  }
  return wanted;
}

/** A connection that a listener accepted has the listener's name, and none at its other end. */
function leadsToNoName({ descriptor, peerMayHaveName }: Candidate, { path }: Matcher): boolean {
  if (descriptor.kind !== 'socket') return false;
  const { family, local, peer } = descriptor.socket;
  return family === 'unix' && !peer && (!local || path !== undefined) && !peerMayHaveName?.();
}

/** `undefined` for what has no port. */
export function hasEphemeralPort({ descriptor, ephemeralPorts }: Candidate): boolean | undefined {
  const port = descriptor.kind === 'socket' ? ipOf(descriptor.socket.local).port : undefined;
  const range = port === undefined ? undefined : ephemeralPorts?.();
  return range && port! >= range[0] && port! <= range[1];
}

export function fitsPaired(paired: boolean, { isPaired, isPairedInTree }: Candidate): boolean {
  return paired === isPaired?.() || (paired && isPairedInTree?.() === true);
}

/** How the candidate falls short, in words that follow "must be". Empty if it matches. */
export function shortfalls(matcher: Matcher, candidate: Candidate): string[] {
  const { fd, name, kind, mode, path, cloexec, ephemeralPort, paired } = matcher;
  const { descriptor } = candidate;
  const wanted: string[] = [];
  if (fd !== undefined && fd !== descriptor.fd) wanted.push(`number ${fd}`);
  if (name !== undefined && name !== candidate.name) wanted.push(`named ${quote(name)}`);
  if (kind !== undefined && kind !== descriptor.kind) wanted.push(`of kind ${kind}`);
  if (mode)
    wanted.push(...(descriptor.mode ? unmetBy(descriptor.mode, mode) : ['of a known mode']));
  if (path !== undefined && !hasPath(candidate, path, matcher)) wanted.push(`at ${quote(path)}`);
  if (cloexec !== undefined && cloexec !== descriptor.cloexec) {
    wanted.push(cloexec ? 'close-on-exec' : 'without close-on-exec');
  }
  const socket = descriptor.kind === 'socket' ? descriptor.socket : undefined;
  wanted.push(...socketShortfalls(matcher, socket));
  if (ephemeralPort !== undefined && ephemeralPort !== hasEphemeralPort(candidate)) {
    wanted.push(
      `on a port ${ephemeralPort ? 'in' : 'outside'} the range that the kernel chooses from`,
    );
  }
  if (matcher.peerPath === null && !leadsToNoName(candidate, matcher)) {
    wanted.push('a Unix socket that is connected to no name');
  }
  // Last, and only if it decides: finding the other end means reading other processes.
  if (wanted.length === 0 && paired !== undefined && !fitsPaired(paired, candidate)) {
    wanted.push(paired ? 'paired within its family' : 'unpaired');
  }
  return wanted;
}

export function matches(matcher: Matcher, candidate: Candidate): boolean {
  return !namesProgram(matcher) && shortfalls(matcher, candidate).length === 0;
}

/** Whether the matcher means this descriptor, even if the rest of it does not fit. */
export function identifies(matcher: Matcher, candidate: Candidate): boolean {
  const { fd, name, path } = matcher;
  if (fd !== undefined) return fd === candidate.descriptor.fd;
  if (name !== undefined) return name === candidate.name;
  return path === undefined ? matches(matcher, candidate) : hasPath(candidate, path, matcher);
}
