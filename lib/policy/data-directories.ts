/** Makes one entry of the many files that a database keeps in its directory. */
import { groupBy } from '../core/group-by';
import type { Context, Entry } from './entries';
import { type Candidate, filePathOf } from './matcher';
import { directoryPieces, type Piece, splitPath, toPattern } from './path-patterns';

/** An entry, with the descriptors that it was made for. */
export interface Learnt extends Entry {
  seen: Candidate[];
}

const FEWEST_FILES = 3;
/** Names that only share a directory and an extension have less in common, so it takes more of them. */
const FEWEST_NAMED_ENTRIES = 8;
const MANY_FILES = 'stands for many files: check that no secret there has such a name';

const pathsOf = (entries: Learnt[]): string[] =>
  entries.flatMap(({ seen }) => seen.map(({ descriptor }) => filePathOf(descriptor)!));

function shapeOf(name: string): { isNumbered: boolean; extension: string } {
  return { isNumbered: /^\d/.test(name), extension: /(?<=.)\.[a-z]\w*$/i.exec(name)?.[0] ?? '' };
}

/** Entries with the same key may become one. Keys and certificates are only read, and logs appended. */
function keyOf(entry: Learnt, { cwd }: Context): string | undefined {
  const { kind, mode } = entry.pattern;
  if (kind !== 'file' || mode !== 'rdwr' || entry.seen[0]!.descriptor.deleted) return undefined;
  const [directory, name] = splitPath(pathsOf([entry])[0]!);
  const { isNumbered, extension } = shapeOf(name);
  if (!isNumbered && !extension) return undefined;
  // A database changes to its data directory, so all under `cwd` may merge. Elsewhere, only
  // siblings do.
  const top = directory.startsWith(`${cwd}/`) ? `${cwd}/` : directory;
  return `${top}\0${isNumbered}\0${extension}`;
}

function combine(entries: Learnt[], context: Context): Learnt[] {
  const paths = [...new Set(pathsOf(entries))];
  const { isNumbered, extension } = shapeOf(splitPath(paths[0]!)[1]);
  const directories = paths.map((path) => splitPath(path)[0]);
  // Numbered files, and files in several directories, were named by a program, so fewer are enough.
  const areMany =
    isNumbered || new Set(directories).size > 1
      ? entries.length > 1 && paths.length >= FEWEST_FILES
      : entries.length >= FEWEST_NAMED_ENTRIES;
  if (!areMany) return entries;

  let top = directories[0]!;
  while (!directories.every((one) => one.startsWith(top))) [top] = splitPath(top.slice(0, -1));
  const atTop = directories.filter((one) => one === top).length;
  // Configuration and keys tend to lie at the top, so leave that out if the files do.
  const below = atTop === 0 ? '*/**/' : '**/';
  const pieces: Piece[] = [
    ...directoryPieces(top, true, context),
    { wildcards: atTop === directories.length ? '' : below },
    { wildcards: isNumbered ? '#*' : '*' },
    { text: extension },
  ];
  const pattern = { kind: 'file', ...toPattern(pieces), mode: 'rdwr' } as const;
  return [{ pattern, caution: MANY_FILES, seen: entries.flatMap(({ seen }) => seen) }];
}

export function combineDataFiles(entries: Learnt[], context: Context): Learnt[] {
  const groups = groupBy(entries, (entry) => keyOf(entry, context) ?? entry);
  return [...groups].flatMap(([key, group]) =>
    typeof key === 'string' ? combine(group, context) : group,
  );
}
