/** A child that waits before its `exec`, so that its parent can get ready. */
import { binding } from '../../core/addon/binding';
import { pipe } from '../../core/controls';
import { systemError } from '../../core/errors';
import { writeText } from '../../core/kernel/io';

export interface WaitingChild {
  pid: number;
  /** `variable` is a NAME=VALUE for its environment, or empty. */
  proceed(this: void, variable: string): void;
}

/**
 * `words` are as for the addon's `exec`. If that fails, the child exits with the error number. If
 * this process exits first, so does the child.
 */
export function forkWaiting(words: string, { newSession }: { newSession: boolean }): WaitingChild {
  const { read, write } = pipe();
  const pid = binding.forkAndExec(words, read, write, Number(newSession));
  if (pid < 0) throw systemError(pid, 'fork');
  const proceed = (variable: string): void => {
    writeText(write, `${variable}\0`);
    // Only now, so that the write succeeds even if the child was killed.
    binding.close(read);
    binding.close(write);
  };
  return { pid, proceed };
}
