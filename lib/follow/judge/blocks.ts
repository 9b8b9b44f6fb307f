/** Gathers the findings of each culprit, so that the text says once what they have in common. */
import { firstOfEach, groupBy } from '../../core/group-by';
import { adviceFor } from './advice';
import { type Judged, type RuledLeak, verbFor } from './findings';
import { stacksInLines } from './frames';
import { crossingKeyOf } from './steps';
import type { Block, Crossing, FollowFinding } from './verdict';
import { culpritOf, listInWords, numbersInWords, processOf } from './wording';

type OfLeak = Judged & { ruled: RuledLeak };

const isOfLeak = (judged: Judged): judged is OfLeak => judged.ruled !== undefined;
const isNote = ({ finding }: Judged): boolean => finding.severity === 'info';
const numbersOf = (leaks: OfLeak[]): string =>
  numbersInWords(leaks.flatMap(({ ruled }) => [...ruled.numbers]));

/** The advice for leaks that would each have had the same, but for their numbers. */
function adviceForAll(leaks: OfLeak[]): string[] {
  const ruled = leaks.map(({ ruled }) => ruled);
  const { leak, ruling } = ruled[0]!;
  const numbers = new Set(ruled.flatMap(({ leak }) => [...leak.numbers]));
  return adviceFor(
    { ...leak, numbers, steps: ruled.flatMap(({ leak }) => leak.steps) },
    { ...ruling, steps: ruled.flatMap(({ ruling }) => ruling.steps) },
  );
}

function fixesOf(leaks: OfLeak[], isAll: boolean): string[] {
  const withoutNumbers = ({ finding, ruled }: OfLeak): string =>
    `${ruled.ruling.reason === 'hang'} ${finding.fix.replace(/(\d+>&- )+|\(\d+,|--allow [\d,]+/g, '')}`;
  const groups = [...groupBy(leaks, withoutNumbers).values()];
  const advice = groups.map(adviceForAll);
  if (groups.length === 1 && isAll) return [`Fix: ${advice[0]!.join('. ')}`];
  const common = advice[0]!.filter((sentence) =>
    advice.every((sentences) => groups.length > 1 && sentences.indexOf(sentence) > 0),
  );
  const own = groups.map((group, at) => {
    const sentences = advice[at]!.filter((sentence) => !common.includes(sentence));
    return `Fix for ${numbersOf(group)}: ${sentences.join('. ')}`;
  });
  return common.length > 0 ? [...own, common.join('. ')] : own;
}

/** The worst is first. Beside an error or a warning, a note's cure is left out. */
function paragraphsOfLeaks(leaks: OfLeak[]): string[] {
  const { finding: worst, culprit, ruled } = leaks[0]!;
  const receivers = listInWords(leaks.flatMap(({ finding }) => finding.to.map(({ name }) => name)));
  const alike = groupBy(leaks, ({ finding, ruled }) => `${finding.severity} ${ruled.explanation}`);
  const explanations = [...alike.values()].map((group) => {
    const { finding, ruled } = group[0]!;
    const milder =
      finding.severity === worst.severity ? '' : ` (a ${isNote(group[0]!) ? 'note' : 'warning'})`;
    return `${numbersOf(group)}${milder}: ${ruled.explanation}`;
  });
  const toMend = worst.severity === 'info' ? leaks : leaks.filter((one) => !isNote(one));
  return [
    `${culpritOf(culprit!)} ${verbFor(ruled.leak)} descriptors ${numbersOf(leaks)} to ${receivers}`,
    ...explanations,
    ...fixesOf(toMend, toMend.length === leaks.length),
  ];
}

function paragraphsOf(findings: FollowFinding[]): string[] {
  const fixes = new Set(findings.map(({ fix }) => `Fix: ${fix}`));
  return [...findings.map(({ message }) => message), ...fixes];
}

/** The first crossing of each number, and of each file there unless it is one leak. */
function rowsOf(leaks: OfLeak[], crossings: Map<string, Crossing>): Crossing[] {
  const rows = leaks.flatMap(({ needs = [] }) => {
    const all = needs.map(({ step }) => crossings.get(crossingKeyOf(step!))!);
    return firstOfEach(all, ({ fd }) => fd);
  });
  return firstOfEach(rows, ({ fd, descriptor }) => `${fd} ${descriptor.target}`).sort(
    (a, b) => a.fd - b.fd,
  );
}

/** A note on a number that has an error or a warning too would only confuse. */
function withoutOutweighed(own: Judged[]): Judged[] {
  const serious = new Set(own.filter((one) => !isNote(one)).map(({ finding }) => finding.fd));
  return own.filter((one) => !isNote(one) || !serious.has(one.finding.fd));
}

function toBlock(own: Judged[], crossings: Map<string, Crossing>): Block {
  const { finding, culprit } = own[0]!;
  const leaks = own.filter(isOfLeak);
  const paragraphs =
    leaks.length > 1 ? paragraphsOfLeaks(leaks) : paragraphsOf(own.map(({ finding }) => finding));
  if (culprit && finding.severity !== 'info') paragraphs.push(processOf(culprit));
  const rows = rowsOf(leaks, crossings);
  const toMend = own.filter((one) => !isNote(one) && one.finding.openedAt !== undefined);
  const stacks = stacksInLines(toMend.flatMap(({ arrivals = [] }) => arrivals));
  return { rule: finding.rule, severity: finding.severity, rows, paragraphs, stacks };
}

function blockKeyOf({ finding, culprit, ruled }: Judged): string {
  const { rule, severity, from, fix } = finding;
  return ruled ? culprit!.identity : `${rule} ${severity} ${from?.name ?? fix}`;
}

/** `judged` has the worst first, and so has the result. */
export function toBlocks(judged: Judged[], crossings: Map<string, Crossing>): Block[] {
  return [...groupBy(judged, blockKeyOf).values()].map((own) =>
    toBlock(withoutOutweighed(own), crossings),
  );
}
