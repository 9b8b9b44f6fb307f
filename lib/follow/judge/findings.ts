/** Makes findings of rulings and of what could not be seen, with the severities of the policy. */
import { worstFirst } from '../../audit/rules/report';
import { groupBy } from '../../core/group-by';
import type { CheckedPolicy } from '../../policy/check';
import type { DescriptorPattern } from '../../policy/matcher';
import { adviceFor, stepToMend } from './advice';
import type { Arrival } from './arrival';
import { type Need, needOfPile, needsOfLeak, toEntries, withoutLater } from './entries';
import { explain, receiversOf } from './explanations';
import type { Pile } from './growth';
import type { KnownCrossings } from './known';
import { type ExecLeak, firstArrivals } from './leaks';
import type { Run } from './run';
import { listenerFinding } from './stdio';
import { fromRow6, rule, type Ruling } from './table';
import { type FollowFinding, OF_NO_DESCRIPTOR, toParties } from './verdict';
import { culpritOf, listInWords, numbersInWords } from './wording';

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
  /** Those about stdio, and about what is required or expected. */
  others: FollowFinding[];
  /** Those about the policy's own entries or about libdw, whose severity it cannot change. */
  remarks: FollowFinding[];
  hasCommandEnded: boolean;
}

/** A finding, and what it rests on. */
export interface Judged {
  finding: FollowFinding;
  culprit?: Run;
  ruled?: RuledLeak;
  needs?: Need[];
  /** Those whose openings it is about. The first is that of its `descriptor`. */
  arrivals?: Arrival[];
}

export interface RuledLeak {
  leak: ExecLeak;
  ruling: Ruling;
  numbers: Set<number>;
  explanation: string;
}

const GAPS: Record<Gap['cause'], string> = {
  privileges:
    'ran without the privileges that its set-user-ID bit or the like gives, since the kernel ' +
    'withholds them from a traced program. It may not have behaved as it does otherwise',
  unreadable:
    'has a table of descriptors that could not be read, since it is not dumpable or runs as ' +
    'another user. What it inherited or passed on may have been missed',
};

export const verbFor = ({ steps }: ExecLeak): string =>
  steps[0]!.how === 'leaked' ? 'leaked' : 'passed';

function judgeLeak(leak: ExecLeak, ruling: Ruling, hasCommandEnded: boolean): Judged {
  const hanging = ruling.reason === 'hang' ? ruling.steps : undefined;
  // The blame goes to whichever came first: the leak, or the start of what was left behind.
  const mended = hanging && stepToMend(hanging[0]!).receipt;
  const culprit =
    mended && mended.order < leak.steps[0]!.receipt.order ? mended.sender : leak.source;
  const numbers = hanging
    ? new Set(hanging.map(({ receipt }) => receipt.arrival.descriptor.fd))
    : leak.numbers;
  const to = toParties(receiversOf(ruling.steps));
  const which = `descriptor${numbers.size > 1 ? 's' : ''} ${numbersInWords(numbers)} (${leak.descriptor.target})`;
  const what = `${culpritOf(culprit)} ${verbFor(leak)} ${which} to ${listInWords(to.map(({ name }) => name))}`;
  const explanation = explain(leak, ruling, hasCommandEnded);
  const finding: FollowFinding = {
    rule: 'leaked-across-exec',
    severity: ruling.severity,
    fd: [...numbers][0]!,
    message: `${what}. ${explanation}`,
    fix: adviceFor(leak, ruling).join('. '),
    from: culprit.party,
    to,
    descriptor: leak.descriptor,
    entry: null,
  };
  const ruled = { leak, ruling, numbers, explanation };
  return { finding, culprit, ruled, arrivals: firstArrivals(leak) };
}

