/** Changes a descriptor's flags, and makes new descriptors. */
import { binding } from './addon/binding';
import { checked, systemError } from './errors';
import { redirecting } from './kernel/io';
import { constants } from './mode';
import { descriptorOf, type HandleLike, stateOf } from './objects/resolve';
import { requireAdoptableDescriptors } from './addon/runtime';
import { INT32_MAX, requireBoolean, requireInteger, requireOptions } from './validate';

function setStatusFlag(handle: HandleLike, flag: number, on: boolean): boolean {
  const fd = descriptorOf(handle, 'fcntl');
  requireBoolean('on', on);
  const flags = checked(binding.getFlags(fd), 'fcntl', fd);
  const was = (flags & flag) !== 0;
  if (was !== on) checked(binding.setFlags(fd, flags ^ flag), 'fcntl(F_SETFL)', fd);
  return was;
}

/**
 * Sets or clears `O_NONBLOCK`, and returns the earlier value. Every duplicate of the descriptor,
 * in every process, shares the flag.
 *
 * Node undoes a change to stdio when it exits.
 */
export function setNonblocking(handle: HandleLike, on = true): boolean {
  return setStatusFlag(handle, constants.O_NONBLOCK, on);
}

/** Sets or clears `O_APPEND`, which duplicates share, and returns the earlier value. */
export function setAppend(handle: HandleLike, on = true): boolean {
  return setStatusFlag(handle, constants.O_APPEND, on);
}

/** Sets or clears close-on-exec on this one descriptor, and returns the earlier value. */
export function setCloexec(handle: HandleLike, on = true): boolean {
  const fd = descriptorOf(handle, 'fcntl');
  requireBoolean('on', on);
  const was = checked(binding.getCloexec(fd), 'fcntl', fd) === 1;
  if (was !== on) checked(binding.setCloexec(fd, +on), 'fcntl', fd);
  return was;
}

/** Options of `dup`. */
export interface DupOptions {
  /** The number to use, closing whatever has it. By default, the lowest free one. */
  to?: number | undefined;
  /** Defaults to `true`. */
  cloexec?: boolean | undefined;
}

/**
 * A new descriptor for the same open file, sharing its offset and flags. The caller closes it. With
 * `to`, a `Handle` that writes to either number is flushed first.
 *
 * Output that the old file refuses goes to the new file. A `process.stdout` that already writes to
 * a terminal has its own copy of descriptor 1, and is not redirected. In a worker, `fs.closeSync`
 * warns about the result, since `fs` did not open it.
 */
export function dup(handle: HandleLike, options: DupOptions = {}): number {
  const fd = descriptorOf(handle, 'dup');
  const { to, cloexec = true } = requireOptions(options, ['to', 'cloexec']);
  requireBoolean('options.cloexec', cloexec);
  requireAdoptableDescriptors('dup');
  if (to === undefined) return checked(binding.dup(fd, -1, +cloexec), 'dup', fd);
  if (requireInteger('options.to', to, 0, INT32_MAX) !== fd) {
    // Its earlier output must come before what is now written to `to`.
    const source = stateOf(handle);
    if (source.writable) source.flush?.();
    return redirecting(to, () => checked(binding.dup(fd, to, +cloexec), 'dup2', fd));
  }
  setCloexec(fd, cloexec);
  return fd;
}

/** Options of `pipe`. */
export interface PipeOptions {
  /** Makes both ends non-blocking. Defaults to `false`. */
  nonblock?: boolean | undefined;
  /** Defaults to `true`. */
  cloexec?: boolean | undefined;
}

/**
 * A real anonymous pipe, where `child_process` makes socket pairs. The caller closes both ends.
 *
 * In a worker, `fs.closeSync` warns about these ends, so use `Handle.pipe()` there.
 */
export function pipe(options: PipeOptions = {}): { read: number; write: number } {
  const { nonblock = false, cloexec = true } = requireOptions(options, ['nonblock', 'cloexec']);
  requireBoolean('options.nonblock', nonblock);
  requireBoolean('options.cloexec', cloexec);
  return makePipe(+nonblock, +cloexec, 0);
}

/** A pipe for this thread's own use, which is closed if the thread is terminated. */
export function pipeForThread(): { read: number; write: number } {
  return makePipe(0, 1, 1);
}

/** The same for a duplicate. */
export function dupForThread(fd: number): number {
  requireAdoptableDescriptors('dup');
  return checked(binding.dup(fd, -1, 1, 1), 'dup', fd);
}

function makePipe(
  nonblock: number,
  cloexec: number,
  closeAtThreadEnd: number,
): ReturnType<typeof pipe> {
  requireAdoptableDescriptors('pipe');
  const ends = new Float64Array(2);
  const result = binding.pipe(nonblock, cloexec, ends, closeAtThreadEnd);
  if (result < 0) throw systemError(result, 'pipe');
  return { read: ends[0]!, write: ends[1]! };
}
