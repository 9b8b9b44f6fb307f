/** Waiting until a function's opens have happened, and its closes too. */
import { nextTick, pauseFor } from '../core/scheduler';

/** How long background requests are waited for. One may never end, such as a read of a FIFO. */
const MOST_BUSY_MS = 1000;
const LONGEST_PAUSE_MS = 16;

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
      await pauseFor(1);
      await nextTick();
    }
    const leaks = findLeaks();
    if (leaks.length === 0 || waitedMs >= settleMs) return leaks;
    const pauseMs = Math.min(waitedMs + 1, LONGEST_PAUSE_MS, settleMs - waitedMs);
    await pauseFor(pauseMs);
    waitedMs += pauseMs;
  }
}
