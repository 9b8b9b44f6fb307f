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

/** What to say after "unknown": the nearest right name, and all of them if it is not close. */
export function suggest(word: string, names: readonly string[]): string {
  const typed = word.slice(0, 64).toLowerCase();
  const [{ name, edits }] = names
    .map((name) => ({ name, edits: distance(typed, name) }))
    .sort((a, b) => a.edits - b.edits) as [{ name: string; edits: number }];
  const question = `Did you mean "${name}"?`;
  return edits <= 2 ? question : `${question} The choices are ${names.join(', ')}`;
}
