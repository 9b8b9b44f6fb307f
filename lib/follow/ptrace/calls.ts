/** Which numbers the addon watches in each process, and for how many system calls. */
import { binding } from '../../core/addon/binding';
import { type CallEvent, EFFECTS } from '../judge/events';

/** A process stops twice for each call. */
const STOPS_AFTER_EXEC = 2 * 10_000;
/** A child gets what its parent has left, but at least enough to reach its `exec`. */
const LEAST_STOPS_AFTER_FORK = 2 * 100;

function watchFromNow(pid: number, numbers: number[], stops: number): void {
  binding.setBudget(pid, numbers.length > 0 ? stops : 0);
  for (const fd of numbers) binding.watch(pid, fd, 1);
}

export function watchAfterExec(pid: number, numbers: number[]): void {
  watchFromNow(pid, numbers, STOPS_AFTER_EXEC);
}

export function watchAfterFork(pid: number, parent: number, numbers: number[]): void {
  watchFromNow(pid, numbers, Math.max(binding.getBudget(parent), LEAST_STOPS_AFTER_FORK));
}

export function setWatched(pid: number, fd: number, isWatched: boolean): void {
  binding.watch(pid, fd, isWatched ? 1 : 0);
}

export function stopWatching(pid: number): void {
  binding.setBudget(pid, 0);
}

/** What the call that `pid` is stopped at does to its watched numbers. */
export function takeCalls(pid: number): CallEvent[] {
  const numbers = new Float64Array(binding.takeTouches());
  const calls: CallEvent[] = [];
  for (let at = 0; at < numbers.length; at += 3) {
    const effect = EFFECTS[numbers[at]!]!;
    calls.push({ type: 'call', pid, effect, fd: numbers[at + 1]!, copy: numbers[at + 2]! });
  }
  return calls;
}
