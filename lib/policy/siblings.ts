/** Offers one entry for a directory, where a policy already names many of its files one by one. */
import type { Entry } from './entries';
import { type Candidate, type Matcher, matches } from './matcher';
import { ROTATED, splitPath } from './path-patterns';

const FEWEST_SIBLINGS = 4;

const extensionOf = (path: string): string => /(?<=[^/])\.[a-z]\w*$/i.exec(path)?.[0] ?? '';

/** `entry` is the one that allows the candidate alone. It stays if there are too few like it. */
export function widenToSiblings(entry: Entry, candidate: Candidate, allow: Matcher[]): Entry {
  const { kind, path, numbered, mode } = entry.pattern;
  if (kind !== 'file' || path === undefined) return entry;
  const [directory] = splitPath(path);
  const siblings = allow.flatMap(({ path: other = '', ...rest }) => {
    const isBeside = other.startsWith(directory) && splitPath(other)[0] === directory;
    return isBeside && !other.endsWith(ROTATED) && matches(rest, candidate) ? [other] : [];
  });
  if (siblings.length < FEWEST_SIBLINGS) return entry;

  const extension = extensionOf(path);
  const ending = siblings.every((other) => extensionOf(other) === extension) ? extension : '';
  const keepsNumbers = numbered && directory.includes('#');
  return {
    pattern: {
      kind,
      path: `${directory}*${ending}`,
      ...(keepsNumbers && { numbered }),
      ...(mode && { mode }),
    },
    caution:
      `stands for many files, as the policy names ${siblings.length} there already. If a secret ` +
      "may have such a name, give it only this file's path",
  };
}
