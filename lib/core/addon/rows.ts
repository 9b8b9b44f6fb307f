import type { RawTable } from './types';
import { Field } from './row-layout';
import { type Mode, modeOf } from '../mode';
import { type Kind, KINDS, readDecimal, readStat, type Stat } from '../kernel/stat';

const BYTES_PER_BLOCK = 512;

/** One descriptor as the addon found it: `Row` in native/sys.h. Negative means not learnt. */
export class Row {
  declare readonly fields: Float64Array;
  declare readonly start: number;
  declare readonly fd: number;
  declare readonly kind: Kind;
  declare readonly errno: number;
  declare readonly flags: number;
  declare readonly cloexec: number;
  /** One byte in each character. */
  declare readonly name: string;

  /** Most fields stay in `fields` until asked for: a large listing's time goes to allocation. */
  constructor(fields: Float64Array, start: number, name: string) {
    this.fields = fields;
    this.start = start;
    this.fd = fields[start + Field.fd]! | 0;
    this.kind = KINDS[fields[start + Field.kind]!]!;
    this.errno = fields[start + Field.error]! | 0;
    this.flags = fields[start + Field.flags]! | 0;
    this.cloexec = fields[start + Field.cloexec]! | 0;
    this.name = name;
  }

  get stat(): Stat {
    return readStat(this.fields, this.start);
  }

  get mode(): Mode | null {
    return this.flags < 0 ? null : modeOf(this.flags);
  }

  get dev(): string {
    return readDecimal(this.fields, this.start + Field.dev);
  }

  get ino(): string {
    return readDecimal(this.fields, this.start + Field.ino);
  }

  get rdev(): string {
    return readDecimal(this.fields, this.start + Field.rdev);
  }

  /** Reads and writes move a pipe's times on most kernels, so this is its birth or later. */
  get earliestMs(): number {
    const { atimeMs, mtimeMs, ctimeMs } = this.stat;
    return Math.min(atimeMs, mtimeMs, ctimeMs);
  }

  /** The disk that the file takes, which for a sparse one is less than its size. */
  get diskBytes(): number {
    return this.fields[this.start + Field.blocks]! * BYTES_PER_BLOCK;
  }

  /** The mount that it was opened through, as mountinfo numbers them. */
  get mount(): number {
    return this.fields[this.start + Field.mount]!;
  }

  get position(): number {
    return this.fields[this.start + Field.position]!;
  }

  /** Whether it is known to carry no lock. */
  get unlocked(): boolean {
    return this.fields[this.start + Field.unlocked] === 1;
  }

  get namedByPath(): boolean {
    return this.fields[this.start + Field.namedByPath] === 1;
  }

  get deleted(): boolean {
    return this.fields[this.start + Field.deleted] === 1;
  }
}

export function readRows([numbers, text]: RawTable, most = Infinity): Row[] {
  const fields = new Float64Array(numbers);
  const rows: Row[] = [];
  let textAt = 0;
  for (let start = 0; start < fields.length && rows.length < most; start += Field.rowCount) {
    const nameEnd = textAt + (fields[start + Field.nameLength]! | 0);
    rows.push(new Row(fields, start, text.slice(textAt, nameEnd)));
    textAt = nameEnd;
  }
  return rows;
}
