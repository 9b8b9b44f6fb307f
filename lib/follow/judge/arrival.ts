/** How a descriptor got into a new program: all that can be told at the `exec`. */
import type { DescriptorPattern } from '../../policy/matcher';
import { fileOf, isListener, type ProcessDescriptor } from '../../process/listed';
import { type Announcement, announcementFinder, numbersInOptions } from './announced';
import type { ExecEvent, Stack, Survivor } from './events';
import type { Excess } from './known';
import type { Named } from './named';
import type { Process } from './process';
import type { Receipt } from './receipts';
import type { How } from './verdict';

export interface Arrival extends Omit<Survivor, 'paired' | 'peerMayHaveName'> {
  /** The JSON of a policy's pattern for it, which leaves out what differs each time. */
  pattern: string;
  /** A `leaked` one may yet turn out to be `handed`, if the sender only passed it on. */
  how: How;
  /** The receipt under which the sender held it. */
  from: Receipt | undefined;
  /** Whether it was put in place for this very program, was named to it, or is its own. */
  intent?: 'handed' | 'named' | 'own';
  /** Whether it stays `handed` if the receiver goes straight to `exec`. */
  isMeant: boolean;
  /** Whether the policy names it wherever it crosses. */
  isAllowed: boolean;
  /** Whether an entry with `from` or `to` allows this crossing, or an earlier one. */
  isKnown: boolean;
  /** The `max` that a new entry would need, to allow it and the alike ones before it. */
  rank: number;
  excess?: Excess;
  /** False where the child's table at its birth could not be read. */
  isCertain: boolean;
  /** Whether the sender took a lock on it and went straight to `exec`. */
  isOwnLock: boolean;
  senderHasOtherEnd: boolean;
  /** Whether an option of the receiver has its number for a value. */
  isInOption: boolean;
  /** That of its `opening`, once the following has ended. */
  stack?: Stack;
}

/** What is known of an `exec` and of one descriptor, beyond the two themselves. */
interface Circumstances {
  pattern: string;
  announcement?: Announcement;
  isAllowed?: boolean;
  isReExec?: boolean;
  isInOption?: boolean;
}

export function isConnection(descriptor: ProcessDescriptor): boolean {
  return descriptor.kind === 'socket' && descriptor.socket.connected === true;
}

/** Whether a new child gave it that number, or cleared its close-on-exec flag. */
function wasPutInPlace({ isNew, birth }: Process, descriptor: ProcessDescriptor): boolean {
  const inheritable = isNew && birth?.inheritable;
  return inheritable ? inheritable[descriptor.fd] !== fileOf(descriptor) : false;
}

function toArrival(survivor: Survivor, before: Process, circumstances: Circumstances): Arrival {
  const { pattern, announcement, isAllowed = false, isReExec, isInOption = false } = circumstances;
  const { descriptor, locks, otherEnd } = survivor;
  const { run: sender } = before;
  const from = before.heldAt(descriptor.fd, fileOf(descriptor));
  const isPutInPlace = wasPutInPlace(before, descriptor);
  // What was meant for a launcher such as `nice` is meant for the program that it becomes.
  const isLaunched = from?.arrival.isMeant === true && !sender.hasForked;

  let how: How = 'leaked';
  if (announcement && (announcement !== 'old-variable' || isPutInPlace)) how = 'announced';
  else if (isReExec) how = 're-exec';
  else if (isPutInPlace || isLaunched) how = 'handed';

  let intent: Arrival['intent'];
  if (isPutInPlace || (isLaunched && from.arrival.intent === 'handed')) intent = 'handed';
  else if (announcement === 'argument' || announcement === 'activation') intent = 'named';
  else if (isReExec) intent = from ? from.arrival.intent : 'own';

  return {
    descriptor,
    locks,
    otherEnd,
    copyOfStdio: survivor.copyOfStdio,
    opening: survivor.opening,
    hasCrossedBefore: survivor.hasCrossedBefore,
    pattern,
    how,
    from,
    intent,
    isMeant: how === 're-exec' ? from?.arrival.isMeant === true : how !== 'leaked',
    isAllowed,
    isKnown: false,
    rank: 0,
    isInOption,
    isCertain: !before.isNew || before.birth?.inheritable !== null,
    isOwnLock: locks.length > 0 && !from && !sender.hasForked && !sender.isCaller,
    senderHasOtherEnd:
      otherEnd !== undefined && before.pid !== sender.pid && before.hadAtBirth(otherEnd),
  };
}

/** Those above 2. `before` is the process as it was before the `exec`. */
export function toArrivals(
  event: ExecEvent,
  before: Process,
  isReExec: boolean,
  named: Named,
  patternOf: (survivor: Survivor) => DescriptorPattern,
): Arrival[] {
  if (!event.survivors?.length) return [];
  const announcementOf = announcementFinder(event, before.run.environment);
  const inOptions = new Set(numbersInOptions(event));
  return event.survivors.map((survivor) =>
    toArrival(survivor, before, {
      pattern: JSON.stringify(patternOf(survivor)),
      announcement: announcementOf(survivor.descriptor),
      isAllowed: named.allows(event, survivor),
      isInOption: inOptions.has(survivor.descriptor.fd),
      isReExec,
    }),
  );
}

/** Whether the sender had it at that number itself, and did not put it there for this program. */
function wasSendersStdio(descriptor: ProcessDescriptor, { pid, run, birth }: Process): boolean {
  const { fd } = descriptor;
  if (pid !== run.pid && birth?.inheritable) return birth.inheritable[fd] === fileOf(descriptor);
  const started = run.stdio[fd];
  return Boolean(started && fileOf(started) === fileOf(descriptor));
}

/** The listeners that the sender had as stdio, and let through. */
export function toListenerArrivals({ stdio = [] }: ExecEvent, before: Process): Arrival[] {
  return stdio.flatMap((descriptor) => {
    if (!descriptor || !isListener(descriptor) || !wasSendersStdio(descriptor, before)) return [];
    const listener = { descriptor, locks: [], copyOfStdio: false };
    return [toArrival(listener, before, { pattern: descriptor.target })];
  });
}
