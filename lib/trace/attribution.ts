/** Matches the ledger's claims to the kernel's table, which is the truth. */
import { binding } from '../core/addon/binding';
import { readFdinfo } from '../core/kernel/procfs';
import type { Kind } from '../core/kernel/stat';
import { printable } from '../core/escape';
import type { FileId, Ledger, NumberOpening, OwnerOpening } from './ledger';

interface TableRow extends Partial<FileId> {
  fd: number;
  kind: Kind;
  path: string | null;
  target: string;
}

export interface Traced<Row> {
  row: Row;
  opening: NumberOpening | OwnerOpening;
  /** The object that holds it, if it is no bare number. */
  owner?: object;
}

export interface Attribution<Row> {
  traced: Traced<Row>[];
  untraced: Row[];
}

const keyOf = ({ dev, ino }: Partial<FileId>): string => `${dev}:${ino}`;

/** All of a thread's watchers share one descriptor: its loop's inotify, or else its poller. */
function carrierOfWatches<Row extends TableRow>(rows: readonly Row[]): Row | undefined {
  const [poller] = new Float64Array(binding.loopDescriptors());
  const inotifies = rows.filter(({ kind }) => kind === 'inotify');
  if (inotifies.length <= 1) return inotifies[0] ?? rows.find(({ fd }) => fd === poller);
  const polled = poller === undefined ? [] : readFdinfo(0, poller).watched;
  // A loop that has only just made its own does not poll it yet.
  return inotifies.find(({ fd }) => polled.includes(fd)) ?? inotifies.at(-1);
}

/**
 * Finds the rows that were opened after the serial `since`. A `Dir` does not tell its number, so
 * it takes the first free row for its directory.
 */
export function attribute<Row extends TableRow>(
  ledger: Ledger,
  rows: readonly Row[],
  since = 0,
): Attribution<Row> {
  const free = new Map(rows.map((row) => [row.fd, row]));
  const traced: Traced<Row>[] = [];
  const claim = (row: Row | undefined, opening: Traced<Row>['opening'], owner?: object): void => {
    if (row && free.delete(row.fd)) traced.push({ row, opening, owner });
  };
  const live = [...ledger.owners].flatMap((opening) => {
    const owner = opening.owner.deref();
    return owner && opening.serial > since ? [{ opening, owner, hold: opening.hold }] : [];
  });

  for (const { opening, owner, hold } of live) {
    if (hold.type === 'descriptor') claim(free.get(hold.fdOf(owner)), opening, owner);
  }
  for (const row of rows) {
    const opening = ledger.numbers[row.fd];
    if (opening && opening.serial > since && keyOf(row) === keyOf(opening)) claim(row, opening);
  }

  const directories = new Map<string, Row[]>();
  for (const row of free.values()) {
    if (row.kind !== 'directory') continue;
    const same = directories.get(keyOf(row)) ?? [];
    same.push(row);
    directories.set(keyOf(row), same);
  }
  let carrier: Row | undefined;
  for (const { opening, owner, hold } of live) {
    if (hold.type === 'directory') claim(directories.get(keyOf(hold.id))?.shift(), opening, owner);
    if (hold.type !== 'watch') continue;
    carrier ??= carrierOfWatches(rows);
    if (!carrier) continue;
    free.delete(carrier.fd);
    const row = { ...carrier, path: hold.path, target: `watch of ${printable(hold.path)}` };
    traced.push({ row, opening, owner });
  }
  return { traced: traced.sort((a, b) => a.row.fd - b.row.fd), untraced: [...free.values()] };
}
