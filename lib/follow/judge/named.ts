/** What a policy allows to cross, and what it requires of a command. */
import { printableJson } from '../../core/escape';
import type { CheckedPolicy } from '../../policy/check';
import { type Candidate, type Matcher, matches } from '../../policy/matcher';
import { activationName } from './announced';
import type { ExecEvent, Survivor } from './events';
import type { FollowFinding } from './verdict';

type Described = Pick<Survivor, 'descriptor' | 'paired' | 'peerMayHaveName'>;

function toCandidate(
  event: ExecEvent,
  { descriptor, paired, peerMayHaveName }: Described,
): Candidate {
  return {
    descriptor,
    name: descriptor.fd > 2 ? activationName(event, descriptor.fd) : undefined,
    isPaired: () => paired,
    peerMayHaveName: () => peerMayHaveName === true,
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

  constructor(policy: CheckedPolicy | undefined) {
    this.#unmet = new Set(policy?.require);
    this.#allowing = policy ? [...policy.allow, ...policy.require.map(atAnyExec)] : [];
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
    for (const entry of this.#unmet) {
      const meets = (one: Described): boolean => matches(atExec(entry), toCandidate(event, one));
      if (stdio.some(meets) || event.survivors?.some(meets)) this.#unmet.delete(entry);
    }
  }

  get missing(): FollowFinding[] {
    return [...this.#unmet].map((entry) => ({
      rule: 'missing',
      severity: 'error',
      fd: entry.fd ?? null,
      message: `The policy requires ${printableJson(entry)}, but no program was started with such a descriptor`,
      fix: 'Pass it when starting the command. npm, npx and sudo drop descriptors',
    }));
  }
}
