/** Waits that a test's fake timers do not stop: they leave these alone, or replace them later. */
import { scheduler } from 'node:timers/promises';

export const nextTick = scheduler.yield.bind(scheduler);
export const pauseFor = scheduler.wait.bind(scheduler);
