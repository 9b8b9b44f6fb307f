/**
 * The pattern for a descriptor that crosses an `exec`. It must hold in the next run and on another
 * machine, and so is wider than an audit's. `from`, `to` and `max` narrow it again.
 */
import type { SocketInfo } from '../core/kernel/socket';
import { onceEach } from '../core/once';
import { splitName, Threshold } from '../process/grouping/name-parts';
import type { ProcessDescriptor } from '../process/listed';
import { FIRST_EPHEMERAL_PORT } from './entries';
import { type DescriptorPattern, filePathOf, ipOf, protocolOf, unixPathOf } from './matcher';
import {
  AUTOMATIC_NAME,
  MKSTEMP_PERMISSIONS,
  type PathPattern,
  type Piece,
  splitPath,
  toPattern,
} from './path-patterns';

/** Directories, by their real paths. */
export interface Directories {
  /** Those that lie elsewhere on another machine, such as the working directory. */
  movable: string[];
  /** Those in which programs make up names. */
  temporary: string[];
}

/** For a copy of the command's own stdio, which is a terminal at a desk and a pipe in CI. */
export const COPY_OF_STDIO: DescriptorPattern = { path: '/dev/std*' };

const SLASH: Piece = { text: '/' };
const ANY_NAME: Piece = { wildcards: '*' };

function namePieces(name: string, threshold: number): Piece[] {
  const pieces: Piece[] = [];
  for (const { text, kind } of splitName(name, threshold)) {
    if (kind === 'fixed' || kind === 'infix') pieces.push({ text });
    else if (kind === 'number') pieces.push({ wildcards: '#' });
    // Two stars would reach into other directories.
    else if (pieces.at(-1) !== ANY_NAME) pieces.push(ANY_NAME);
  }
  return pieces;
}

/** `directory` ends in a slash, or is empty. */
function directoryPieces(directory: string, { movable, temporary }: Directories): Piece[] {
  const tops = [...temporary, ...movable].filter((top) => directory.startsWith(`${top}/`));
  const [top] = tops.sort((a, b) => b.length - a.length);
  const names = (top ? directory.slice(top.length + 1) : directory).split('/').slice(0, -1);
  const below = names.map((name) => [...namePieces(name, Threshold.written), SLASH]);
  if (!top) return below.flat();
  if (temporary.includes(top) && below.length > 0) below[0] = [ANY_NAME, SLASH];
  return [movable.includes(top) ? { wildcards: '**/' } : { text: `${top}/` }, ...below.flat()];
}

function socketPattern(
  socket: SocketInfo,
  ofPath: (path: string) => PathPattern,
): DescriptorPattern {
  const protocol = protocolOf(socket);
  if (!protocol) return { kind: 'socket' };
  // One connection does not show which of its ends was chosen, and one that was reset has neither.
  if (socket.connected) return { protocol, listening: false };
  const isStream = socket.type === 'stream' || socket.type === 'seqpacket';
  const listening = isStream && socket.listening !== null ? { listening: socket.listening } : {};
  const path = unixPathOf(socket.local);
  if (path && !AUTOMATIC_NAME.test(path)) return { protocol, ...ofPath(path), ...listening };
  const { port = 0 } = ipOf(socket.local);
  return { protocol, ...(port > 0 && port < FIRST_EPHEMERAL_PORT && { port }), ...listening };
}

function modeOf({ mode }: ProcessDescriptor): DescriptorPattern {
  return mode && mode.access !== 'none' ? { mode: mode.access } : {};
}

export type PatternMaker = (descriptor: ProcessDescriptor) => DescriptorPattern;

/** Make one for each `exec`: its thousands of files share a few directories. */
export function patternMaker(directories: Directories): PatternMaker {
  const ofDirectory = onceEach((directory: string) => directoryPieces(directory, directories));

  function ofPath(path: string, { kind, deleted, permissions }: ProcessDescriptor): PathPattern {
    if (directories.movable.includes(path)) return { path: '**' };
    const [directory, name] = splitPath(path);
    const isInTemporary = directories.temporary.includes(directory.slice(0, -1));
    if (isInTemporary && kind === 'directory')
      return toPattern([...ofDirectory(directory), ANY_NAME]);
    let threshold: number = Threshold.written;
    if (permissions === MKSTEMP_PERMISSIONS)
      threshold = isInTemporary || deleted ? Threshold.scratch : Threshold.temporary;
    return toPattern([...ofDirectory(directory), ...namePieces(name, threshold)]);
  }

  return (descriptor) => {
    if (descriptor.kind === 'socket')
      return socketPattern(descriptor.socket, (path) => ofPath(path, descriptor));
    const { kind } = descriptor;
    const path = filePathOf(descriptor);
    if (path !== null) return { kind, ...ofPath(path, descriptor), ...modeOf(descriptor) };
    return kind === 'pipe' ? { kind, ...modeOf(descriptor) } : { kind };
  };
}

/** For `from` and `to`. Only a pid or a random part that follows a fixed one is left open. */
export function programPattern(name: string): string {
  const parts = splitName(name);
  const pieces = parts.map(({ text, kind }, at): Piece => {
    const standsAlone = /[-._]$/.test(parts[at - 1]?.text ?? '');
    const varies = kind === 'number' ? text.length > 2 : kind !== 'fixed' && /[\dA-Z]/.test(text);
    return standsAlone && varies ? ANY_NAME : { text };
  });
  return toPattern(pieces).path;
}
