/** Detached processes that failed. No parent waits for them, so nothing else would say so. */
import type { ExitEvent } from './events';
import { A_MOMENT_MS, type LeftBehind } from './left-behind';
import type { Failure } from './verdict';

export class Failures {
  readonly #first = new Map<string, Failure>();
  /** By its parent, a child that may have failed before that parent had got to its own exit. */
  readonly #early = new Map<number, { failure: Failure; time: number }>();

  get all(): Failure[] {
    return [...this.#first.values()];
  }

  /** Call it while `family` still has the process. */
  see(event: ExitEvent & { time: number }, name: string, family: LeftBehind): void {
    const { pid, status = 0, signal, time } = event;
    const child = this.#early.get(pid);
    this.#early.delete(pid);
    if (status === 0) {
      if (child && time - child.time < A_MOMENT_MS) this.#add(child.failure);
      return;
    }
    const failure = { pid, name, status, signal };
    const parent = family.parentOf(pid);
    if (family.isOrphan(pid)) this.#add(failure);
    else if (parent && event.mayHaveDetached) this.#early.set(parent, { failure, time });
  }

  #add(failure: Failure): void {
    const key = `${failure.name} ${failure.status}`;
    if (!this.#first.has(key)) this.#first.set(key, failure);
  }
}
