/** What the descriptors of a libuv event loop look like, on Linux and on macOS. */
import type { Kind } from '../kernel/stat';
import { isNullDevice } from '../kernel/devices';
import type { LoopSnapshot, SnapshotRow } from './snapshot';

/** A poller is an epoll or a kqueue. `lock` and `signal` are pipes. */
export type Role = 'poller' | 'ring' | 'lock' | 'signal' | 'wakeup';

/** One descriptor, or the two ends of a pipe. */
export interface Part {
  row: SnapshotRow;
  /** The write end's number, or else the row's own. */
  last: number;
}

/** For each role, the parts that could have it, by rising number. */
export type Candidates = Record<Role, Part[]>;

/** Without procfs, an epoll, an eventfd and an io_uring are of kind `unknown`. */
const LINUX_KINDS: ReadonlySet<Kind> = new Set(['pipe', 'epoll', 'eventfd', 'io_uring', 'unknown']);
const DARWIN_KINDS: ReadonlySet<Kind> = new Set(['pipe', 'kqueue', 'char-device', 'directory']);

/** A pipe's write end is among the next few, unless more than this were inherited between them. */
const MOST_WRITE_ENDS = 8;

/**
 * On macOS, libuv reserves a number for its wake-up by opening /dev/null (1.49, 1.50) or `/`
 * (later).
 */
function isPlaceholder(row: SnapshotRow, { platform, ask }: LoopSnapshot): boolean {
  if (row.mode?.access !== 'rdonly') return false;
  return isNullDevice(row, platform) || (row.kind === 'directory' && ask.pathOf(row) === '/');
}

/** The same as `mayBeLoopPart`, as far as a kind alone tells. */
export function mayBeLoopKind(kind: Kind, platform: string): boolean {
  return (platform === 'darwin' ? DARWIN_KINDS : LINUX_KINDS).has(kind);
}

export function mayBeLoopPart(row: SnapshotRow, snapshot: LoopSnapshot): boolean {
  if (snapshot.platform !== 'darwin') return LINUX_KINDS.has(row.kind);
  return row.kind === 'pipe' || row.kind === 'kqueue' || isPlaceholder(row, snapshot);
}

function pipesByInode(ends: SnapshotRow[]): Part[] {
  const pipes: Part[] = [];
  const readers = new Map<string, SnapshotRow>();
  const paired = new Set<SnapshotRow>();
  for (const end of ends) {
    const reader = readers.get(end.ino);
    if (!reader && end.mode!.access === 'rdonly') readers.set(end.ino, end);
    if (!reader || paired.has(reader) || end.mode!.access !== 'wronly') continue;
    paired.add(reader);
    pipes.push({ row: reader, last: end.fd });
  }
  return pipes.sort((a, b) => a.row.fd - b.row.fd);
}

/** On macOS each end has an inode of its own, so any later write end may be the one. */
function pipesByPlace(ends: SnapshotRow[]): Part[] {
  const writers = ends.filter(({ mode }) => mode!.access === 'wronly');
  const pipes: Part[] = [];
  let writersPassed = 0;
  for (const row of ends) {
    if (row.mode!.access === 'wronly') writersPassed++;
    if (row.mode!.access !== 'rdonly') continue;
    const next = writers.slice(writersPassed, writersPassed + MOST_WRITE_ENDS);
    for (const { fd } of next) pipes.push({ row, last: fd });
  }
  return pipes;
}

