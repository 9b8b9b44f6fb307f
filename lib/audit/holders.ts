import { codeOf, wrongType, wrongValue } from '../core/errors';
import { toPath } from '../core/path';
import { decodePath, printablePath } from '../core/escape';
import { requireInteger, requireOptions } from '../core/validate';
import { requireProcfs } from './gather/access';
import { readCommand, readStatus } from './gather/process-files';
import {
  deletedMatcher,
  pathMatcher,
  pipeMatcher,
  portMatcher,
  type QueryMatcher,
} from './holders/query-matchers';
import { search, type Match } from './holders/search';
import type { Holder, HolderQuery, Holders } from './model/holder';
import { mayBePassed } from './model/listed';
import { describeFully, readTable } from './table';

const KEYS = ['path', 'port', 'pipe', 'deleted'] as const;

/** A holder, with what tells which holders have the same file. */
interface Found {
  holder: Holder;
  file: string;
  diskBytes: number | null;
}

function matcherFor(query: Partial<Record<(typeof KEYS)[number], unknown>>): QueryMatcher {
  const { path, port, pipe, deleted } = requireOptions(query, KEYS, 'query');
  if (KEYS.filter((key) => query[key] !== undefined).length !== 1) {
    throw wrongValue(`query must have exactly one of ${KEYS.join(', ')}`);
  }
  requireProcfs('Searching every process');
  if (path !== undefined) return pathMatcher(toPath('query.path', path));
  if (port !== undefined) return portMatcher(requireInteger('query.port', port, 1, 65535));
  if (deleted === true) return deletedMatcher;
  if (deleted !== undefined) throw wrongType('query.deleted', 'true', deleted);
  if (typeof pipe === 'string' && /^\d{1,20}$/.test(pipe)) return pipeMatcher(String(BigInt(pipe)));
  return pipeMatcher(String(requireInteger('query.pipe', pipe, 1)));
}

function describeMatch({ pid, source, numbers, others }: Match, matcher: QueryMatcher): Found[] {
  const status = readStatus(source);
  if (!status) return [];
  const owner = { pid, ppid: status.parent, command: readCommand(source) };
  const found = others.map(({ use, name, deleted, file, diskBytes }): Found => {
    const target = printablePath(decodePath(name));
    return { holder: { ...owner, target, deleted, use }, file, diskBytes };
  });
  if (numbers.size === 0) return found;

  // Another process's rows have their names anyway, and most of its sockets are not wanted.
  const table = readTable({ pid }, pid === process.pid);
  // A number may have been reused since the search.
  const rows = table.rows.filter((row) => numbers.has(row.fd) && matcher.is(row, source));
  describeFully(table, rows).forEach((descriptor, at) => {
    const row = rows[at]!;
    const shared = mayBePassed(descriptor) && table.snapshot.ask.sharedWithParent(row);
    const inheritedFrom = shared ? { pid: table.parent, command: readCommand(table.parent) } : null;
    const holder: Holder = {
      ...owner,
      target: descriptor.target,
      deleted: descriptor.deleted,
      use: 'fd',
      descriptor,
      inheritedFrom,
    };
    found.push({ holder, file: `${row.dev}:${row.ino}`, diskBytes: row.diskBytes });
  });
  return found;
}

/** The largest file first, with all its holders together. */
function byDiskToFree(found: Found[]): Holder[] {
  const sizes = new Map<string, number>();
  for (const { file, diskBytes } of found) if (diskBytes !== null) sizes.set(file, diskBytes);
  const sizeOf = ({ file }: Found): number => sizes.get(file) ?? -1;
  found.sort((a, b) => sizeOf(b) - sizeOf(a) || a.file.localeCompare(b.file));
  return found.map(({ holder, file }) => ({ ...holder, diskBytes: sizes.get(file) ?? null }));
}

/**
 * Searches every process, this one included, for a file, a directory, a port, a pipe or deleted
 * files. Linux only. A process that exits during the search is left out.
 * @throws as `fs.open` does if the path cannot be found.
 */
export function holders(query: HolderQuery): Holders {
  const matcher = matcherFor(query);
  const result = search(matcher);
  let { unreadable } = result;
  const found = result.matches.flatMap((match) => {
    try {
      return describeMatch(match, matcher);
    } catch (error) {
      if (codeOf(error) === 'EACCES') unreadable++;
      else if (codeOf(error) !== 'ESRCH') throw error;
      return [];
    }
  });
  const sorted =
    matcher === deletedMatcher ? byDiskToFree(found) : found.map(({ holder }) => holder);
  return { holders: sorted, unreadable };
}
