/** The phrases that findings share. */
import { printable } from '../../core/escape';
import { hasCode, languageOf, scriptOf } from '../../process/program/identity';
import type { Run } from './run';

const MOST_NAMED = 3;
/** Advice names more, since each is a place to edit. */
export const MOST_TO_EDIT = 60;
const SHORTEST_RANGE = 4;
const LONGEST_CODE = 60;

/** Each distinct item once, as in "a, b and c". */
export function listInWords(items: Iterable<string | number>, most = MOST_NAMED): string {
  const names = [...new Set(items)].map(String);
  const shown = names.slice(0, most + 1);
  if (names.length > shown.length) shown[most] = `${names.length - most} more`;
  const last = shown.pop()!;
  return shown.length > 0 ? `${shown.join(', ')} and ${last}` : last;
}

/** As in "3 to 14 and 20". */
export function numbersInWords(numbers: Iterable<number>): string {
  const runs: number[][] = [];
  for (const fd of [...new Set(numbers)].sort((a, b) => a - b)) {
    if (runs.at(-1)?.at(-1) === fd - 1) runs.at(-1)!.push(fd);
    else runs.push([fd]);
  }
  const toWords = (run: number[]): (string | number)[] =>
    run.length < SHORTEST_RANGE ? run : [`${run[0]} to ${run.at(-1)}`];
  return listInWords(runs.flatMap(toWords), MOST_TO_EDIT);
}

export function shortened(text: string, most: number): string {
  const characters = [...text];
  return characters.length > most ? `${characters.slice(0, most).join('')}...` : text;
}

/** Enough to find it. Arguments may be secret, so they are shown only where they are its code. */
export function processOf({ pid, program, party, parent }: Run): string {
  const code = shortened(party.command, LONGEST_CODE);
  const file = printable(scriptOf(program) ?? program.executable ?? program.name);
  const found = `Process ${pid} (${hasCode(program) ? code : file})`;
  return parent ? `${found}, started by ${parent.name} (${parent.pid})` : found;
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
  return `the ${names.size > 1 ? 'commands that start' : 'command that starts'} ${listInWords(names, MOST_TO_EDIT)}`;
}

/** Whether its cure is shell code. The caller is taken for a shell. */
export function isShell({ isCaller, program }: Run): boolean {
  return isCaller || languageOf(program) === 'shell';
}
