import type { RawTable } from './binding';
import { type Kind, KINDS, readStat, type Stat, STAT_FIELDS } from './stat';

const ROW_FIELDS = STAT_FIELDS + 9;

/** One descriptor as the addon found it: `Row` in native/sys.h. Negative means not learnt. */
export class Row {
  declare readonly fd: number;
  declare readonly kind: Kind;
  declare errno: number;
  declare flags: number;
  declare cloexec: number;
  /** One byte in each character. */
  declare readonly name: string;
  declare readonly fdinfo: string;

  /** Most fields stay in `fields` until asked for: a large listing's time goes to allocation. */
  constructor(
    private readonly fields: Float64Array,
    private readonly start: number,
    text: string,
    textStart: number,
  ) {
    const at = start + STAT_FIELDS;
    const nameEnd = textStart + fields[at + 7]!;
    this.fd = fields[at]! | 0;
    this.kind = KINDS[fields[start]!]!;
    this.errno = fields[at + 1]! | 0;
    this.flags = fields[at + 2]! | 0;
    this.cloexec = fields[at + 3]! | 0;
    this.name = text.slice(textStart, nameEnd);
    this.fdinfo = text.slice(nameEnd, nameEnd + fields[at + 8]!);
  }

  get stat(): Stat {
    return readStat(this.fields, this.start);
  }

  get position(): number {
    return this.fields[this.start + STAT_FIELDS + 4]!;
  }

  set position(position: number) {
    this.fields[this.start + STAT_FIELDS + 4] = position;
  }

  get namedByPath(): boolean {
    return this.fields[this.start + STAT_FIELDS + 5] === 1;
  }

  get deleted(): boolean {
    return this.fields[this.start + STAT_FIELDS + 6] === 1;
  }
}

export function readRows([numbers, text]: RawTable): Row[] {
  const fields = new Float64Array(numbers);
  const rows: Row[] = [];
  for (let start = 0, textStart = 0; start < fields.length; start += ROW_FIELDS) {
    const row = new Row(fields, start, text, textStart);
    textStart += row.name.length + row.fdinfo.length;
    rows.push(row);
  }
  return rows;
}
