/**
 * Finds the descriptors that Node opened at start-up.
 *
 * Node makes three event loops before any JavaScript runs, and the kernel gives each part the
 * lowest free number. So the parts stand in a fixed order, and what lies between them was there
 * first. Inherited pipes, eventfds and epolls can fit the order too, so every reading is listed,
 * and evidence then removes readings. What the remaining ones disagree on is a tie.
 */
import type { LoopSnapshot, SnapshotRow } from './snapshot';
import {
  type Candidates,
  findCandidates,
  type Part,
  type Role,
  watchedByRunning,
} from './loop-parts';

export interface Startup {
  runtime: Set<number>;
  tied: Set<number>;
  /** Start-up's last descriptor, or the lowest that might be. */
  watermark: number;
}

interface Slot {
  role: Role;
  inMainLoop: boolean;
}

/** One guess at which descriptors are Node's: a part for each slot. */
type Reading = Part[];

const LOOPS = [0, 1, 2];
/** The main loop comes last, except under `--prof`, for which Node configures it before all else. */
const MAIN_LOOP_PLACES = [2, 0];
/**
 * The search gives up after this, so that a table full of look-alikes gets no answer, not a slow
 * one.
 */
const MOST_STEPS = 200_000;

/**
 * libuv gives each loop up to two io_urings, by version and kernel. The first also makes the signal
 * lock.
 */
function slotsWith(rings: number, mainLoop: number): Slot[] {
  return LOOPS.flatMap((loop) => {
    const roles: Role[] = ['poller', ...Array<Role>(rings).fill('ring')];
    if (loop === 0) roles.push('lock');
    roles.push('signal', 'wakeup');
    return roles.map((role) => ({ role, inMainLoop: loop === mainLoop }));
  });
}

function isSameFile(a: SnapshotRow, b: SnapshotRow): boolean {
  const sameInode = a.ino === b.ino && a.dev === b.dev;
  return sameInode && a.kind === b.kind && a.mode?.access === b.mode?.access;
}

/** The present rows that were already open when the addon was loaded, as they were then. */
export function survivors(
  rows: readonly SnapshotRow[],
  firstRows: readonly SnapshotRow[],
): Map<number, SnapshotRow> {
  const found = new Map<number, SnapshotRow>();
  let at = 0;
  for (const first of firstRows) {
    while (at < rows.length && rows[at]!.fd < first.fd) at++;
    const now = rows[at];
    if (now?.fd !== first.fd) continue;
    if (now.errno < 0 || isSameFile(first, now)) found.set(first.fd, first);
  }
  return found;
}

/** The main loop's descriptors, when the question is asked on its thread. */
export function mainLoopOf({ inside }: LoopSnapshot): number[] | undefined {
  if (!inside?.mainThread) return undefined;
  return inside.held.filter(({ use }) => use === 'loop').map(({ fd }) => fd);
}

function listReadings(slots: Slot[], candidates: Candidates, snapshot: LoopSnapshot): Reading[] {
  const readings: Reading[] = [];
  let steps = 0;
  let ceiling = Infinity;
  const mainLoop = mainLoopOf(snapshot);

  function fits(
    { role, inMainLoop }: Slot,
    { row, last }: Part,
    watched: ReadonlySet<number>,
  ): boolean {
    // Without the main loop to go by, inherited parts could pass for a whole loop, and hide a real
    // one.
    if (!mainLoop && snapshot.ask.sharedWithParent(row)) return false;
    if (role === 'ring' || role === 'lock') return true;
    const inRightLoop = (fd: number): boolean => mainLoop!.includes(fd) === inMainLoop;
    if (mainLoop && !(inRightLoop(row.fd) && inRightLoop(last))) return false;
    return role === 'poller' || watched.size === 0 || watched.has(row.fd);
  }

  function extend(reading: Reading, after: number, watched: ReadonlySet<number>): void {
    const slot = slots[reading.length];
    if (!slot) {
      readings.push(reading);
      // The next signal pipe after a complete reading is a worker's, so no reading may reach it.
      const nextSignal = candidates.signal.find(({ row }) => row.fd > after);
      ceiling = Math.min(ceiling, nextSignal?.row.fd ?? Infinity);
      return;
    }
    for (const part of candidates[slot.role]) {
      if (part.row.fd >= ceiling || ++steps > MOST_STEPS) return;
      if (part.row.fd <= after || !fits(slot, part, watched)) continue;
      const startsLoop = slot.role === 'poller';
      const next = startsLoop ? watchedByRunning(part.row, candidates, snapshot) : watched;
      extend([...reading, part], part.last, next);
    }
  }

  extend([], 2, new Set());
  return steps > MOST_STEPS ? [] : readings.filter((reading) => reading.at(-1)!.last < ceiling);
}

