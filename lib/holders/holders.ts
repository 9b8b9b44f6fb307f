/** Connects the parts of a search: a query's matcher, the matches, and the holders that callers see. */
import type { Row } from '../core/addon/rows';
import { codeOf, wrongType, wrongValue } from '../core/errors';
import { printableName } from '../core/escape';
import type { SocketInfo } from '../core/kernel/socket';
import { toPath } from '../core/path';
import { readProcStat } from '../core/procfs/stat';
import { readProcStatus } from '../core/procfs/status';
import { requireInteger, requireOptions } from '../core/validate';
import { mayBePassed } from '../process/listed';
import { readCommand } from '../process/program/command';
import { requireProcfs } from '../process/table/access';
import { describeFully, readTable } from '../process/table/table';
import { fileCaveats } from './caveats';
import { lockKey, lockReader, toHolderLock } from './locks';
import { pathMatcher } from './paths';
import { portMatcher } from './ports';
import {
  deletedMatcher,
  type Held,
  pipeMatcher,
  type QueryMatcher,
  within,
} from './query-matchers';
import { factsOf, type FileFacts, type Match, search, type TableMatch } from './search';
import type { Holder, HolderQuery, Holders, Other } from './types';

const KEYS = ['path', 'port', 'pipe', 'deleted'] as const;

/** A holder, with what tells which holders have the same file. */
export interface Found extends FileFacts {
  holder: Holder;
}

/** All that the command shows of a search. */
export interface Search {
  found: Found[];
  others: Other[];
  unreadable: number;
  /** Sentences on what could not be seen, for when that matters. They take a second pass. */
  caveats(this: void): string[];
}

type Owner = Pick<Holder, 'pid' | 'ppid' | 'uid' | 'command'>;

/** What only the command can ask. */
export interface FromCommand {
  /** The addresses that a port must be on. */
  hosts?: string[];
  /** The path, where it is not UTF-8. */
  pathBytes?: Buffer;
  /** Where deleted files must have been. */
  under?: string | Buffer;
}

function matcherFor(
  query: Partial<Record<(typeof KEYS)[number], unknown>>,
  { hosts, pathBytes, under }: FromCommand,
): QueryMatcher {
  const { path, port, pipe, deleted } = requireOptions(query, KEYS, 'query');
  if (KEYS.filter((key) => query[key] !== undefined).length !== 1) {
    throw wrongValue(`query must have exactly one of ${KEYS.join(', ')}`);
  }
  requireProcfs('Searching every process');
  if (path !== undefined) return pathMatcher(pathBytes ?? toPath('query.path', path));
  if (port !== undefined) return portMatcher(requireInteger('query.port', port, 1, 65535), hosts);
  if (deleted === true)
    return under === undefined ? deletedMatcher() : within(deletedMatcher(), pathMatcher(under));
  if (deleted !== undefined) throw wrongType('query.deleted', 'true', deleted);
  if (typeof pipe === 'string' && /^\d{1,20}$/.test(pipe)) return pipeMatcher(String(BigInt(pipe)));
  return pipeMatcher(String(requireInteger('query.pipe', pipe, 1)));
}

/** Leaves out each that has the same key as an earlier one. */
function distinct<Item>(items: Item[], keyOf: (item: Item) => unknown = (item) => item): Item[] {
  const seen = new Set<string>();
  return items.filter((item) => seen.size < seen.add(JSON.stringify(keyOf(item))).size);
}

function describeTable(
  owner: Owner,
  { threads, rows: matched }: TableMatch,
  matcher: QueryMatcher,
  held: Held,
): Found[] {
  const source = threads[0]!;
  // Another process is scanned with its paths either way, and `details` would look up all its
  // sockets.
  const table = readTable({ pid: source }, source === process.pid);
  const numbers = new Set(matched.map(({ fd }) => fd));
  // A number may have been reused since the search.
  const rows = table.rows.filter((row) => numbers.has(row.fd) && matcher.is(row, source));
  const locksOf = lockReader(owner.pid, threads);
  const socket = (row: Row): SocketInfo => matcher.socketOf?.(row) ?? table.details.socket(row);
  const details = { ...table.details, socket };
  return describeFully({ ...table, details }, rows).map((descriptor, at) => {
    const row = rows[at]!;
    const shared = mayBePassed(descriptor) && table.snapshot.ask.sharedWithParent(row);
    const inheritedFrom = shared ? { pid: table.parent, command: readCommand(table.parent) } : null;
    const locks = locksOf(row);
    for (const lock of locks) held.locks.add(lockKey(lock));
    if (row.kind === 'socket') held.sockets.add(row.ino);
    const holder: Holder = {
      ...owner,
      target: descriptor.target,
      deleted: descriptor.deleted || matcher.isUnlinked?.(row, source) === true,
      // Those on several ranges of a file look alike.
      locks: distinct(locks.map(toHolderLock)),
      use: 'fd',
      descriptor,
      inheritedFrom,
    };
    return { holder, ...factsOf(row) };
  });
}

