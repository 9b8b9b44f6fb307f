/** What `--stacks` adds to the findings. */
import type { Arrival } from './arrival';
import type { Opening, StacksEvent } from './events';
import type { Judged } from './findings';
import type { Pile } from './growth';
import { type ExecLeak, firstArrivals } from './leaks';
import { type FollowFinding, OF_NO_DESCRIPTOR } from './verdict';

export class LeakStacks {
  readonly #arrivals: Arrival[];
  #withoutLibdw: string | undefined;

  constructor(leaks: ExecLeak[], piles: Pile[]) {
    this.#arrivals = [...leaks.flatMap(firstArrivals), ...piles.map(({ arrival }) => arrival)];
  }

  get openings(): Opening[] {
    return [...new Set(this.#arrivals.flatMap(({ opening }) => opening ?? []))];
  }

  get remarks(): FollowFinding[] {
    if (!this.#withoutLibdw) return [];
    const finding: FollowFinding = {
      rule: 'unknown-origin',
      severity: 'info',
      fd: null,
      message: `The calls have no stacks, since libdw could not be loaded (${this.#withoutLibdw})`,
      fix: 'Install libdw1 on Debian and Ubuntu, elfutils-libs on Fedora, or else elfutils',
      ...OF_NO_DESCRIPTOR,
    };
    return [finding];
  }

  see({ stacks, withoutLibdw }: StacksEvent): void {
    this.#withoutLibdw = withoutLibdw;
    for (const arrival of this.#arrivals) {
      if (arrival.opening) arrival.stack = stacks[arrival.opening.id];
    }
  }
}

export function assignOpenedAt(judged: Judged[]): void {
  for (const { finding, arrivals } of judged) {
    const { opening, stack } = arrivals?.[0] ?? {};
    finding.openedAt = opening ? { call: opening.call, frames: stack?.frames ?? [] } : null;
  }
}
