/** Why a leak has its ruling, and what harm it does, in words. */
import { harmsOf } from '../../audit/rules/harms';
import { jobserverOf } from './announced';
import { hasReader } from './events';
import type { Excuse, ExecLeak, LeakStep } from './leaks';
import type { Run } from './run';
import type { Ruling } from './table';
import { listInWords, numbersInWords } from './wording';

const EXCUSES: Record<Excuse, string> = {
  'copy-of-stdio': 'a copy of stdio',
  'process-substitution': "a pipe of the shell's own, as for a process substitution",
};

const namesOf = (steps: LeakStep[]): string[] => steps.map(({ receipt }) => receipt.receiver.name);
const outliversOf = (steps: LeakStep[]): string[] =>
  namesOf(steps.filter(({ receipt }) => receipt.outlivedCommand));

/** Those that outlive the command first, since they do the harm. */
export function receiversOf(steps: LeakStep[]): Run[] {
  const outlivers = steps.filter(({ receipt }) => receipt.outlivedCommand);
  return [...outlivers, ...steps].map(({ receipt }) => receipt.receiver);
}

function harmOf({ descriptor, steps }: ExecLeak): string {
  // A lock may be taken after the descriptor first crossed.
  const locks = steps.flatMap(({ receipt }) => [
    ...receipt.arrival.locks,
    ...(receipt.hang?.locks ?? []),
  ]);
  const [worst] = Object.values(harmsOf(descriptor, locks, 'linux'));
  if (worst) return `There it ${worst.replaceAll('this process', 'the receiver')}`;
  return `That gives ${descriptor.mode?.access ?? 'unknown'} access, whatever the receiver's own permissions are`;
}

const WAITS = 'so whoever reads to its end waits';

function describeHang(leak: ExecLeak, { steps, severity }: Ruling): string {
  const outlivers = outliversOf(steps);
  const kept =
    outlivers.length > 0
      ? `${listInWords(outlivers)} kept after the command ended`
      : `${listInWords(namesOf(steps))} kept after its parent had exited`;
  const doubt = severity === 'error' ? '' : '. Whether it is used there could not be seen';
  if (!steps.some(({ receipt }) => receipt.hang!.hasWaiter)) {
    return `${harmOf(leak)}. It is left behind, so whoever wants that lock waits${doubt}`;
  }
  const { kind, fd } = leak.descriptor;
  const isJobserver = jobserverOf(steps[0]!.receipt.receiver.environment).includes(fd);
  if (isJobserver) return `It is make's jobserver, which ${kept}, so make waits${doubt}`;
  const what = leak.excuse ? EXCUSES[leak.excuse] : `a ${kind === 'socket' ? 'socket' : 'pipe'}`;
  return `It is ${what}, which ${kept}, ${WAITS}${doubt}`;
}

function reasonOf(leak: ExecLeak, ruling: Ruling, hasCommandEnded: boolean): string {
  const excuse = leak.excuse && `It is ${EXCUSES[leak.excuse]}`;
  switch (ruling.reason) {
    case 'strict':
      return 'With --strict, only what the policy or --allow names may cross';
    case 'hang':
      return describeHang(leak, ruling);
    case 'passing':
      return 'It was on its way to a program that used it, and each of these was gone before that one';
    case 'own-lock':
      return 'It took a lock on it and went straight to exec, so the lock is probably meant for the receiver';
    case 'excused':
      if (!hasCommandEnded)
        return `${excuse}, which does harm only if a receiver outlives the command`;
      return `${excuse}, and no receiver kept it after the command ended`;
    case 'outlived': {
      const kept = `${excuse}, which ${listInWords(outliversOf(ruling.steps))} kept after the command ended`;
      return hasReader(leak.descriptor) ? `${kept}, ${WAITS}` : `${kept}. ${harmOf(leak)}`;
    }
    case 'probably-meant': {
      const { senderHasOtherEnd } = ruling.steps[0]!.receipt.arrival;
      const sign = senderHasOtherEnd
        ? `${leak.source.name} holds the other end`
        : 'An option has that number';
      return `${sign}, and every receiver used it, so it is probably meant`;
    }
    case 'uncertain':
      return `It cannot be told whether that was meant. ${harmOf(leak)}`;
    default:
      return harmOf(leak);
  }
}

export function explain(leak: ExecLeak, ruling: Ruling, hasCommandEnded: boolean): string {
  const reason = reasonOf(leak, ruling, hasCommandEnded);
  const { excess } = leak.steps[0]!.receipt.arrival;
  if (!excess) return reason;
  excess.text ??= numbersInWords(excess.numbers);
  return `${reason}. The policy allows only ${excess.max} like it, but ${excess.text} crossed, and any of them may be the new one`;
}
