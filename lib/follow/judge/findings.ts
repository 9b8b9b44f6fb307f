/** Puts rulings, and what could not be seen, into words. */
import { harmsOf } from '../../audit/rules/harms';
import { worstFirst } from '../../audit/rules/report';
import { groupBy } from '../../core/group-by';
import type { CheckedPolicy } from '../../policy/check';
import { adviceFor, stepToMend } from './advice';
import { jobserverOf } from './announced';
import { type FollowFinding, hasReader } from './events';
import type { Pile } from './growth';
import type { Excuse, ExecLeak, LeakStep } from './leaks';
import { listenerFinding } from './stdio';
import { fromRow6, rule, type Ruling } from './table';
import { culpritOf, listInWords } from './wording';

/** A program that makes the report incomplete. */
export interface Gap {
  cause: 'privileges' | 'unreadable';
  name: string;
}

/** All that was found. */
export interface Outcome {
  leaks: ExecLeak[];
  piles: Pile[];
  gaps: Gap[];
  /** Those about stdio and about what the policy requires. */
  others: FollowFinding[];
  hasCommandEnded: boolean;
}

const GAPS: Record<Gap['cause'], string> = {
  privileges:
    'ran without the privileges that its set-user-ID bit or the like gives, since the kernel ' +
    'withholds them from a traced program. It may not have behaved as it does otherwise',
  unreadable:
    'has a table of descriptors that could not be read, since it is not dumpable or runs as ' +
    'another user. What it inherited or passed on may have been missed',
};

const EXCUSES: Record<Excuse, string> = {
  'copy-of-stdio': 'a copy of stdio',
  'process-substitution': "a pipe of the shell's own, as for a process substitution",
};

const namesOf = (steps: LeakStep[]): string[] => steps.map(({ receipt }) => receipt.receiver.name);
const outliversOf = (steps: LeakStep[]): string[] =>
  namesOf(steps.filter(({ receipt }) => receipt.outlivedCommand));

/** Those that outlive the command first, since they do the harm. */
function receiversOf(steps: LeakStep[]): string {
  return listInWords([...outliversOf(steps), ...namesOf(steps)]);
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

function explain(leak: ExecLeak, ruling: Ruling, hasCommandEnded: boolean): string {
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

function leakFinding(leak: ExecLeak, ruling: Ruling, hasCommandEnded: boolean): FollowFinding {
  const isLeaked = leak.steps[0]!.how === 'leaked';
  const hanging = ruling.reason === 'hang' ? ruling.steps : undefined;
  // The blame goes to whichever came first: the leak, or the start of what was left behind.
  const mended = hanging && stepToMend(hanging[0]!).receipt;
  const source =
    mended && mended.order < leak.steps[0]!.receipt.order ? mended.sender : leak.source;
  const numbers = hanging
    ? new Set(hanging.map(({ receipt }) => receipt.arrival.descriptor.fd))
    : leak.numbers;
  const which = `descriptor${numbers.size > 1 ? 's' : ''} ${listInWords(numbers)} (${leak.descriptor.target})`;
  const what = `${culpritOf(source)} ${isLeaked ? 'leaked' : 'passed'} ${which} to ${receiversOf(ruling.steps)}`;
  return {
    rule: 'leaked-across-exec',
    severity: ruling.severity,
    fd: [...numbers][0]!,
    message: `${what}. ${explain(leak, ruling, hasCommandEnded)}`,
    fix: adviceFor(leak, ruling),
  };
}

/** A JVM, for one, leaves all its files to a helper that closes them. One note says that. */
function closedNotes(leaks: ExecLeak[]): FollowFinding[] {
  return [...groupBy(leaks, ({ source }) => source.identity).values()].map((own) => {
    const { source, descriptor } = own[0]!;
    const numbers = new Set(own.flatMap(({ numbers }) => [...numbers]).sort((a, b) => a - b));
    const them = numbers.size > 1 ? 'them' : 'it';
    const receivers = receiversOf(own.flatMap(({ steps }) => steps));
    return {
      rule: 'leaked-across-exec',
      severity: 'info',
      fd: descriptor.fd,
      message: `${culpritOf(source)} left ${listInWords(numbers)} open in ${receivers}, which closed ${them}`,
      fix: 'None is needed',
    };
  });
}

function pileFinding({ run, descriptor, count }: Pile): FollowFinding {
  return {
    rule: 'leaked-across-exec',
    severity: 'error',
    fd: descriptor.fd,
    message: `${run.name} passes itself more descriptors at each exec, and by now ${count} like descriptor ${descriptor.fd} (${descriptor.target}). In the end it runs out of them`,
    fix: `In ${run.name}, close it before the exec, or use the same number each time`,
  };
}

function gapFinding({ cause, name }: Gap): FollowFinding {
  return {
    rule: 'unknown-origin',
    severity: 'warning',
    fd: null,
    message: `${name} ${GAPS[cause]}`,
    fix: 'Run fdmode follow as root, with CAP_SYS_PTRACE',
  };
}

export function toFindings(
  outcome: Outcome,
  policy: CheckedPolicy | undefined,
  isStrict: boolean,
): FollowFinding[] {
  const weighed = [
    ...outcome.piles.map(pileFinding),
    ...outcome.gaps.map(gapFinding),
    ...outcome.others,
  ];
  const closed: ExecLeak[] = [];
  for (const leak of outcome.leaks) {
    if (leak.descriptor.fd <= 2) {
      if (fromRow6(leak).reason !== 'closed') weighed.push(listenerFinding(leak));
      continue;
    }
    const ruling = rule(leak, isStrict);
    if (ruling.reason === 'closed') closed.push(leak);
    else weighed.push(leakFinding(leak, ruling, outcome.hasCommandEnded));
  }
  const findings = weighed.flatMap((finding) => {
    const severity = policy?.rules[finding.rule] ?? finding.severity;
    return severity === 'off' ? [] : [{ ...finding, severity }];
  });
  // A receiver that closes what it gets, as `fdmode run` does, needs no fix. So no policy raises
  // these notes.
  if (policy?.rules['leaked-across-exec'] !== 'off') findings.push(...closedNotes(closed));
  return findings.sort(worstFirst);
}
