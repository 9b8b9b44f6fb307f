import type { Descriptor } from '../core/descriptor';
import { printable } from '../core/escape';
import type { OpenSite } from './groups';

const MOST_TARGETS = 5;
const MOST_FRAMES = 6;

/** The commonest targets, each with its count or, when it is alone, its number. */
function targetLines(descriptors: readonly Descriptor[]): string[] {
  const byTarget = new Map<string, number[]>();
  for (const { target, fd } of descriptors) {
    const numbers = byTarget.get(target) ?? [];
    numbers.push(fd);
    byTarget.set(target, numbers);
  }
  const sorted = [...byTarget].sort(([, a], [, b]) => b.length - a.length);
  const lines = sorted
    .slice(0, MOST_TARGETS)
    .map(([target, numbers]) =>
      numbers.length === 1 ? `fd ${numbers[0]}: ${target}` : `${numbers.length} times: ${target}`,
    );
  const rest = sorted.slice(MOST_TARGETS).flatMap(([, numbers]) => numbers);
  return rest.length > 0 ? [...lines, `and ${rest.length} more`] : lines;
}

function groupLines({ site, stack, count, descriptors }: OpenSite): string[] {
  const heading =
    site === null
      ? `${count} untraced (stdio, inherited, Node's own, or opened by an addon or another thread)`
      : `${count} opened at ${printable(site)}`;
  const frames = stack?.split('\n').slice(0, MOST_FRAMES) ?? [];
  return [
    heading,
    ...targetLines(descriptors).map((line) => `  ${line}`),
    ...frames.map((frame) => `    ${printable(frame)}`),
  ];
}

/** `occasion` says why it is printed, and `who` is the process or its thread. */
export function formatReport(groups: readonly OpenSite[], occasion: string, who: string): string {
  const numbers = new Set(groups.flatMap(({ descriptors }) => descriptors.map(({ fd }) => fd)));
  const title = `fdmode/trace: ${occasion}. ${numbers.size} descriptors are open in ${who}.`;
  const paragraphs = [title, ...groups.map((group) => groupLines(group).join('\n'))];
  return `${paragraphs.join('\n\n')}\n`;
}
