/** The bare rows of a process's table, for callers that need no origins. */
import { binding } from './binding';
import { readRows, Row } from './rows';
import type { RawTable } from './types';
import type { Pid } from '../procfs/read';

/** Root without CAP_SYS_PTRACE may list the numbers, and learn nothing of any. */
export function isSealedOff(rows: readonly Row[]): boolean {
  return rows.length > 0 && rows.every((row) => row.errno < 0 && row.name === '');
}

/** The rows of a scan, or `undefined` if it failed or showed nothing of them. */
export function readableRows(table: RawTable | number): Row[] | undefined {
  const rows = typeof table === 'number' ? undefined : readRows(table);
  return rows && !isSealedOff(rows) ? rows : undefined;
}

/** The `Parts` of each of a process's descriptors; none if it is gone or may not be inspected. */
export function scanQuietly(pid: Pid, parts: number): Row[] {
  const table = binding.scan(pid, parts);
  return typeof table === 'number' ? [] : readRows(table);
}
