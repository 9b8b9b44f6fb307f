/** Turns a path into a pattern that leaves open what may differ next time, and no more. */
import type { ProcessDescriptor } from '../process/listed';
import { type NamePart, splitName, Threshold } from '../process/grouping/name-parts';
import { escapeGlob } from './glob';

/** What is known of the processes that hold the paths. */
export interface Surroundings {
  /** The numbers by which they know themselves, the main one's first. */
  pids: ReadonlySet<number>;
  cwd: string | undefined;
}

export interface PathContext extends Surroundings {
  listeningPorts: ReadonlySet<number | undefined>;
  /** For `splitName`. */
  places: Set<string>;
  /** The digits that were seen as an infix, by the text around them. */
  infixes?: Map<string, Set<string>>;
}

/** Literal text, or wildcards. `mayVary` marks text that is kept although it looks made up. */
export type Piece = { text: string; mayVary?: boolean } | { wildcards: string };

export interface PathPattern {
  path: string;
  numbered?: true;
}

/** The name that the kernel makes up for a Unix socket that asks for any. */
export const AUTOMATIC_NAME = /^\0[0-9a-f]{5}$/;
export const MKSTEMP_PERMISSIONS = 0o600;
/** A name of nothing but `?` matches any other of its length, which is rare only if it is long. */
const SHORTEST_BARE_RANDOM = 16;
/** How far the pid of a launcher, which has gone, may lie below its daemon's. */
const MOST_FORKS_SINCE_LAUNCH = 1000;
const DATED_DIRECTORY = /\/20\d\d([-/]?[01]\d([-/]?[0-3]\d)?)\/$|\/20\d\d\/$/;
const SLASH: Piece = { text: '/' };

export function toPattern(pieces: Piece[]): PathPattern {
  const numbered = pieces.some((piece) => 'wildcards' in piece && piece.wildcards.includes('#'));
  const texts = pieces.map((piece) =>
    // A policy cannot hold bytes that are not UTF-8, each of which reads as U+FFFD.
    'text' in piece ? escapeGlob(piece.text, numbered).replaceAll('\ufffd', '?') : piece.wildcards,
  );
  return { path: texts.join(''), ...(numbered && { numbered }) };
}

interface Choice {
  /** Whether the number at an offset of the name may differ. */
  number(digits: string, at: number): boolean;
  /** The same for an infix, which by default does not. */
  infix?(digits: string, at: number): boolean;
  random: boolean;
}

function namePieces(parts: NamePart[], varies: Choice): Piece[] {
  let next = 0;
  return parts.map(({ text, kind, isDoubtful }) => {
    const at = next;
    next += text.length;
    if (kind === 'fixed') return { text };
    if (kind === 'number') return varies.number(text, at) ? { wildcards: '#' } : { text };
    if (kind === 'infix')
      return varies.infix?.(text, at) ? { wildcards: '#' } : { text, mayVary: isDoubtful };
    const isBare = at === 0 && text.length < SHORTEST_BARE_RANDOM && kind === 'random';
    if (!varies.random || isBare) return { text, mayVary: true };
    if (kind === 'counter') return { wildcards: '#*' };
    return { wildcards: text.replace(/[^-]/g, '?') };
  });
}

/**
 * `directory` ends in a slash, or is empty. Dates and random parts become wildcards only if the
 * program `writes` there. Otherwise the pattern could match another tenant's directory.
 */
export function directoryPieces(directory: string, writes: boolean, context: PathContext): Piece[] {
  let reached = '';
  return (directory.match(/[^/]*\//g) ?? []).flatMap((step) => {
    reached += step;
    const name = step.slice(0, -1);
    // Whoever started the process chose its working directory, so that stays literal.
    if (`${context.cwd}/`.startsWith(reached)) return [{ text: step }];
    const isDated = writes && DATED_DIRECTORY.test(reached);
    const pieces = namePieces(splitName(name, writes ? Threshold.written : Threshold.any), {
      // Within a longer name, a number of one or two digits equals a pid too often by chance.
      number: (digits) =>
        isDated || (context.pids.has(Number(digits)) && (digits === name || digits.length > 2)),
      random: writes,
    });
    return [...pieces, SLASH];
  });
}

