/** What a search needs to know of the thing that it looks for, and the simplest such things. */
import type { Row } from '../core/addon/rows';
import { Parts } from '../core/addon/types';
import type { SocketInfo } from '../core/kernel/socket';
import { onceEach } from '../core/once';
import { type Mapping, NEVER_NAMED } from '../core/procfs/maps';
import { readMounts } from '../core/procfs/mountinfo';
import type { Pid } from '../core/procfs/read';
import { kernelUses } from './kernel-uses';
import type { Other } from './types';

export type Link = 'cwd' | 'root' | 'exe';

/** What a search has shown to have a holder. */
export interface Held {
  /** The inodes of sockets. */
  sockets: Set<string>;
  /** Each as `lockKey` gives it. */
  locks: Set<string>;
}

export interface QueryMatcher {
  /** What must be read of every descriptor. */
  parts: number;
  is(row: Row, pid: Pid): boolean;
  /** If given, it matches only files whose inodes have these low 32 bits, or no link left. */
  inode?: number;
  /** Whether a socket that it matches has lost its file. */
  isUnlinked?(row: Row, pid: Pid): boolean;
  /** What it has learnt of a socket that a listing cannot look up. */
  socketOf?(row: Row): SocketInfo | undefined;
  /** Which of a process's links can lead to it. */
  links?: Link[];
  /** If it can be mapped. Such a line of /proc/PID/maps must hold one of the `clues`. */
  mapped?: { clues: string[]; is(mapping: Mapping, pid: Pid): boolean };
  /** What holds it with no process to show. */
  others?(held: Held): Other[];
  /** What to tell someone for whom nothing was found, in sentences. */
  caveats?(): string[];
  /** What to throw if nothing is found, for a path that leads nowhere. */
  absence?: Error;
}

/** Matches what either does. */
export function either(a: QueryMatcher, b: QueryMatcher): QueryMatcher {
  const clues = [...(a.mapped?.clues ?? []), ...(b.mapped?.clues ?? [])];
  const isMapped = (mapping: Mapping, pid: Pid): boolean =>
    [a, b].some(({ mapped }) => mapped?.is(mapping, pid));
  return {
    parts: a.parts | b.parts,
    is: (row, pid) => a.is(row, pid) || b.is(row, pid),
    isUnlinked: (row, pid) => [a, b].some((one) => one.isUnlinked?.(row, pid)),
    socketOf: (row) => a.socketOf?.(row) ?? b.socketOf?.(row),
    links: [...new Set([...(a.links ?? []), ...(b.links ?? [])])],
    mapped: clues.length > 0 ? { clues, is: isMapped } : undefined,
    others: (held) => [a, b].flatMap((one) => one.others?.(held) ?? []),
    caveats: () => [a, b].flatMap((one) => one.caveats?.() ?? []),
  };
}

/** Matches what `what` does, where `place` does too. */
export function within(what: QueryMatcher, place: QueryMatcher): QueryMatcher {
  const isMapped = (mapping: Mapping, pid: Pid): boolean =>
    [what, place].every(({ mapped }) => mapped?.is(mapping, pid));
  return {
    parts: what.parts | place.parts,
    is: (row, pid) => what.is(row, pid) && place.is(row, pid),
    links: what.links,
    mapped: what.mapped && { clues: what.mapped.clues, is: isMapped },
    others(held) {
      const there = new Set(place.others?.(held).map(({ target }) => target));
      return what.others?.(held).filter(({ target }) => there.has(target)) ?? [];
    },
    absence: place.absence,
  };
}

export function byLabel(labels: string[]): QueryMatcher {
  const wanted = new Set(labels);
  return { parts: Parts.name, is: ({ name }) => wanted.has(name) };
}

export function pipeMatcher(inode: string): QueryMatcher {
  return byLabel([`pipe:[${inode}]`]);
}

export function deletedMatcher(): QueryMatcher {
  const mountsOf = onceEach(readMounts);
  // An overlay only hides a file of its lower layer, so that file keeps its link.
  const isOnOverlay = ({ mount }: Row, pid: Pid): boolean =>
    (mountsOf(0).get(mount) ?? mountsOf(pid).get(mount))?.type === 'overlay';
  return {
    parts: Parts.stat | Parts.name,
    is: (row, pid) =>
      row.deleted && row.kind === 'file' && (row.stat.nlink === 0 || isOnOverlay(row, pid)),
    links: ['exe'],
    mapped: {
      clues: [' (deleted)'],
      is: ({ name, deleted }) => deleted && !NEVER_NAMED.test(name),
    },
    others: () => kernelUses(({ deleted }) => deleted),
  };
}
