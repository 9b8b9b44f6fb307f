/** Writes a policy's text, one line for each entry, which reads and diffs well. */
import { printableJson } from '../core/escape';
import { asksNothing, type CheckedPolicy, keyOfEntry } from './check';
import { parseLooseJson } from './loose-json';
import type { DescriptorPattern } from './matcher';

export const EMPTY_POLICY = '{\n  "version": 1,\n  "strict": true,\n  "allow": []\n}';

/** A pattern as it stands in a policy file. */
export function patternText(pattern: DescriptorPattern): string {
  const fields = Object.entries(pattern).map(([key, value]) => `"${key}": ${printableJson(value)}`);
  return `{ ${fields.join(', ')} }`;
}

/** A warning for each entry that matches every descriptor. */
export function emptyEntryWarnings(
  policy: CheckedPolicy | undefined,
): { message: string; fix: string }[] {
  return (['allow', 'require'] as const).flatMap((list) =>
    (policy?.[list] ?? []).flatMap((entry, at) => {
      if (!asksNothing(entry)) return [];
      const message = `The policy's entry ${list}[${at}], ${patternText(entry)}, matches any descriptor, since its mode is empty`;
      return [{ message, fix: 'Give it a key such as kind or path, or remove it' }];
    }),
  );
}

/** Puts entries at the head of a valid policy's `allow`. Its comments and layout stay. */
export function addEntries(text: string, patterns: DescriptorPattern[]): string {
  if (patterns.length === 0) return text;
  const json = parseLooseJson(text);
  const policy = json.value as { allow?: unknown[] };
  const lines = patterns.map((pattern) => `\n    ${patternText(pattern)}`).join(',');
  const at = json.insideOf(policy.allow ?? policy);
  const isEmpty = Object.keys(policy.allow ?? policy).length === 0;
  const added = policy.allow
    ? `${lines}${isEmpty ? '\n  ' : ','}`
    : `\n  "allow": [${lines}\n  ]${isEmpty ? '\n' : ','}`;
  const ending = text.includes('\r\n') ? '\r\n' : '\n';
  return text.slice(0, at) + added.replaceAll('\n', ending) + text.slice(at);
}

/** Like `addEntries`, but an entry that is there with a lower `max` only has that raised. */
export function raiseOrAddEntries(text: string, patterns: DescriptorPattern[]): string {
  const json = parseLooseJson(text);
  const { allow = [] } = json.value as { allow?: (number | DescriptorPattern)[] };
  const lacking = new Map(patterns.map((pattern) => [keyOfEntry(pattern), pattern]));
  let raised = text;
  // From the end, so that the offsets of the others still hold.
  for (const entry of allow.toReversed()) {
    if (typeof entry === 'number') continue;
    const key = keyOfEntry(entry);
    const max = lacking.get(key)?.max ?? 0;
    lacking.delete(key);
    if (max <= (entry.max ?? Infinity)) continue;
    const [start, end] = json.spanOf(entry, 'max');
    raised = `${raised.slice(0, start)}${max}${raised.slice(end)}`;
  }
  return addEntries(raised, [...lacking.values()]);
}

/** Escapes what a terminal would obey, in the way that means the same in a string. */
export function printablePolicy(text: string): string {
  return text.replace(/[^\s -~]/gu, (character) => printableJson(character).slice(1, -1));
}

export function compactPolicy(text: string): string {
  return printableJson(parseLooseJson(text).value);
}
