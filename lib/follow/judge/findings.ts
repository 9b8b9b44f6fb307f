/** Puts rulings, and what could not be seen, into words. */
import { worstFirst } from '../../audit/rules/report';
import { groupBy } from '../../core/group-by';
import type { CheckedPolicy } from '../../policy/check';
import { adviceFor, stepToMend } from './advice';
import { explain, receiversOf } from './explanations';
import type { Pile } from './growth';
import type { ExecLeak } from './leaks';
import { listenerFinding } from './stdio';
import { fromRow6, rule, type Ruling } from './table';
import type { FollowFinding } from './verdict';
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
