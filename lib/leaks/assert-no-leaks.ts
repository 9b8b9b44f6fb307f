/** `assertNoLeaks` and `trackLeaks`, and their options. */
import { wrongType, wrongValue } from '../core/errors';
import {
  INT32_MAX,
  isThenable,
  requireFunction,
  requireInteger,
  requireOptions,
} from '../core/validate';
import { compareListings } from './compare';
import type { Leak } from './leak';
import { LeakCheck } from './leak-check';
import { list } from '../audit/list';
import { checkPolicy, PolicyProblem } from '../policy/check';
import { type DescriptorPattern, matches } from '../policy/matcher';
import { requireOrigins } from '../process/table/table';

export type { Leak };

const DEFAULT_SETTLE_MS = 100;

/** Picks leaks that do not count: a function, or a pattern as in a policy. */
export type LeakFilter = ((leak: Leak) => boolean | undefined) | DescriptorPattern;

/** Options of `assertNoLeaks` and `trackLeaks`. */
export interface LeakOptions {
  ignore?: LeakFilter | readonly LeakFilter[] | undefined;
  /** How long descriptors get to close, once background requests have ended. Defaults to 100. */
  settleMs?: number | undefined;
}

/** What `trackLeaks` returns. */
export interface LeakTracker {
  /**
   * Ends the tracking, and so may be called once.
   * @throws `ERR_FDMODE_LEAK`, with `leaks`, as a rejection.
   */
  check(this: void): Promise<void>;
}

function toPredicate(filter: LeakFilter): (leak: Leak) => boolean | undefined {
  if (typeof filter === 'function') return filter;
  if (typeof filter !== 'object' || filter === null) {
    const expected = "a function, a pattern such as { path: '**/*.log' }, or an array of those";
    throw wrongType('options.ignore', expected, filter);
  }
  try {
    const matcher = checkPolicy({ allow: [filter] }).allow[0]!;
    return (descriptor) => matches(matcher, { descriptor, name: undefined });
  } catch (error) {
    if (!(error instanceof PolicyProblem)) throw error;
    const keys = error.place.slice(2);
    throw wrongValue(`${['options.ignore', ...keys].join('.')} ${error.message}`);
  }
}

function startCheck(options: LeakOptions): LeakCheck {
  const { ignore = [], settleMs = DEFAULT_SETTLE_MS } = requireOptions(options, [
    'ignore',
    'settleMs',
  ]);
  requireInteger('options.settleMs', settleMs, 0, INT32_MAX);
  const filters = [ignore].flat().map(toPredicate);
  requireOrigins();
  return new LeakCheck({
    list: () => list(),
    openedBetween: (before, after) => compareListings(before, after).opened,
    isIgnored: (leak) => filters.some((filter) => filter(leak)),
    settleMs,
  });
}

function finishSynchronously(check: LeakCheck): void {
  const isIncomplete = check.hasDeferredOpens;
  check.finishNow();
  if (!isIncomplete) return;
  process.emitWarning(
    'assertNoLeaks could not judge a stream, socket or file that was still opening when the ' +
      'function returned. Make the function async, and await assertNoLeaks.',
    { code: 'FDMODE_LEAK_CHECK_INCOMPLETE' },
  );
}

async function finishAfter(result: PromiseLike<unknown>, check: LeakCheck): Promise<unknown> {
  let value: unknown;
  try {
    value = await result;
  } catch (error) {
    check.abandon();
    throw error;
  }
  await check.finish();
  return value;
}

/**
 * Runs `fn`, sync or async, and returns its result. It traces meanwhile, so that each leak has the
 * stack that opened it. What Node opens for itself does not count; what other code opens does.
 *
 * After an async function it waits up to a second for the file operations, lookups, connects and
 * workers that began meanwhile, and then for `settleMs`. A dropped `FileHandle` or `Dir` is kept
 * from the garbage collector, and for good once it has been reported.
 * - It follows the last 100 steps across ticks, and 5,000 to 10,000 promises in one turn. Beyond
 *   that, a stack may have only a library's frames.
 * - One request with a new agent looks `pooled`. To catch an agent for each request, make two
 *   requests to one server.
 * - An unread `fetch` body leaks only while it is incomplete, so test with a large one.
 * - There is no line for a connection to a server that was listening before, for the `Dir` of an
 *   `opendir` that was imported by name earlier, or for files under `--permission`.
 * @throws `ERR_FDMODE_LEAK`, with `leaks`, if descriptors or watchers were left open.
 */
export function assertNoLeaks<T>(fn: () => PromiseLike<T>, options?: LeakOptions): Promise<T>;
export function assertNoLeaks<T>(fn: () => T, options?: LeakOptions): T;
export function assertNoLeaks(fn: () => unknown, options: LeakOptions = {}): unknown {
  requireFunction('fn', fn);
  const check = startCheck(options);
  let result: unknown;
  try {
    result = fn();
    if (isThenable(result)) return finishAfter(result, check);
  } catch (error) {
    check.abandon();
    throw error;
  }
  finishSynchronously(check);
  return result;
}

/** `assertNoLeaks` in two halves: call this in `beforeEach`, and await `check()` in `afterEach`. */
export function trackLeaks(options: LeakOptions = {}): LeakTracker {
  let pending: LeakCheck | undefined = startCheck(options);
  return {
    async check() {
      const check = pending;
      pending = undefined;
      if (!check) throw wrongValue('check() ends the tracking; call trackLeaks() for each check');
      await check.finish();
    },
  };
}