export function splitPath(path: string): [directory: string, name: string] {
  const nameStart = path.lastIndexOf('/') + 1;
  return [path.slice(0, nameStart), path.slice(nameStart)];
}

function thresholdFor({ mode, deleted, permissions }: ProcessDescriptor): number {
  if (!mode?.writable) return Threshold.any;
  if (deleted && mode.readable) return Threshold.scratch;
  return permissions === MKSTEMP_PERMISSIONS ? Threshold.temporary : Threshold.written;
}

/** Notes the infix at an offset, and tells whether a path like this one has had another there. */
function hasVaried(path: string, at: number, digits: string, { infixes }: PathContext): boolean {
  const around = `${path.slice(0, at)}\0${path.slice(at + digits.length)}`.replace(/\d+/g, '#');
  const seen = (infixes?.get(around) ?? new Set<string>()).add(digits);
  infixes?.set(around, seen);
  return seen.size > 1;
}

export function filePieces(path: string, file: ProcessDescriptor, context: PathContext): Piece[] {
  const { kind, mode } = file;
  const [directory, name] = splitPath(path);
  // The 3 of `.sqlite3` is not a count, and another number after `sda` is another disk.
  const extensionStart = /\.[a-z]\w*$/i.exec(name)?.index ?? name.length;
  const isMade = kind === 'file' || kind === 'memfd' || kind === 'fifo';
  const isCounted = isMade || directory === '/dev/pts/';
  return [
    ...directoryPieces(directory, mode?.writable === true, context),
    ...namePieces(splitName(name, thresholdFor(file), context.places), {
      number: (digits, at) =>
        isCounted ? at < extensionStart : digits === name && context.pids.has(Number(digits)),
      infix: (digits, at) => isCounted && hasVaried(path, directory.length + at, digits, context),
      random: isMade,
    }),
  ];
}

/** After a log's name: `.1`, `-20261231`, `.2026-12-31` and so on. */
export const ROTATED = '?#*';
const NAMED_BY_ITS_WRITER = /20\d\d[-_./]?[01]\d|\.\d+$/;

/**
 * The names that a rotation gives a log, under which a process that does not reopen it still has
 * it. A program that puts a date, a count or a random part in the name starts a new file instead.
 */
export function rotatedPieces(
  path: string,
  file: ProcessDescriptor,
  pieces: Piece[],
): Piece[] | undefined {
  const { kind, mode, deleted } = file;
  const isLog =
    kind === 'file' && !deleted && (mode.append || (mode.wronly && path.endsWith('.log')));
  const inName = pieces.slice(
    pieces.findLastIndex((piece) => 'text' in piece && piece.text.endsWith('/')),
  );
  const isRandom = inName.some((piece) => 'wildcards' in piece && piece.wildcards !== '#');
  if (!isLog || isRandom || NAMED_BY_ITS_WRITER.test(path)) return undefined;
  return [...pieces, { wildcards: ROTATED }];
}

/**
 * A launcher may bind a socket under a name with its pid and then rename it. The kernel reports the
 * old name.
 */
function isLaunchersPid(name: string, digits: string, at: number, { pids }: Surroundings): boolean {
  const isVersion = /\d\.$/.test(name.slice(0, at));
  const standsAlone = !/[a-z]/i.test(`${name[at - 1] ?? ''}${name[at + digits.length] ?? ''}`);
  const forksSince = [...pids][0]! - Number(digits);
  const isNear = Number(digits) > 1 && forksSince > 0 && forksSince < MOST_FORKS_SINCE_LAUNCH;
  return standsAlone && !isVersion && isNear;
}

/**
 * For a peer's path only pids may vary, since a wider pattern could match another service's socket.
 */
export function socketPieces(path: string, isOwn: boolean, context: PathContext): Piece[] {
  if (AUTOMATIC_NAME.test(path)) return [{ text: '\0' }, { wildcards: '?????' }];
  const [directory, name] = splitPath(path);
  const isPid = (digits: string, at: number): boolean =>
    context.pids.has(Number(digits)) || (isOwn && isLaunchersPid(name, digits, at, context));
  return [
    ...directoryPieces(directory, isOwn, context),
    ...namePieces(splitName(name, Threshold.written), {
      number: (digits, at) => !context.listeningPorts.has(Number(digits)) && isPid(digits, at),
      random: isOwn,
    }),
  ];
}
