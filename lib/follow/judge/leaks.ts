/** The distinct leaks, each of which may cross any number of `exec`s. */
import { HIGHEST_IN_A_SHELL } from '../../audit/rules/advice';
import type { ProcessDescriptor } from '../../process/listed';
import { languageOf } from '../../process/program/identity';
import { isNodesChannel } from './announced';
import { type Arrival, isConnection } from './arrival';
import type { Run } from './run';
import type { Receipt } from './receipts';
import type { Step } from './steps';

/** Why a leak may be harmless, while no receiver outlives the command. */
export type Excuse = 'copy-of-stdio' | 'process-substitution';

export interface LeakStep extends Step {
  /** Whether its sender is the leak's source. */
  isFirst: boolean;
  /** The step on its way that has the source for its sender. */
  first: Step;
  /** Whether the source was passing it on to a user, and this way ended before that user did. */
  isPassing: boolean;
}

export interface ExecLeak {
  /** The program that first let it through. A leak stays that one's, however far it goes. */
  source: Run;
  /** As it first crossed. */
  descriptor: ProcessDescriptor;
  /** The numbers that it had in its source. */
  numbers: Set<number>;
  excuse: Excuse | undefined;
  steps: LeakStep[];
}

/** Whether it is left behind in a program that has no use for it, and makes someone wait. */
export function hangs({ receipt }: Step): boolean {
  return receipt.hang !== undefined && !receipt.reachedUser && !receipt.arrival.intent;
}

/** How it left its source. The first is that of `descriptor`. */
export function firstArrivals({ steps }: Pick<ExecLeak, 'steps'>): Arrival[] {
  return steps.filter(({ isFirst }) => isFirst).map(({ receipt }) => receipt.arrival);
}

function excuseFor({ arrival, sender }: Receipt): Excuse | undefined {
  const { descriptor, copyOfStdio } = arrival;
  if (copyOfStdio) return 'copy-of-stdio';
  // A shell keeps its own descriptors above those that a script can name.
  const isHighPipe = descriptor.kind === 'pipe' && descriptor.fd > HIGHEST_IN_A_SHELL;
  const isShells = !sender.isCaller && languageOf(sender.program) === 'shell';
  return isHighPipe && isShells ? 'process-substitution' : undefined;
}

/** Whether any row of the table can give a finding for it. */
function isSuspect(step: Step, isInLeak: boolean, isStrict: boolean): boolean {
  const { receipt, how } = step;
  if (receipt.isStdio) return receipt.reachedUser === false;
  if (receipt.arrival.isAllowed || receipt.arrival.isKnown) return false;
  if (isStrict) return !isNodesChannel(receipt.receiver.environment, receipt.arrival.descriptor);
  return how === 'leaked' || (how === 're-exec' && isInLeak) || hangs(step);
}

class LeakList {
  readonly all: ExecLeak[] = [];
  readonly #byKey = new Map<string, ExecLeak>();

  /** One program's leaks are the same if they are of one file, or of alike ones at one number. */
  add(receipt: Receipt): ExecLeak {
    const { sender: source, arrival } = receipt;
    const { descriptor, pattern } = arrival;
    const excuse = excuseFor(receipt);
    const whose = `${source.identity} ${excuse} ${receipt.isStdio}`;
    // A server's connections come at whichever number is free.
    const number = isConnection(descriptor) ? '' : descriptor.fd;
    const byPattern = `${whose} ${number} ${descriptor.kind} ${pattern}`;
    const byFile = `${whose} ${descriptor.kind} ${receipt.file}`;
    let leak = this.#byKey.get(byFile) ?? this.#byKey.get(byPattern);
    if (!leak) {
      leak = { source, descriptor, numbers: new Set(), excuse, steps: [] };
      this.all.push(leak);
      this.#byKey.set(byFile, leak).set(byPattern, leak);
    }
    leak.numbers.add(descriptor.fd);
    return leak;
  }
}

/** `steps` are in order, so that each comes after its `previous`. */
export function toLeaks(steps: Step[], isStrict: boolean): ExecLeak[] {
  const leaks = new LeakList();
  const known = new Map<Step | undefined, { leak: ExecLeak; first: Step; isPassing: boolean }>();
  for (const step of steps) {
    const { receipt, previous } = step;
    const earlier = known.get(previous);
    if (!isSuspect(step, earlier !== undefined, isStrict)) continue;
    const leak = earlier?.leak ?? leaks.add(receipt);
    const isPassing =
      earlier?.isPassing ?? (previous?.isCarrier === true && receipt.wasGoneBeforeUser);
    const first = earlier?.first ?? step;
    leak.steps.push({ ...step, isFirst: !earlier, first, isPassing });
    known.set(step, { leak, first, isPassing });
  }
  return leaks.all;
}
