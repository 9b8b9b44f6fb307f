import fs = require('node:fs');
import { binding } from './binding';
import { unsupported } from '../errors';
import { readStat, STAT_FIELDS } from '../kernel/stat';

/** Bun or Deno, which imitate Node's API but not its start-up. */
export const otherRuntime: string | undefined = ['bun', 'deno'].find(
  (name) => name in process.versions,
);

/** Older Deno numbers files in a table of its own, so every answer would be about another file. */
function numbersAreTheKernels(): boolean {
  const fd = fs.openSync(__filename, 'r');
  const fields = new Float64Array(STAT_FIELDS);
  const same =
    binding.fstat(fd, fields) === 0 && Number(readStat(fields, 0).ino) === fs.fstatSync(fd).ino;
  fs.closeSync(fd);
  return same;
}

if (otherRuntime === 'deno' && !numbersAreTheKernels()) {
  throw unsupported(
    'fdmode',
    `this version of ${otherRuntime}, whose descriptor numbers are not the kernel's`,
  );
}

/** Deno's `fs` can neither use nor close a descriptor that it did not open. */
export function requireAdoptableDescriptors(call: string): void {
  if (otherRuntime === 'deno') throw unsupported(call, 'deno');
}