/** A JVM, for one, leaves all its files to a helper that closes them. One note says that. */
function closedNotes(leaks: ExecLeak[]): Judged[] {
  return [...groupBy(leaks, ({ source }) => source.identity).values()].map((own) => {
    const { source, descriptor } = own[0]!;
    const numbers = new Set(own.flatMap(({ numbers }) => [...numbers]));
    const them = numbers.size > 1 ? 'them' : 'it';
    const to = toParties(receiversOf(own.flatMap(({ steps }) => steps)));
    const receivers = listInWords(to.map(({ name }) => name));
    const finding: FollowFinding = {
      rule: 'leaked-across-exec',
      severity: 'info',
      fd: descriptor.fd,
      message: `${culpritOf(source)} left ${numbersInWords(numbers)} open in ${receivers}, which closed ${them}`,
      fix: 'None is needed',
      from: source.party,
      to,
      descriptor,
      entry: null,
    };
    return { finding, arrivals: firstArrivals(own[0]!).slice(0, 1) };
  });
}

function judgePile(pile: Pile): Judged {
  const { run, arrival, count } = pile;
  const { descriptor } = arrival;
  const finding: FollowFinding = {
    rule: 'leaked-across-exec',
    severity: 'error',
    fd: descriptor.fd,
    message: `${run.name} passes itself more descriptors at each exec, and by now ${count} like descriptor ${descriptor.fd} (${descriptor.target}). In the end it runs out of them`,
    fix: `In ${run.name}, close it before the exec, or use the same number each time`,
    from: run.party,
    to: [run.party],
    descriptor,
    entry: null,
  };
  return { finding, culprit: run, needs: [needOfPile(pile)], arrivals: [arrival] };
}

function gapFinding({ cause, name }: Gap): FollowFinding {
  return {
    rule: 'unknown-origin',
    severity: 'warning',
    fd: null,
    message: `${name} ${GAPS[cause]}`,
    fix: 'Run fdmode follow as root, with CAP_SYS_PTRACE',
    ...OF_NO_DESCRIPTOR,
  };
}

/** The worst first. */
export function judgeAll(
  outcome: Outcome,
  policy: CheckedPolicy | undefined,
  isStrict: boolean,
): Judged[] {
  const rules = policy?.rules ?? {};
  const passes = (part: ExecLeak): boolean => {
    const { reason, severity } = rule(part, isStrict);
    return reason === 'closed' || (rules['leaked-across-exec'] ?? severity) === 'info';
  };
  const plain = [...outcome.gaps.map(gapFinding), ...outcome.others];
  const weighed = [
    ...outcome.piles.map(judgePile),
    ...plain.map((finding): Judged => ({ finding })),
  ];
  const closed: ExecLeak[] = [];
  for (const leak of outcome.leaks) {
    if (leak.descriptor.fd <= 2) {
      if (fromRow6(leak).reason !== 'closed') weighed.push({ finding: listenerFinding(leak) });
      continue;
    }
    const ruling = rule(leak, isStrict);
    if (ruling.reason === 'closed') closed.push(leak);
    else {
      const needs = needsOfLeak(leak, passes);
      weighed.push({ ...judgeLeak(leak, ruling, outcome.hasCommandEnded), needs });
    }
  }
  for (const { finding } of weighed) {
    const severity = rules[finding.rule];
    if (severity && severity !== 'off') finding.severity = severity;
  }
  // A receiver that closes what it gets, as `fdmode run` does, needs no fix. So no policy raises
  // those notes.
  const fixed = [...outcome.remarks.map((finding) => ({ finding })), ...closedNotes(closed)];
  return [...weighed, ...fixed]
    .filter(({ finding }) => rules[finding.rule] !== 'off')
    .sort((a, b) => worstFirst(a.finding, b.finding));
}

/** Gives each finding of a crossing its `entry`. Returns the entries that end all but the notes. */
export function assignEntries(judged: Judged[], known: KnownCrossings): DescriptorPattern[] {
  const serious = judged.filter(({ finding }) => finding.severity !== 'info');
  const shared = toEntries(withoutLater(serious.map(({ needs = [] }) => needs)), known);
  for (const { finding, needs } of judged) {
    if (needs) finding.entry = shared.get(needs[0]!) ?? toEntries([needs], known).get(needs[0]!)!;
  }
  return [...new Set(shared.values())];
}
