/** Which numbers the addon watches in each process, and for how many system calls. */
import { binding } from '../../core/addon/binding';
import type { CallEvent } from '../judge/events';

/** In the order of `Effect` in native/follow.h. */
const EFFECTS = [
  'use',
  'query',
  'close',
  'copy',
  'make',
  'clear-cloexec',
  'close-range',
  'fork-entry',
  'fork-exit',
] as const;

/** A process stops twice for each call. */
const STOPS_AFTER_EXEC = 2 * 10_000;
/** A child gets what its parent has left, but at least enough to reach its `exec`. */
const LEAST_STOPS_AFTER_FORK = 2 * 100;

/** A call that gives a process a new descriptor, or is about to clear one's close-on-exec flag. */
export interface NewNumber {
  type: 'new';
  effect: 'make' | 'clear-cloexec';
  fd: number;
}

/** With `--stacks`: any numbers are closed, or a call that copies the table begins or returns. */
export interface TableCall {
  type: 'table';
  effect: 'close-range' | 'fork-entry' | 'fork-exit';
  first: number;
  last: number;
}

type Call = CallEvent | NewNumber | TableCall;

function watchFromNow(pid: number, numbers: number[], stops: number): void {
  binding.setBudget(pid, stops);
  for (const fd of numbers) binding.watch(pid, fd, 1);
}

export function watchAfterExec(pid: number, numbers: number[]): void {
  watchFromNow(pid, numbers, numbers.length > 0 ? STOPS_AFTER_EXEC : 0);
}

/** With `tellsNew`, each `NewNumber` is told too. */
export function watchAfterFork(
  pid: number,
  parent: number,
  numbers: number[],
  tellsNew: boolean,
): void {
  // A process that has forked is no longer a new child.
  binding.watchNew(parent, 0);
  if (numbers.length === 0 && !tellsNew) return;
  const inherited = numbers.length > 0 ? binding.getBudget(parent) : 0;
  watchFromNow(pid, numbers, Math.max(inherited, LEAST_STOPS_AFTER_FORK));
  binding.watchNew(pid, tellsNew ? 1 : 0);
}

export function setWatched(pid: number, fd: number, isWatched: boolean): void {
  binding.watch(pid, fd, isWatched ? 1 : 0);
}

export function stopWatching(pid: number): void {
  binding.setBudget(pid, 0);
}

/** What the call that `pid` is stopped at does to its watched numbers. */
export function takeCalls(pid: number): Call[] {
  const numbers = new Float64Array(binding.takeTouches());
  const calls: Call[] = [];
  for (let at = 0; at < numbers.length; at += 3) {
    const effect = EFFECTS[numbers[at]!]!;
    const fd = numbers[at + 1]!;
    const other = numbers[at + 2]!;
    if (effect === 'make' || effect === 'clear-cloexec') calls.push({ type: 'new', effect, fd });
    else if (effect === 'close-range' || effect === 'fork-entry' || effect === 'fork-exit')
      calls.push({ type: 'table', effect, first: fd, last: other });
    else calls.push({ type: 'call', pid, effect, fd, copy: other });
  }
  return calls;
}
