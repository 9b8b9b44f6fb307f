/** Has a child process turn copies of stacks into frames. native/stacks.h gives the formats. */
import fs = require('node:fs');
import { promisify } from 'node:util';
import { binding } from '../../core/addon/binding';
import { pipe } from '../../core/controls';
import { printableName } from '../../core/escape';
import { groupBy } from '../../core/group-by';
import { type Frame, isLibc, type Stack, type StacksEvent } from '../judge/events';
import type { Tracees } from '../ptrace/tracees';
import type { StackCopy } from './copier';
import { isUnchanged, type Module } from './modules';

const STACKS_PER_CHILD = 500;
const FIELDS_PER_RECORD = 5;

const toText = (bytes: string | undefined): string | null => (bytes ? printableName(bytes) : null);

const toWords = (numbers: number[]): string =>
  Buffer.from(BigUint64Array.from(numbers, BigInt).buffer).toString('latin1');

function toModuleBytes({ start, end, file, name }: Module): string {
  if (!file || !isUnchanged(file)) return '';
  return toWords([start, end, file.fd, isLibc(name) ? 0 : 1]);
}

function toStackBytes({ address, chunks, registers }: StackCopy): string {
  const bytes = chunks.join('');
  return toWords([address, bytes.length]) + registers + bytes;
}

/** Its records. There are fewer if it dies, and none if it cannot be started. */
async function runUnwinder(copies: StackCopy[], tracees: Tracees): Promise<string[][]> {
  const modules = copies[0]!.modules.map(toModuleBytes).join('');
  const { read, write } = pipe();
  const pid = binding.forkUnwinder(modules, copies.map(toStackBytes).join(''), write);
  if (pid > 0) tracees.waitFor(pid, () => {});
  binding.close(write);
  const fields = (await promisify(fs.readFile)(read, 'latin1')).split('\0');
  binding.close(read);
  const length = Math.floor((fields.length - 1) / FIELDS_PER_RECORD);
  return Array.from({ length }, (_, at) =>
    fields.slice(at * FIELDS_PER_RECORD, (at + 1) * FIELDS_PER_RECORD),
  );
}

function toFrame([, where, name, file, line]: string[], modules: Module[]): Frame {
  const [address, offset = null] = where!.split(' ').map(Number);
  const module = modules.find(({ start, end }) => start <= address! && address! < end);
  return {
    function: toText(name),
    module: toText(module?.name),
    offset,
    file: toText(file),
    line: Number(line) || null,
  };
}

/** The last is the one that the child was at when it ended, and is empty if it had finished. */
function toStacks(records: string[][], modules: Module[]): Stack[] {
  const stacks: Stack[] = [{ frames: [], isWhole: false }];
  for (const record of records) {
    if (record[0] === 'frame') stacks.at(-1)!.frames.push(toFrame(record, modules));
    else {
      stacks.at(-1)!.isWhole = record[0] === 'whole';
      stacks.push({ frames: [], isWhole: false });
    }
  }
  return stacks;
}

/** `copies` is by the `id` of each opening. `tracees` must be served meanwhile. */
export async function unwind(
  copies: [id: number, copy: StackCopy][],
  tracees: Tracees,
): Promise<StacksEvent> {
  const stacks: StacksEvent['stacks'] = {};
  for (const [modules, waiting] of groupBy(copies, ([, copy]) => copy.modules)) {
    while (waiting.length > 0) {
      const batch = waiting.splice(0, STACKS_PER_CHILD);
      const records = await runUnwinder(
        batch.map(([, copy]) => copy),
        tracees,
      );
      if (records[0]?.[0] === 'unloaded')
        return { type: 'stacks', stacks, withoutLibdw: toText(records[0][1])! };
      const found = toStacks(records, modules);
      batch.slice(0, found.length).forEach(([id], at) => (stacks[id] = found[at]!));
      // The file that ended this child would end the next.
      if (found.length <= batch.length) break;
    }
  }
  return { type: 'stacks', stacks };
}
