/** Follows each descriptor from program to program, once all is known, and settles its `how`. */
import type { Crossing, How } from './verdict';
import { anyOf, type Receipt } from './receipts';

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

export function toCrossings(steps: Step[]): Crossing[] {
  const crossings = new Map<string, Crossing>();
  for (const { receipt, how } of steps) {
    if (receipt.isStdio) continue;
    const { arrival, sender, receiver, count, used } = receipt;
    const key = `${how} ${receipt.route}`;
    const known = crossings.get(key);
    if (known) {
      known.count += count;
      known.used = anyOf([known.used, used]);
      continue;
    }
    const { descriptor } = arrival;
    const parties = { from: sender.party, to: receiver.party };
    const names: Crossing['names'] = [sender.name, receiver.name];
    crossings.set(key, { fd: descriptor.fd, descriptor, how, count, used, ...parties, names });
  }
  return [...crossings.values()];
}