function narrow(
  readings: Reading[],
  slots: Slot[],
  { platform, ask }: LoopSnapshot,
  isAnnounced: (fd: number) => boolean,
): Reading[] {
  const rowsOf = (reading: Reading, role: Role): SnapshotRow[] =>
    reading.filter((_, at) => slots[at]!.role === role).map(({ row }) => row);
  const keepBest = (score: (reading: Reading) => number | boolean): void => {
    if (readings.length < 2) return;
    const scores = readings.map((reading) => Number(score(reading)));
    const best = scores.reduce((a, b) => Math.max(a, b));
    readings = readings.filter((_, at) => scores[at] === best);
  };
  const firstPipes = (reading: Reading): [lock: SnapshotRow, signal: SnapshotRow] => [
    rowsOf(reading, 'lock')[0]!,
    rowsOf(reading, 'signal')[0]!,
  ];

  // A running loop watches its own parts.
  keepBest(
    (reading) => rowsOf(reading, 'poller').filter((row) => ask.watchedBy(row).length > 0).length,
  );
  // Node did not make what its parent also holds.
  keepBest((reading) => !reading.some(({ row }) => ask.sharedWithParent(row)));
  // Node did not make what socket activation announces.
  keepBest((reading) => !reading.some(({ row }) => isAnnounced(row.fd)));
  // libuv's lock holds one byte, and its first loop's signal pipe none.
  keepBest((reading) => {
    const [lock, signal] = firstPipes(reading);
    return ask.queuedBytes(lock) === 1 && ask.queuedBytes(signal) === 0;
  });
  if (platform !== 'linux') return readings;

  // Node's pipes were made after any inherited ones, so prefer the newest. A read or write changes
  // a pipe's times, so skip this if one looks newer than the second loop's signal pipe.
  const ages = (reading: Reading): number[] => {
    const secondSignal = rowsOf(reading, 'signal')[1]!;
    return firstPipes(reading).map((pipe) => secondSignal.earliestMs - pipe.earliestMs);
  };
  if (readings.every((reading) => ages(reading).every((age) => age >= 0))) {
    keepBest((reading) => -ages(reading).reduce((a, b) => a + b));
  }
  // Pipes that are made one after the other mostly get consecutive inode numbers.
  keepBest((reading) => {
    const [lock, signal] = firstPipes(reading);
    return Number(signal.ino) - Number(lock.ino) === 1;
  });
  return readings;
}

function agreeOn(readings: Reading[]): Startup {
  const startup: Startup = { runtime: new Set(), tied: new Set(), watermark: Infinity };
  const votes = new Map<number, number>();
  for (const reading of readings) {
    startup.watermark = Math.min(startup.watermark, reading.at(-1)!.last);
    const numbers = new Set(reading.flatMap(({ row, last }) => [row.fd, last]));
    for (const fd of numbers) votes.set(fd, (votes.get(fd) ?? 0) + 1);
  }
  for (const [fd, count] of votes) {
    if (count === readings.length) startup.runtime.add(fd);
    else startup.tied.add(fd);
  }
  return startup;
}

/** `undefined` if `rows` do not show Node's start-up. `isAnnounced` is for socket activation. */
export function findStartup(
  rows: readonly SnapshotRow[],
  snapshot: LoopSnapshot,
  isAnnounced: (fd: number) => boolean = () => false,
): Startup | undefined {
  const candidates = findCandidates(rows, snapshot);
  for (const rings of [2, 1, 0]) {
    if (candidates.ring.length < rings * LOOPS.length) continue;
    for (const mainLoop of MAIN_LOOP_PLACES) {
      const slots = slotsWith(rings, mainLoop);
      const readings = narrow(
        listReadings(slots, candidates, snapshot),
        slots,
        snapshot,
        isAnnounced,
      );
      if (readings.length > 0) return agreeOn(readings);
    }
  }
  return undefined;
}
