/** The wildcards of a policy's paths. */

const ANY_DEPTH = 0;
const ANY_RUN = 1;
const ANY_ONE = 2;
const ONE_DIGIT = 3;
const MORE_DIGITS = 4;

/** One character, or one of the wildcards above. */
type Step = number | string;

function stepsOf(token: string, numbered: boolean): Step[] {
  if (token.startsWith('**')) return token.endsWith('/') ? [ANY_DEPTH, '/'] : [ANY_DEPTH];
  if (token === '*') return [ANY_RUN];
  if (token === '?') return [ANY_ONE];
  if (token === '#' && numbered) return [ONE_DIGIT, MORE_DIGITS];
  return [token.replace(/^\\(?=.)/s, '')];
}

function accepts(step: Step, character: string): boolean {
  if (step === ANY_RUN || step === ANY_ONE) return character !== '/';
  if (step === ONE_DIGIT || step === MORE_DIGITS) return character >= '0' && character <= '9';
  return step === ANY_DEPTH || step === character;
}

/** `reached[n]` says whether the steps so far can match the first n characters. */
function advance(reached: boolean[], step: Step, characters: string[]): boolean[] {
  const repeats = step === ANY_DEPTH || step === ANY_RUN || step === MORE_DIGITS;
  const next = [repeats && reached[0]!];
  characters.forEach((character, at) => {
    const fits = accepts(step, character);
    next.push(repeats ? reached[at + 1]! || (next[at]! && fits) : reached[at]! && fits);
  });
  return next;
}

/** Makes a pattern that matches this text and no other. */
export function escapeGlob(text: string, numbered: boolean): string {
  return text.replace(numbered ? /[\\*?#]/g : /[\\*?]/g, '\\$&');
}

/**
 * Matches a whole path: `*` is any run within a directory, `**` any run at all, `?` one
 * character, and `\` makes the next one literal. If `numbered`, `#` is a run of digits. It never
 * backtracks, so no pattern is slow.
 */
export function matchesGlob(pattern: string, path: string, numbered = false): boolean {
  const literalStart = /^[^\\*?#]*/.exec(pattern)![0];
  if (!path.startsWith(literalStart)) return false;
  if (literalStart === pattern) return path === pattern;

  const characters = [...path.slice(literalStart.length)];
  let reached = [true, ...characters.map(() => false)];
  for (const token of pattern.slice(literalStart.length).match(/\\.|\*\*+\/?|./gsu) ?? []) {
    const before = reached;
    for (const step of stepsOf(token, numbered)) reached = advance(reached, step, characters);
    // `**/` also matches no directory at all.
    if (token.endsWith('*/')) reached = reached.map((value, at) => value || before[at]!);
    if (!reached.includes(true)) return false;
  }
  return reached.at(-1)!;
}
