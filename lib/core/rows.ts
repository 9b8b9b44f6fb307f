import type { RawTable } from './binding';
import { readStat, type Stat, STAT_FIELDS } from './stat';

/** One descriptor as the addon found it: `Row` in native/sys.h. Negative means not learnt. */
export interface Row {
  fd: number;
  errno: number;
  flags: number;
  cloexec: number;
  position: number;
  stat: Stat;
  /** One byte in each character. */
  name: string;
  namedByPath: boolean;
  deleted: boolean;
  fdinfo: string;
}

const ROW_FIELDS = STAT_FIELDS + 9;

export function readRows([numbers, text]: RawTable): Row[] {
  const fields = new Float64Array(numbers);
  const rows: Row[] = [];
  let cursor = 0;
  for (let start = 0; start < fields.length; start += ROW_FIELDS) {
    const at = start + STAT_FIELDS;
    rows.push({
      fd: fields[at]! | 0,
      errno: fields[at + 1]! | 0,
      flags: fields[at + 2]! | 0,
      cloexec: fields[at + 3]! | 0,
      position: fields[at + 4]!,
      stat: readStat(fields, start),
      namedByPath: fields[at + 5] === 1,
      deleted: fields[at + 6] === 1,
      name: text.slice(cursor, (cursor += fields[at + 7]!)),
      fdinfo: text.slice(cursor, (cursor += fields[at + 8]!)),
    });
  }
  return rows;
}
