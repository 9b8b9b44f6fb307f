/** Waiting until a function's opens have happened, and its closes too. */
import { scheduler } from 'node:timers/promises';
import type { Ledger } from '../trace/ledger';

/** How long background requests are waited for. One may never end, such as a read of a FIFO. */
const MOST_BUSY_MS = 1000;
const LONGEST_PAUSE_MS = 16;

// Fake timers leave the scheduler alone, or replace these only after this has loaded.
const pause = scheduler.wait.bind(scheduler);
const nextTick = scheduler.yield.bind(scheduler);

/** This thread's file operations, name lookups, connects and writes that are under way. */
export function activeRequests(ledger: Ledger): object[] {
  const requests = (process as { _getActiveRequests?(): object[] })._getActiveRequests?.() ?? [];
  return [...requests, ...ledger.jobs];
}

/**
 * Looks for leaks until there are none, or `settleMs` have passed. It does not look while
 * `isBusy`, since any request may lead to an open or a close.
 * Pauses are added up, not timed, so a busy machine gets longer and a fake clock is no harm.
 */
export async function settle<Leak>(
  findLeaks: () => Leak[],
  isBusy: () => boolean,
  settleMs: number,
): Promise<Leak[]> {
  let busyMs = 0;
  let waitedMs = 0;
  for (;;) {
    await nextTick();
    for (; busyMs < MOST_BUSY_MS && isBusy(); busyMs++) {
      await pause(1);
      await nextTick();
    }
    const leaks = findLeaks();
    if (leaks.length === 0 || waitedMs >= settleMs) return leaks;
    const pauseMs = Math.min(waitedMs + 1, LONGEST_PAUSE_MS, settleMs - waitedMs);
    await pause(pauseMs);
    waitedMs += pauseMs;
  }
}
