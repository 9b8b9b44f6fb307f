/** Blocking reads and writes that work on non-blocking descriptors too. */
import fs = require('node:fs');
import { binding } from '../addon/binding';
import { codeOf } from '../errors';

// Short waits, so that a worker can be terminated while it waits.
export const POLL_MS = 500;
const PAUSE_MS = 5;

/** Blocks this thread. */
export function sleep(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** Waits a while after `EAGAIN` if asked to, returns after `EINTR`, and throws anything else. */
function recover(error: unknown, fd: number, forWriting: 0 | 1, wait: boolean): void {
  const code = codeOf(error);
  if (code === 'EINTR') return;
  if (code !== 'EAGAIN' || !wait) throw Object.assign(error as Error, { fd });
  const events = binding.poll(fd, forWriting, POLL_MS);
  // Windows cannot poll.
  if (events < 0) sleep(PAUSE_MS);
}

/** Reads at least one byte at the kernel's offset, or returns 0 at the end. */
export function readSome(
  fd: number,
  buffer: Uint8Array,
  offset: number,
  length: number,
  wait: boolean,
): number {
  for (;;) {
    try {
      return fs.readSync(fd, buffer, offset, length, null);
    } catch (error) {
      // Windows reports the end of a pipe as an error.
      if (codeOf(error) === 'EOF') return 0;
      recover(error, fd, 0, wait);
    }
  }
}

/** Writes as many bytes as the kernel takes, and returns how many. */
export function writeSome(
  fd: number,
  buffer: Uint8Array,
  offset: number,
  length: number,
  wait: boolean,
): number {
  for (;;) {
    try {
      return fs.writeSync(fd, buffer, offset, Math.min(length, 1 << 30));
    } catch (error) {
      recover(error, fd, 1, wait);
    }
  }
}

/** Writes all of a message, without Node's stdio streams. */
export function writeText(fd: number, text: string): void {
  const bytes = Buffer.from(text);
  for (let done = 0; done < bytes.length;) {
    done += writeSome(fd, bytes, done, bytes.length - done, true);
  }
}

/** Told that `fd` is about to refer to another file. What it returns is called if that worked. */
type RedirectListener = (fd: number) => () => void;

let redirectListener: RedirectListener | undefined;

export function onRedirect(listener: RedirectListener): void {
  redirectListener = listener;
}

/** Runs `redirect`, which points `fd` at another file on purpose, so that its handles follow. */
export function redirecting<T>(fd: number, redirect: () => T): T {
  const follow = redirectListener?.(fd);
  const result = redirect();
  follow?.();
  return result;
}