function describeMatch(match: Match, matcher: QueryMatcher, held: Held): Found[] {
  const { pid, source, tables, otherUses } = match;
  const stat = readProcStat(source);
  const [, uid] = readProcStatus(source).ids('Uid');
  if (!stat || uid === undefined) return [];
  const owner = { pid, ppid: stat.parent, uid, command: readCommand(source) };
  const found = otherUses.map(({ use, name, deleted, file, diskBytes }): Found => {
    const holder = { ...owner, target: printableName(name), deleted, locks: [], use };
    return { holder, file, diskBytes };
  });
  const all = [...found, ...tables.flatMap((table) => describeTable(owner, table, matcher, held))];
  // A thread that leaves its process's table or directories starts with copies of them.
  return distinct(all, ({ file, holder }) => [
    file,
    holder.descriptor?.fd ?? [holder.use, holder.target],
    holder.locks,
  ]);
}

/** The largest file first, with all its holders together. */
function byDiskToFree(found: Found[]): Found[] {
  const sizes = new Map<string, number>();
  for (const { file, diskBytes } of found) if (diskBytes !== null) sizes.set(file, diskBytes);
  const sizeOf = ({ file }: Found): number => sizes.get(file) ?? -1;
  found.sort((a, b) => sizeOf(b) - sizeOf(a) || a.file.localeCompare(b.file));
  return found.map(({ holder, file }) => {
    const diskBytes = sizes.get(file) ?? null;
    return { holder: { ...holder, diskBytes }, file, diskBytes };
  });
}

export function searchHolders(query: HolderQuery, more: FromCommand = {}): Search {
  const matcher = matcherFor(query, more);
  const result = search(matcher);
  const held: Held = { sockets: new Set(), locks: new Set() };
  let { unreadable } = result;
  const found = result.matches.flatMap((match) => {
    try {
      return describeMatch(match, matcher, held);
    } catch (error) {
      if (codeOf(error) === 'EACCES') unreadable++;
      else if (codeOf(error) !== 'ESRCH') throw error;
      return [];
    }
  });
  const others = distinct(matcher.others?.(held) ?? []);
  if (matcher.absence && found.length + others.length === 0) {
    const unseen = '. A process that could not be read may hold a deleted file of that name';
    if (unreadable > 0) matcher.absence.message += unseen;
    throw matcher.absence;
  }
  const asks = (key: string): boolean => (query as Record<string, unknown>)[key] !== undefined;
  return {
    found: asks('deleted') ? byDiskToFree(found) : found,
    others,
    unreadable,
    // The kernel lists every socket that has a port, wherever its descriptor is.
    caveats: () => [...(matcher.caveats?.() ?? []), ...(asks('port') ? [] : fileCaveats())],
  };
}

/**
 * Searches every process, this one included, for a file, a directory, a port, a pipe or deleted
 * files. Linux only. A process that exits during the search is left out.
 *
 * Under `hidepid`, unreadable processes cannot be counted, and `unreadable` is 1. Where ptrace is
 * restricted, a wait for a lock is shown on each of the process's descriptors of the file, and a
 * wait for an OFD lock is among the `others`. A file that was removed from an overlay's lower layer
 * is listed as deleted, with no disk to free.
 * @throws as `fs.open` does if the path cannot be found, and nothing holds what had that name.
 */
export function holders(query: HolderQuery): Holders {
  const { found, others, unreadable } = searchHolders(query);
  return { holders: found.map(({ holder }) => holder), others, unreadable };
}
