/** Ends processes: first by asking, and then by force. */
import { setTimeout } from 'node:timers/promises';
import { trySignal } from './signals';

const KILL_AFTER_MS = 5000;
const POLL_MS = 10;

export interface Stopped {
  /** Those that outlasted SIGTERM. */
  killed: number[];
  /** Those that outlasted SIGKILL too, or may not be signalled. */
  survivors: number[];
}

/** `readRunning` is asked again and again, so that it can add what they start meanwhile. */
export async function stopAll(readRunning: () => number[]): Promise<Stopped> {
  let deadline = 0;
  async function waitForAll(meanwhile: (running: number[]) => number[]): Promise<number[]> {
    deadline = performance.now() + KILL_AFTER_MS;
    while (meanwhile(readRunning()).length > 0 && performance.now() < deadline)
      await setTimeout(POLL_MS);
    return readRunning();
  }

  const hurry = (): void => void (deadline = 0);
  process.once('SIGINT', hurry);
  // One that is stopped acts on SIGTERM only once it runs again.
  for (const pid of readRunning()) if (trySignal(pid, 'SIGTERM')) trySignal(pid, 'SIGCONT');
  const killed = await waitForAll((running) => running);
  process.off('SIGINT', hurry);
  const survivors = await waitForAll((running) =>
    running.filter((pid) => trySignal(pid, 'SIGKILL')),
  );
  return { killed, survivors };
}
