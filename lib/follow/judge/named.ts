/** What a policy allows to cross, and what it requires of a command. */
import type { CheckedPolicy } from '../../policy/check';
import {
  type Candidate,
  hasPartialPath,
  type Matcher,
  matches,
  namesProgram,
} from '../../policy/matcher';
import { activationName } from './announced';
import type { ExecEvent, Survivor } from './events';

type Described = Pick<Survivor, 'descriptor' | 'paired' | 'peerMayHaveName'>;

export function toCandidate(
  event: ExecEvent,
  { descriptor, paired, peerMayHaveName }: Described,
): Candidate {
  return {
    descriptor,
    name: descriptor.fd > 2 ? activationName(event, descriptor.fd) : undefined,
    isPaired: () => paired,
    peerMayHaveName: () => peerMayHaveName === true,
    ephemeralPorts: () => event.ephemeralPorts,
  };
}

/** Nothing has close-on-exec just after an `exec`. An audit sees it once the program has set it. */
function atExec(entry: Matcher): Matcher {
  return { ...entry, cloexec: undefined };
}

/** Socket activation gives a name only to the first program, so a number stands in for it later. */
function atAnyExec(entry: Matcher): Matcher {
  return entry.fd === undefined ? atExec(entry) : { ...atExec(entry), name: undefined };
}

export class Named {
  readonly #unmet: Set<Matcher>;
  readonly #allowing: Matcher[];
  /** The entries whose path is not whole, until they match all the same. */
  readonly #partial: Set<Matcher>;

  constructor(policy: CheckedPolicy | undefined) {
    const { allow = [], require = [] } = policy ?? {};
    const anywhere = allow.filter((entry) => !namesProgram(entry));
    this.#unmet = new Set(require);
    this.#allowing = [...anywhere, ...require.map(atAnyExec)];
    this.#partial = new Set([...anywhere, ...require].filter(hasPartialPath));
  }

  get unmet(): Matcher[] {
    return [...this.#unmet];
  }

  get partial(): Matcher[] {
    return [...this.#partial];
  }

  allows(event: ExecEvent, survivor: Survivor): boolean {
    if (this.#allowing.length === 0) return false;
    const candidate = toCandidate(event, survivor);
    return this.#allowing.some((entry) => matches(entry, candidate));
  }

  /** Any crossing meets a requirement, and so does the stdio of the command itself. */
  exec(event: ExecEvent, isCommand: boolean): void {
    const stdio = (isCommand ? (event.stdio ?? []) : []).flatMap((descriptor) =>
      descriptor ? [{ descriptor }] : [],
    );
    for (const entries of [this.#unmet, this.#partial]) {
      for (const entry of entries) {
        const meets = (one: Described): boolean => matches(atExec(entry), toCandidate(event, one));
        if (stdio.some(meets) || event.survivors?.some(meets)) entries.delete(entry);
      }
    }
  }
}
