/** Follows each descriptor from program to program, once all is known, and settles its `how`. */
import { anyOf, type Receipt } from './receipts';
import type { Crossing, How } from './verdict';

/** One program's receipt of a descriptor, in the light of the programs before it. */
export interface Step {
  receipt: Receipt;
  /** The step by which the sender got it. */
  previous: Step | undefined;
  how: How;
  /** Whether the receiver was handed it and did not use it, and so may be passing it on. */
  isCarrier: boolean;
}

function toStep(receipt: Receipt, previous: Step | undefined): Step {
  let { how } = receipt.arrival;
  if (how === 'leaked' && previous?.isCarrier && receipt.reachedUser) how = 'handed';
  const { isAllowed, isKnown } = receipt.arrival;
  if (how !== 'announced' && (isAllowed || isKnown)) how = 'allowed';
  const wasHanded = how === 're-exec' ? previous?.isCarrier === true : how !== 'leaked';
  return { receipt, previous, how, isCarrier: wasHanded && receipt.used === false };
}

/** In the order in which they first happened. */
export function toSteps(first: Iterable<Receipt>): Step[] {
  const steps = [...first].map((receipt) => toStep(receipt, undefined));
  for (const step of steps) {
    for (const receipt of step.receipt.passedOn.values()) steps.push(toStep(receipt, step));
  }
  return steps.sort((a, b) => a.receipt.order - b.receipt.order);
}

/** Alike steps are one crossing, under this key. */
export const crossingKeyOf = ({ how, receipt }: Step): string => `${how} ${receipt.route}`;

export function toCrossings(steps: Step[]): Map<string, Crossing> {
  const crossings = new Map<string, Crossing>();
  for (const step of steps) {
    const { receipt, how } = step;
    if (receipt.isStdio) continue;
    const { arrival, sender, receiver, count, used } = receipt;
    const key = crossingKeyOf(step);
    const known = crossings.get(key);
    if (known) {
      known.count += count;
      known.used = anyOf([known.used, used]);
      continue;
    }
    const { descriptor } = arrival;
    const parties = { from: sender.party, to: receiver.party };
    crossings.set(key, { fd: descriptor.fd, descriptor, how, count, used, ...parties });
  }
  return crossings;
}
