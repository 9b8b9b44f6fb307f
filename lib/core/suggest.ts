/** Edits needed to turn `a` into `b`, where swapping two neighbours is one. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const above = rows[i - 1]!;
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const replace = above[j - 1]! + Number(a[i - 1] !== b[j - 1]);
      row.push(
        Math.min(
          above[j]! + 1,
          row[j - 1]! + 1,
          replace,
          swapped ? rows[i - 2]![j - 2]! + 1 : Infinity,
        ),
      );
    }
    rows.push(row);
  }
  return rows[a.length]![b.length]!;
}

const withoutDashes = (text: string): string => text.replace(/^-+/, '').toLowerCase();

/** Whether the word is the name mistyped or cut short. Dashes before either do not count. */
function isClose(word: string, name: string): boolean {
  const typed = withoutDashes(word);
  const bare = withoutDashes(name);
  if (typed.length >= 3 && bare.startsWith(typed)) return true;
  return distance(typed, bare) <= Math.ceil(Math.min(typed.length, bare.length) / 4);
}

/** What to say after "unknown": the nearest right name if it is close, and else all of them. */
export function suggest(word: string, names: readonly string[]): string {
  const typed = word.slice(0, 64);
  const close = names.filter((name) => isClose(typed, name));
  const [nearest] = close.sort((a, b) => distance(typed, a) - distance(typed, b));
  return nearest ? `Did you mean "${nearest}"?` : `The choices are ${names.join(', ')}`;
}
