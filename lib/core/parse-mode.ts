import { describeValue, wrongType, wrongValue } from './errors';
import { constants, withAccess } from './mode';
import { INT32_MAX, requireInteger } from './validate';

const { O_RDONLY, O_WRONLY, O_CREAT, O_TRUNC, O_APPEND, O_EXCL, O_SYNC } = constants;

const PERL_MODES = new Map([
  ['<', 'r'],
  ['>', 'w'],
  ['>>', 'a'],
  ['+<', 'r+'],
  ['+>', 'w+'],
  ['+>>', 'a+'],
]);

const BASE_FLAGS: Partial<Record<string, number>> = {
  r: O_RDONLY,
  w: O_WRONLY | O_CREAT | O_TRUNC,
  a: O_WRONLY | O_CREAT | O_APPEND,
};

/** The flags of a mode string, or `undefined` if it is not one. */
export function flagsOfSpelling(spec: string): number | undefined {
  const letters = PERL_MODES.get(spec.trim()) ?? spec;
  // Node also takes `x` or `s` first. `b`, `t` and `e` change nothing: bytes are never
  // translated, and Node opens everything close-on-exec.
  const base = /^[xs]?([rwa])[+xsbte]{0,5}$/.exec(letters)?.[1];
  if (base === undefined || new Set(letters).size < letters.length) return undefined;
  if (base === 'r' && letters.includes('x')) return undefined;
  const flags =
    BASE_FLAGS[base]! | (letters.includes('x') ? O_EXCL : 0) | (letters.includes('s') ? O_SYNC : 0);
  return letters.includes('+') ? withAccess(flags, true, true) : flags;
}

/**
 * The open flags for a Perl mode (`'>>'`, `'+<'`) or an `fopen` or Node one (`'a+'`, `'wx'`,
 * `'rb'`). A number is taken to be flags already.
 */
export function parseMode(spec: string | number): number {
  if (typeof spec === 'number') return requireInteger('mode', spec, 0, INT32_MAX);
  if (typeof spec !== 'string') throw wrongType('mode', 'a string or a number', spec);
  const flags = flagsOfSpelling(spec);
  if (flags !== undefined) return flags;
  throw wrongValue(
    `${describeValue(spec)} is not a mode. Use one of < > >> +< +> +>>, ` +
      'or r, w or a followed by any of + (both ways), x (must not exist; not with r), s (sync) and b',
  );
}
