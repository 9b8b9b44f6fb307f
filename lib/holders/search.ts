/** Finds every use of one thing, in every process. */
import type { Row } from '../core/addon/rows';
import { scanQuietly } from '../core/addon/scan';
import { readLink } from '../core/procfs/links';
import { readMappings } from '../core/procfs/maps';
import { type Visited, visitEveryProcess } from './every-process';
import type { Link, QueryMatcher } from './query-matchers';
import { groupThreads, Resource, threadsOf } from '../process/table/threads';

const USES = { cwd: 'cwd', root: 'root', exe: 'executable' } as const;

export interface FileFacts {
  /** The same for every use of one file. */
  file: string;
  /** The disk that its last holder would free. */
  diskBytes: number | null;
}

/** A use other than a descriptor. */
export interface OtherUse extends FileFacts {
  use: 'cwd' | 'root' | 'executable' | 'mapping';
  /** One byte in each character. */
  name: string;
  deleted: boolean;
}

/** What matched in one descriptor table. */
export interface TableMatch {
  /** Those that share the table. */
  threads: number[];
  rows: Row[];
}

export interface Match {
  pid: number;
  source: number;
  tables: TableMatch[];
  otherUses: OtherUse[];
}

export function factsOf(row: Row): FileFacts {
  return { file: `${row.dev}:${row.ino}`, diskBytes: row.stat.nlink === 0 ? row.diskBytes : 0 };
}

function findLinks(threads: number[], matcher: QueryMatcher): OtherUse[] {
  const uses: OtherUse[] = [];
  const follow = (thread: number, link: Link): void => {
    const row = readLink(thread, link);
    if (!row || !matcher.is(row, thread)) return;
    uses.push({ use: USES[link], name: row.name, deleted: row.deleted, ...factsOf(row) });
  };
  const { links = [] } = matcher;
  for (const link of links) follow(threads[0]!, link);
  if (!links.includes('cwd')) return uses;
  for (const [thread] of groupThreads(threads, Resource.directories).slice(1)) {
    follow(thread!, 'cwd');
    follow(thread!, 'root');
  }
  return uses;
}

function findMappings(source: number, matcher: QueryMatcher, known: OtherUse[]): OtherUse[] {
  const uses: OtherUse[] = [];
  const { mapped } = matcher;
  for (const mapping of mapped ? readMappings(source, mapped.clues) : []) {
    const { name, deleted, range, dev, ino } = mapping;
    const isExecutable = known.some((other) => other.use === 'executable' && other.name === name);
    if (isExecutable || !mapped!.is(mapping, source)) continue;
    // Only a privileged process may follow this link.
    const link = deleted ? readLink(source, `map_files/${range}`) : undefined;
    const row = link?.errno === 0 ? link : undefined;
    if (row && !matcher.is(row, source)) continue;
    const facts = row ? factsOf(row) : { file: `${dev}:${ino}`, diskBytes: null };
    uses.push({ use: 'mapping', name, deleted, ...facts });
  }
  return uses;
}

function findDescriptors(
  { pid, source, rows, threads }: Visited,
  matcher: QueryMatcher,
): TableMatch[] {
  const groups = threads ? groupThreads(threads, Resource.table) : [[source]];
  return groups.flatMap((group) => {
    const thread = group[0]!;
    const table = thread === source ? rows : scanQuietly(thread, matcher.parts);
    const matched = table.filter((row) => matcher.is(row, thread));
    if (matched.length === 0) return [];
    return { threads: threads ? group : threadsOf(pid, source), rows: matched };
  });
}

export function search(matcher: QueryMatcher): { matches: Match[]; unreadable: number } {
  const matches: Match[] = [];
  function visit(visited: Visited): void {
    const { pid, source, threads = [source] } = visited;
    const tables = findDescriptors(visited, matcher);
    const links = findLinks(threads, matcher);
    const otherUses = [...links, ...findMappings(source, matcher, links)];
    if (tables.length + otherUses.length > 0) matches.push({ pid, source, tables, otherUses });
  }
  return { matches, unreadable: visitEveryProcess(matcher.parts, visit, matcher.inode) };
}
