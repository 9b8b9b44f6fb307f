/** The files and devices that the kernel itself holds: those behind loop devices, and swap. */
import { printableName } from '../core/escape';
import { readEntries, readSystemFile } from '../core/kernel/system-files';
import { readSwaps } from '../core/procfs/swaps';
import type { Other } from './types';

const DELETED_MARK = / \(deleted\)$/;

/** Those whose file passes a test. */
export function kernelUses(test: (file: { name: string; deleted: boolean }) => boolean): Other[] {
  const others: Other[] = [];
  function add(kind: Other['kind'], marked: string, prefix = ''): void {
    const name = marked.replace(DELETED_MARK, '');
    const deleted = name !== marked;
    if (!name || !test({ name, deleted })) return;
    others.push({ kind, target: `${prefix}${deleted ? '(deleted) ' : ''}${printableName(name)}` });
  }
  for (const device of readEntries('/sys/block').filter((name) => name.startsWith('loop'))) {
    const line = readSystemFile(`/sys/block/${device}/loop/backing_file`);
    add('loop', line.slice(0, -1), `/dev/${device} on `);
  }
  for (const name of readSwaps()) add('swap', name);
  return others;
}
