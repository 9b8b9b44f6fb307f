/** Matches the ledger's claims to the kernel's table, which is the truth. */
import { binding } from '../core/addon/binding';
import { printable } from '../core/escape';
import { groupBy } from '../core/group-by';
import type { Kind } from '../core/kernel/stat';
import type { Mode } from '../core/mode';
import { readFdinfo } from '../core/procfs/fdinfo';
import type { FileId, Ledger, NumberOpening, OwnerOpening } from './ledger';

interface TableRow extends Partial<FileId> {
  fd: number;
  kind: Kind;
  mode: Mode | null;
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

/** Node makes this many event loops as it starts, and they have the lowest numbers. */
const STARTUP_LOOPS = 3;

/** Which of an event loop's descriptors a row could be. */
function loopPartOf({ fd, kind, mode }: TableRow): string | undefined {
  if (kind === 'pipe') return fd > 2 && mode?.nonblock ? `pipe ${mode.access}` : undefined;
  return ['epoll', 'kqueue', 'eventfd', 'io_uring'].includes(kind) ? kind : undefined;
}

/**
 * Finds the rows that were opened after the serial `since`. A `Dir` and a `Worker` do not tell
 * their numbers, so each takes free rows of the right kind, and those that are `fresh` first.
 */
export function attribute<Row extends TableRow>(
  ledger: Ledger,
  rows: readonly Row[],
  since = 0,
  fresh: ReadonlySet<Row> = new Set(),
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

  for (const type of ['request', 'descriptor', 'bound'] as const) {
    // HTTP/2 and pipelining put several requests on one socket, and the latest is blamed.
    for (const { opening, owner, hold } of type === 'request' ? [...live].reverse() : live) {
      if (hold.type === type) claim(free.get(hold.fdOf(owner)), opening, owner);
    }
  }
  for (const row of rows) {
    const opening = ledger.numbers[row.fd];
    if (opening && opening.serial > since && keyOf(row) === keyOf(opening)) claim(row, opening);
  }

  const freshFirst = (some: Row[]): Row[] =>
    some.sort((a, b) => Number(fresh.has(b)) - Number(fresh.has(a)));
  const freeDirectories = [...free.values()].filter(({ kind }) => kind === 'directory');
  const directories = groupBy(freshFirst(freeDirectories), keyOf);
  const freeLoopParts = [...free.values()].filter(loopPartOf);
  const loopParts = [...groupBy(freeLoopParts, loopPartOf).values()].map((alike) =>
    freshFirst(alike.slice(STARTUP_LOOPS).reverse()),
  );
  let carrier: Row | undefined;
  for (const { opening, owner, hold } of live) {
    if (hold.type === 'directory') claim(directories.get(keyOf(hold.id))?.shift(), opening, owner);
    if (hold.type === 'worker' && !hold.isOver(owner)) {
      for (const row of loopParts.map((alike) => alike.shift())) {
        claim(row && { ...row, target: 'event loop of a Worker' }, opening, owner);
      }
    }
    if (hold.type !== 'watch') continue;
    carrier ??= carrierOfWatches(rows);
    if (!carrier) continue;
    free.delete(carrier.fd);
    const row = { ...carrier, path: hold.path, target: `watch of ${printable(hold.path)}` };
    traced.push({ row, opening, owner });
  }
  return { traced: traced.sort((a, b) => a.row.fd - b.row.fd), untraced: [...free.values()] };
}