export function findCandidates(rows: readonly SnapshotRow[], snapshot: LoopSnapshot): Candidates {
  const usable = rows.filter(
    (row) => row.fd > 2 && row.cloexec === 1 && row.errno === 0 && mayBeLoopPart(row, snapshot),
  );
  const singles = (test: (row: SnapshotRow) => boolean): Part[] =>
    usable.filter(test).map((row) => ({ row, last: row.fd }));
  const pipeEnds = (nonblock: boolean): SnapshotRow[] =>
    usable.filter(({ kind, mode }) => kind === 'pipe' && mode?.nonblock === nonblock);

  if (snapshot.platform === 'darwin') {
    const signal = pipesByPlace(pipeEnds(true));
    // Before libuv 1.49, the wake-up is a second pipe.
    const wakeup = [...signal, ...singles((row) => isPlaceholder(row, snapshot))];
    return {
      poller: singles(({ kind }) => kind === 'kqueue'),
      ring: [],
      lock: pipesByPlace(pipeEnds(false)),
      signal,
      wakeup: wakeup.sort((a, b) => a.row.fd - b.row.fd),
    };
  }

  // Without procfs every anonymous inode is of unknown kind, and only its flags tell what it is.
  const kindsAreKnown = snapshot.rows.some(({ kind }) => kind === 'epoll');
  const anonymous = (wanted: Kind, nonblock: boolean): Part[] =>
    singles(({ kind, mode }) => {
      const fits = kind === (kindsAreKnown ? wanted : 'unknown');
      return fits && mode?.access === 'rdwr' && mode.nonblock === nonblock;
    });
  return {
    poller: anonymous('epoll', false),
    ring: anonymous('io_uring', false),
    lock: pipesByInode(pipeEnds(false)),
    signal: pipesByInode(pipeEnds(true)),
    wakeup: anonymous('eventfd', true),
  };
}

/**
 * What a poller watches because its loop has run; empty if it has not, or that cannot be seen.
 * A ring does not count: libuv registers it as it makes the loop.
 */
export function watchedByRunning(
  poller: SnapshotRow,
  { ring }: Candidates,
  { ask }: LoopSnapshot,
): ReadonlySet<number> {
  const watched = new Set(ask.watchedBy(poller));
  for (const { row } of ring) watched.delete(row.fd);
  return watched;
}

/** The descriptors of loops that were made after start-up, as for workers and the inspector. */
export interface LaterLoops {
  claimed: Set<number>;
  /** Those of a running loop that watches no other pipe which could be its signal pipe. */
  proven: Set<number>;
}

export function findLaterLoops(rows: readonly SnapshotRow[], snapshot: LoopSnapshot): LaterLoops {
  const claimed = new Set<number>();
  const proven = new Set<number>();
  if (!rows.some(({ kind }) => kind === 'epoll' || kind === 'kqueue' || kind === 'unknown')) {
    return { claimed, proven };
  }
  const candidates = findCandidates(rows, snapshot);
  const loops = candidates.poller.map(({ row }) => ({
    fd: row.fd,
    watched: watchedByRunning(row, candidates, snapshot),
  }));
  // A running loop watches its own parts. One that is still starting takes the next ones left.
  loops.sort((a, b) => Number(a.watched.size === 0) - Number(b.watched.size === 0));
  for (const { fd, watched } of loops) {
    const pick = (role: Role, taken?: Part): Part | undefined => {
      const free = candidates[role].filter(({ row, last }) => {
        const used = claimed.has(row.fd) || claimed.has(last);
        return !used && row !== taken?.row && last !== taken?.last;
      });
      if (watched.size === 0) return free.find(({ row }) => row.fd > fd);
      const own = free.filter(({ row }) => watched.has(row.fd));
      return own.find(({ row }) => row.fd > fd) ?? own[0];
    };
    const signal = pick('signal');
    const wakeup = pick('wakeup', signal);
    if (!signal || !wakeup) continue;
    const parts = [fd, signal.row.fd, signal.last, wakeup.row.fd, wakeup.last];
    // libuv makes the signal pipe after the poller, and before the wake-up.
    const between = candidates.signal.filter(
      ({ row, last }) => watched.has(row.fd) && row.fd > fd && last < wakeup.row.fd,
    );
    for (const part of parts) claimed.add(part);
    if (between.length !== 1 || between[0] !== signal) continue;
    const rings = candidates.ring.filter(({ row }) => row.fd > fd && row.fd < signal.row.fd);
    for (const part of [...parts, ...rings.map(({ row }) => row.fd)]) proven.add(part);
  }
  return { claimed, proven };
}
