/** Leaks as they are first seen, before it is known what becomes of them. */
import type { Arrival } from './arrival';
import type { Run } from './run';

const MOST_SIGHTINGS = 100;

export class Sightings {
  readonly #seen = new Set<string>();
  readonly #untold: string[] = [];

  exec(arrivals: Arrival[], sender: Run, receiver: Run): void {
    for (const { descriptor, how, from, pattern, rank } of arrivals) {
      // One that is allowed has no rank.
      const isNew = how === 'leaked' && from?.arrival.how !== 'leaked' && rank > 0;
      if (!isNew || this.#seen.size > MOST_SIGHTINGS) continue;
      const key = `${sender.identity} ${pattern} ${rank}`;
      if (this.#seen.has(key)) continue;
      this.#seen.add(key);
      this.#untold.push(
        this.#seen.size > MOST_SIGHTINGS
          ? 'the report will have the rest'
          : `${sender.name} (${sender.pid}) let descriptor ${descriptor.fd} (${descriptor.target}) through to ${receiver.name}`,
      );
    }
  }

  /** Each in words, and only once. */
  take(): string[] {
    return this.#untold.splice(0);
  }
}
