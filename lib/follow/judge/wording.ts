/** The phrases that findings share. */
import { languageOf } from '../../process/program/identity';
import type { Run } from './run';

const MOST_NAMED = 3;

/** Each distinct item once, as in "a, b and c". */
export function listInWords(items: Iterable<string | number>): string {
  const names = [...new Set(items)].map(String);
  const shown = names.slice(0, MOST_NAMED + 1);
  if (names.length > shown.length) shown[MOST_NAMED] = `${names.length - MOST_NAMED} more`;
  const last = shown.pop()!;
  return shown.length > 0 ? `${shown.join(', ')} and ${last}` : last;
}

/** To begin a sentence. */
export function culpritOf({ isCaller, name }: Run): string {
  return isCaller ? `The caller of fdmode (${name})` : name;
}

/** To follow the word "In". */
export function placeOf({ isCaller, name }: Run): string {
  return isCaller ? 'the caller' : name;
}

/** The place in `sender`'s code, as in "the command that starts sleep". */
export function commandsOf(sender: Run, receivers: Iterable<string>): string {
  const names = new Set(sender.isCaller ? ['fdmode follow'] : receivers);
  return `the ${names.size > 1 ? 'commands that start' : 'command that starts'} ${listInWords(names)}`;
}

/** Whether its cure is shell code. The caller is taken for a shell. */
export function isShell({ isCaller, program }: Run): boolean {
  return isCaller || languageOf(program) === 'shell';
}
