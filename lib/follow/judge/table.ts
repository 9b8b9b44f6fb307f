/**
 * The table of docs/follow.md, in which the first row that fits decides. Rows 1 and 5 give no
 * finding, so leaks.ts has left out what they fit. growth.ts holds row 4, which is of no one
 * descriptor.
 */
import type { Severity } from '../../policy/rule-names';
import { type ExecLeak, firstArrivals, hangs, type LeakStep } from './leaks';

export type Reason =
  | 'strict'
  | 'hang'
  | 'closed'
  | 'passing'
  | 'own-lock'
  | 'excused'
  | 'outlived'
  | 'probably-meant'
  | 'uncertain'
  | 'leaked';

export interface Ruling {
  reason: Reason;
  severity: Severity;
  /** The steps that it rests on. */
  steps: LeakStep[];
}

export function rule(leak: ExecLeak, isStrict: boolean): Ruling {
  // Row 2.
  if (isStrict) return { reason: 'strict', severity: 'error', steps: leak.steps };
  // Row 3.
  const hanging = leak.steps.filter(hangs);
  if (hanging.length > 0) {
    const isKnown = hanging.some(
      ({ receipt, how }) => receipt.reachedUser === false || how === 'leaked',
    );
    return { reason: 'hang', severity: isKnown ? 'error' : 'warning', steps: hanging };
  }
  return fromRow6(leak);
}

/** What it would be if nothing hung. */
export function fromRow6(leak: ExecLeak): Ruling {
  const { steps } = leak;
  // Row 6.
  if (steps.every(({ receipt }) => receipt.wasClosed))
    return { reason: 'closed', severity: 'info', steps };
  // Row 7. The way to the user is `handed`, and so in no leak. These are the others that it
  // reached.
  const lasting = steps.filter(({ isPassing }) => !isPassing);
  if (lasting.every(({ receipt }) => receipt.wasClosed))
    return { reason: 'passing', severity: 'info', steps };
  return { ...fromRow8(leak, lasting), steps: lasting };
}

/** `steps` leaves out those that an earlier row has found harmless. */
function fromRow8(leak: ExecLeak, steps: LeakStep[]): Omit<Ruling, 'steps'> {
  const first = firstArrivals({ steps });
  const kept = steps.map(({ receipt }) => receipt).filter(({ wasClosed }) => !wasClosed);

  // Row 8.
  if (first.every(({ isOwnLock }) => isOwnLock)) return { reason: 'own-lock', severity: 'info' };
  // Row 9.
  if (leak.excuse && kept.some(({ outlivedCommand }) => outlivedCommand)) {
    return { reason: 'outlived', severity: 'error' };
  }
  if (leak.excuse) return { reason: 'excused', severity: 'info' };
  // Row 10.
  const mayBeMeant = first.every(
    ({ senderHasOtherEnd, isInOption }) => senderHasOtherEnd || isInOption,
  );
  if (mayBeMeant && kept.every(({ used }) => used)) {
    return { reason: 'probably-meant', severity: 'warning' };
  }
  // Row 11.
  if (first.some(({ isCertain }) => isCertain)) return { reason: 'leaked', severity: 'error' };
  return { reason: 'uncertain', severity: 'warning' };
}
