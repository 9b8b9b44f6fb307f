/** What to do about each ruling: where to mend the leak, and whether to offer `--allow`. */
import { groupBy } from '../../core/group-by';
import { isEnv, languageOf } from '../../process/program/identity';
import { cureFor } from './cures';
import { type ExecLeak, hangs, type LeakStep } from './leaks';
import type { Receipt } from './receipts';
import type { Step } from './steps';
import { fromRow6, type Ruling } from './table';

/** Nobody edits `setsid` or `nohup`, so go back past programs that only passed it on. */
export function stepToMend(hanging: Step): Step {
  let step = hanging;
  while (step.previous?.receipt.used === false) {
    const { program } = step.receipt.sender;
    if (languageOf(program) && !isEnv(program)) break;
    step = step.previous;
  }
  return step;
}

const cureAtSource = (steps: LeakStep[]): string => cureFor(steps.filter(({ isFirst }) => isFirst));

function cureOfHang(leak: ExecLeak, { steps }: Ruling): string {
  const way = new Set<Receipt>();
  for (const hanging of steps) {
    for (let step: Step | undefined = hanging; step && !way.has(step.receipt); step = step.previous)
      way.add(step.receipt);
  }
  // Where it is an error in other programs too, the one cure must serve for them all.
  const otherwise = fromRow6(leak);
  const isLeaked = leak.steps[0]!.how === 'leaked' && otherwise.reason === 'leaked';
  const reachedOthers = otherwise.steps.some(({ receipt }) => !way.has(receipt));
  if (isLeaked && reachedOthers) return cureAtSource(otherwise.steps);
  // Mending the first on a way mends those after it.
  const firsts = steps.filter(({ previous }) => !previous || !hangs(previous));
  const places = groupBy(firsts.map(stepToMend), ({ receipt }) => receipt.sender.identity);
  return [...places.values()].map(cureFor).join('. ');
}

export function adviceFor(leak: ExecLeak, ruling: Ruling): string {
  const { reason, steps } = ruling;
  const allow = `--allow ${[...leak.numbers].join(',')}`;
  const ifMeant = `If it is meant to be passed, give ${allow}`;
  if (reason === 'hang') return cureOfHang(leak, ruling);
  if (reason === 'strict' || reason === 'probably-meant') return ifMeant;
  if (reason === 'own-lock') return `None is needed if so, and ${allow} ends this note`;

  const cure = cureAtSource(steps);
  if (steps.some(({ receipt }) => receipt.used)) {
    return `${ifMeant}, since a receiver used it. If not, ${cure[0]!.toLowerCase()}${cure.slice(1)}`;
  }
  // Allowing these would also hide a daemon that keeps the descriptor, and makes its caller hang.
  const mayHideHang = reason === 'excused' || reason === 'outlived' || reason === 'passing';
  return mayHideHang ? cure : `${cure}. ${ifMeant}`;
}
