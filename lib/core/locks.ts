/** Whole-file locks: `flock(2)`, or `LockFileEx` on Windows. */
import { Locking } from './addon/types';
import { binding } from './addon/binding';
import { checked, errnoNamed, namedError } from './errors';
import { identityOf, isStillOpenOn } from './kernel/identity';
import { descriptorOf, type HandleLike, stateOf } from './objects/resolve';
import { cachedStat } from './kernel/stat';
import { checkSignal, requireBoolean, requireOptions } from './validate';

/** Options of `tryLock`. */
export interface TryLockOptions {
  /** Takes a lock that other shared locks may join. Defaults to `false`. */
  shared?: boolean | undefined;
}

/** Options of `lock` and `withLock`. */
export interface LockOptions extends TryLockOptions {
  /** Ends the wait with an `AbortError`. */
  signal?: AbortSignal | undefined;
}

const LONGEST_PAUSE_MS = 50;

function lockingOf({ shared = false }: TryLockOptions): number {
  return requireBoolean('options.shared', shared) ? Locking.shared : Locking.exclusive;
}

/** The objects that hold a lock, by descriptor. One that was collected would close its file. */
const lockHolders = new Map<number, object>();

function flock(fd: number, locking: number): boolean {
  const result = binding.lock(fd, locking);
  const refused = result < 0 && result === errnoNamed('EAGAIN');
  if (!refused) checked(result, 'flock', fd);
  // macOS would keep a shared lock, so two holders that both wanted more would wait for ever.
  if (refused && locking === Locking.exclusive) binding.lock(fd, Locking.unlock);
  if (refused || locking === Locking.unlock) lockHolders.delete(fd);
  return !refused;
}

function attempt(handle: HandleLike, locking: number): boolean {
  const fd = descriptorOf(handle, 'flock');
  // What a Handle has written belongs under the old lock, and what it has read ahead is stale.
  stateOf(handle).flush?.();
  if (!flock(fd, locking)) return false;
  if (typeof handle === 'object') lockHolders.set(fd, handle);
  return true;
}

/** Rejects with an `AbortError` at the signal. Not `setTimeout`, which fake timers would stop. */
export function pause(ms: number, signal: AbortSignal | undefined): Promise<void> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- too slow to load for all
  const { scheduler } = require('node:timers/promises') as typeof import('node:timers/promises');
  return scheduler.wait(ms, { signal });
}

/**
 * Takes a lock on the whole file unless another holds one, and says whether it did. The lock
 * belongs to the open file: duplicates share it, and it ends when the last of them is closed.
 *
 * A `Handle` or `FileHandle` that holds a lock is not garbage-collected. Locking a handle again
 * replaces its lock.
 */
export function tryLock(handle: HandleLike, options: TryLockOptions = {}): boolean {
  return attempt(handle, lockingOf(requireOptions(options, ['shared'])));
}

/**
 * Waits for a lock on the whole file. It tries at growing intervals, since a thread that waited in
 * `flock` could be neither aborted nor left behind at exit. For a file that may be replaced or
 * deleted meanwhile, use `withLock`.
 *
 * A waiter keeps its process alive, and never delays `process.exit()`. On NFS, an exclusive lock
 * needs a file that is open for writing, and other machines see it unless the mount has
 * `local_lock`.
 * @throws `EBADF` if the handle is closed meanwhile.
 */
export async function lock(handle: HandleLike, options: LockOptions = {}): Promise<void> {
  const { signal } = requireOptions(options, ['shared', 'signal']);
  const locking = lockingOf(options);
  checkSignal(signal);
  if (!signal?.aborted && attempt(handle, locking)) return;

  const file = identityOf(cachedStat(descriptorOf(handle, 'flock')));
  for (let longest = 1; ; longest = Math.min(longest * 2, LONGEST_PAUSE_MS)) {
    // Waiters that woke together would get one turn between them for each pause.
    await pause(Math.ceil((longest * (1 + Math.random())) / 2), signal);
    const fd = descriptorOf(handle, 'flock');
    if (!isStillOpenOn(fd, file, identityOf(cachedStat(fd)))) {
      throw namedError('EBADF', 'flock', {}, 'the descriptor was closed, and its number reused');
    }
    if (attempt(handle, locking)) return;
  }
}

/**
 * Releases the open file's lock, if it has one. A `Handle` is flushed first, and the lock is
 * released even if that throws.
 */
export function unlock(handle: HandleLike): void {
  const fd = descriptorOf(handle, 'flock');
  try {
    stateOf(handle).flush?.();
  } finally {
    flock(fd, Locking.unlock);
  }
}
