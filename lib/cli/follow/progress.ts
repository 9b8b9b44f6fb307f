/** What `follow --pid` tells a person at a terminal while it waits. */
import { cachedStat } from '../../core/kernel/stat';
import { TICK_MS } from '../../follow/follower';
import type { Sightings } from '../../follow/judge/sightings';
import { binding } from '../../core/addon/binding';
import { complain } from '../output';
import { isInForeground } from './signals';

/** A write that waits would hold up all that is traced: after Ctrl-S, or from a background job. */
const mayWrite = (): boolean => binding.poll(2, 1, 0) > 0 && isInForeground();

/** Returns a function that ends it. */
export function showProgress(pid: number, sightings: Sightings): () => void {
  if (cachedStat(2).kind !== 'tty') return () => {};
  const lines = [
    `attached to process ${pid}. Put it to work. Ctrl-C ends the following, and gives the report`,
  ];
  const tell = (): void => {
    lines.push(...sightings.take());
    while (lines.length > 0 && mayWrite()) complain(lines.shift());
  };
  tell();
  const timer = setInterval(tell, TICK_MS);
  return () => clearInterval(timer);
}
