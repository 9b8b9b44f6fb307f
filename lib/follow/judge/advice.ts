/** What to do about each ruling: where to mend the leak, and how to allow it. */
import { HIGHEST_IN_A_SHELL } from '../../audit/rules/advice';
import { groupBy } from '../../core/group-by';
import { isEnv, languageOf } from '../../process/program/identity';
import { cureFor } from './cures';
import { isEstablished } from './events';
import { type ExecLeak, hangs, type LeakStep } from './leaks';
import type { Receipt } from './receipts';
import type { Step } from './steps';
import { fromRow6, type Ruling } from './table';
import { isShell, listInWords } from './wording';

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

const cureAtSource = (steps: LeakStep[]): string[] =>
  cureFor(steps.filter(({ isFirst }) => isFirst));

const LEARN = '--learn FILE';
const byNumber = ({ numbers }: ExecLeak): string => `--allow ${[...numbers].join(',')}`;

/** Otherwise it has whichever number was free, and a new leak could take that. */
function hasFixedNumber({ source, descriptor, numbers, steps }: ExecLeak): boolean {
  if (isShell(source)) return [...numbers].every((fd) => fd <= HIGHEST_IN_A_SHELL);
  const { how, receipt } = steps[0]!;
  if (numbers.size > 1 || isEstablished(descriptor)) return false;
  // A receiver that used it knew the number. A launcher such as flock opens nothing before its lock.
  return how === 'handed' || receipt.reachedUser === true || receipt.arrival.locks.length > 0;
}

function allowOf(leak: ExecLeak): string {
  const isExcess = leak.steps[0]!.receipt.arrival.excess !== undefined;
  return hasFixedNumber(leak) && !isExcess ? `${byNumber(leak)} or ${LEARN}` : LEARN;
}

/** The receipts on the way from each place that is mended to what hangs. */
function curedOnTheWay(hanging: Step[], mended: Step[]): Set<Receipt> {
  const cured = new Set(mended.map(({ receipt }) => receipt));
  for (const last of hanging) {
    for (let step: Step | undefined = last; step && !cured.has(step.receipt); step = step.previous)
      cured.add(step.receipt);
  }
  return cured;
}

function cureOfHang(leak: ExecLeak, { steps }: Ruling): string[] {
  // Mending the first on a way mends those after it.
  const mended = steps.filter(({ previous }) => !previous || !hangs(previous)).map(stepToMend);
  const places = groupBy(mended, ({ receipt }) => receipt.sender.identity);
  const cure = [...places.values()].flatMap(cureFor);

  // Where it is an error in other programs too, the advice must serve for them all.
  const otherwise = fromRow6(leak);
  const isLeaked = leak.steps[0]!.how === 'leaked' && otherwise.reason === 'leaked';
  const cured = curedOnTheWay(steps, mended);
  const others = otherwise.steps.filter(({ receipt }) => !cured.has(receipt));
  if (!isLeaked || others.length === 0) return cure;
  const users = others.filter(({ receipt }) => receipt.used);
  if (users.length === 0) return cureAtSource(otherwise.steps);
  const names = listInWords(users.map(({ receipt }) => receipt.receiver.name));
  return [...cure, `Then, if it is meant for ${names}, which used it, give ${allowOf(leak)}`];
}

/** Its sentences. */
export function adviceFor(leak: ExecLeak, ruling: Ruling): string[] {
  const { reason, severity, steps } = ruling;
  // No note is learnt.
  const allow = severity === 'info' ? byNumber(leak) : allowOf(leak);
  const ifMeant = `If it is meant to be passed, give ${allow}`;
  if (reason === 'hang') return cureOfHang(leak, ruling);
  if (reason === 'strict' || reason === 'probably-meant') return [ifMeant];
  if (reason === 'own-lock') return [`None is needed if so, and ${allow} ends this note`];

  const cure = cureAtSource(steps);
  if (steps.some(({ receipt }) => receipt.used)) {
    const ifNot = cure[0]!.replace(/^./, (initial) => `If not, ${initial.toLowerCase()}`);
    return [`${ifMeant}, since a receiver used it`, ifNot, ...cure.slice(1)];
  }
  // Allowing these would also hide a daemon that keeps the descriptor, and makes its caller hang.
  const mayHideHang = reason === 'excused' || reason === 'outlived' || reason === 'passing';
  return mayHideHang ? cure : [...cure, ifMeant];
}
