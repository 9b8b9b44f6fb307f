/** Counts and cuts strings by character, without the array of them that spreading would make. */

const hasPairAt = (text: string, index: number): boolean => text.codePointAt(index)! > 0xffff;

export function countCharacters(text: string): number {
  let count = 0;
  for (let index = 0; index < text.length; index += hasPairAt(text, index) ? 2 : 1) count++;
  return count;
}

function indexAfter(text: string, index: number, count: number): number {
  for (; count > 0 && index < text.length; count--) index += hasPairAt(text, index) ? 2 : 1;
  return index;
}

/** Up to `count` characters, after the first `skipped`. */
export function sliceCharacters(text: string, skipped: number, count?: number): string {
  const start = indexAfter(text, 0, skipped);
  return text.slice(start, count === undefined ? undefined : indexAfter(text, start, count));
}
