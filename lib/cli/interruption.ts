/** Lets a command that runs for a while finish its report at Ctrl-C. */

/** A signal that is aborted at the first SIGINT or SIGTERM. */
export function untilInterrupted(): AbortSignal {
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop.abort());
  return stop.signal;
}
