/** Finds every use of one thing, in every process. */
import { visitEveryProcess, type Visited } from './every-process';
import { readMappings } from './mappings';
import { readLink } from '../gather/process-files';
import type { QueryMatcher } from './query-matchers';

const USES = { cwd: 'cwd', root: 'root', exe: 'executable' } as const;

/** A use other than a descriptor. */
export interface OtherUse {
  use: 'cwd' | 'root' | 'executable' | 'mapping';
  /** One byte in each character. */
  name: string;
  deleted: boolean;
  /** The same for every use of one file. */
  file: string;
  diskBytes: number | null;
}

export interface Match {
  pid: number;
  source: number;
  numbers: Set<number>;
  others: OtherUse[];
}

function findOtherUses({ source }: Visited, matcher: QueryMatcher): OtherUse[] {
  const uses: OtherUse[] = [];
  for (const link of matcher.links ?? []) {
    const row = readLink(source, link);
    if (!row || !matcher.is(row, source)) continue;
    const { name, deleted, diskBytes } = row;
    uses.push({ use: USES[link], name, deleted, diskBytes, file: `${row.dev}:${row.ino}` });
  }
  const { mapped } = matcher;
  for (const mapping of mapped ? readMappings(source, mapped.clue) : []) {
    const { name, deleted, range } = mapping;
    const isExecutable = uses.some((other) => other.use === 'executable' && other.name === name);
    if (isExecutable || !mapped!.is(mapping, source)) continue;
    // Only a privileged process may follow this link.
    const link = deleted ? readLink(source, `map_files/${range}`) : undefined;
    const row = link?.errno === 0 ? link : undefined;
    if (row && !matcher.is(row, source)) continue;
    const { dev, ino } = row ?? mapping;
    uses.push({
      use: 'mapping',
      name,
      deleted,
      diskBytes: row?.diskBytes ?? null,
      file: `${dev}:${ino}`,
    });
  }
  return uses;
}

export function search(matcher: QueryMatcher): { matches: Match[]; unreadable: number } {
  const matches: Match[] = [];
  const unreadable = visitEveryProcess(matcher.parts, (visited) => {
    const { pid, source, rows } = visited;
    const numbers = new Set(rows.filter((row) => matcher.is(row, source)).map(({ fd }) => fd));
    const others = findOtherUses(visited, matcher);
    if (numbers.size > 0 || others.length > 0) matches.push({ pid, source, numbers, others });
  });
  return { matches, unreadable };
}
