/** Compares two listings of one process. */
import { wrongType } from '../core/errors';
import type { AnyListed, ListedDescriptor } from '../process/listed';

/** How one listing differs from an earlier one. */
export interface Diff<Before = ListedDescriptor, After = Before> {
  opened: After[];
  closed: Before[];
  /** The same open file, with other flags or another name. Offsets and sizes do not count. */
  changed: { fd: number; before: Before; after: After }[];
}

function byNumber<Row extends AnyListed>(name: string, rows: readonly Row[]): Map<number, Row> {
  const isRow = (row: Row | undefined): boolean =>
    typeof row?.fd === 'number' && typeof row.kind === 'string';
  if (!Array.isArray(rows) || rows.findIndex((row: Row) => !isRow(row)) >= 0) {
    throw wrongType(name, 'the result of list()', rows);
  }
  return new Map(rows.map((row: Row) => [row.fd, row]));
}

// An open file's access cannot change, so other access means that it was opened again.
function isSameFile(a: AnyListed, b: AnyListed | undefined): boolean {
  return (
    a.kind === b?.kind && a.dev === b.dev && a.ino === b.ino && a.mode?.access === b.mode?.access
  );
}

function hasChanged(a: AnyListed, b: AnyListed): boolean {
  const bothLocated = a.path !== undefined && b.path !== undefined;
  const renamed = bothLocated && (a.path !== b.path || a.deleted !== b.deleted);
  return renamed || a.mode?.names.join() !== b.mode?.names.join() || a.cloexec !== b.cloexec;
}

export function compareListings<Before extends AnyListed, After extends AnyListed>(
  before: readonly Before[],
  after: readonly After[],
): Diff<Before, After> {
  const earlier = byNumber('before', before);
  const later = byNumber('after', after);
  return {
    opened: after.filter((row) => !isSameFile(row, earlier.get(row.fd))),
    closed: before.filter((row) => !isSameFile(row, later.get(row.fd))),
    changed: after.flatMap((row) => {
      const old = earlier.get(row.fd);
      return old && isSameFile(old, row) && hasChanged(old, row)
        ? [{ fd: row.fd, before: old, after: row }]
        : [];
    }),
  };
}
