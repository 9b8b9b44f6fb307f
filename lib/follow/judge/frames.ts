/** Which frames of a stack a person can edit, and how the text shows them. */
import { firstOfEach, groupBy } from '../../core/group-by';
import { basename } from '../../process/program/identity';
import type { Arrival } from './arrival';
import { type Frame, isLibc } from './events';
import { listInWords, numbersInWords, shortened } from './wording';

const MOST_FRAMES = 4;
const MOST_STACKS = 10;
const LONGEST_NAME = 80;
/** A name of libc's, or of the packages that stand for it in Go. */
const STANDARD_NAME = /^_|^[fp]open(64)?$|(^|\/)(syscall|unix)[./]/;

export function isOfCxxStream(frame: Frame): boolean {
  return /^std::(\w+::)?\w*(basic_file|filebuf|fstream)</.test(frame.function ?? '');
}

/** The frames of libc or of a C++ stream that made the call, and those of their callers. */
export function splitFrames({ opening, stack }: Arrival): [standard: Frame[], callers: Frame[]] {
  const frames = stack?.frames ?? [];
  const isInLibc = ({ module }: Frame): boolean => isLibc(module ?? '');
  // In a static program, only a name tells. The first frame is that of the call itself.
  const isReserved = (frame: Frame, at: number): boolean =>
    STANDARD_NAME.test(frame.function ?? '') ||
    (at === 0 && frames.length > 1 && opening!.call.startsWith(stemOf(frame.function ?? '?')));
  const isStandard = frames.some(isInLibc) ? isInLibc : isReserved;
  const first = frames.findIndex((frame, at) => !isStandard(frame, at) && !isOfCxxStream(frame));
  if (first < 0) return [frames, []];
  return [frames.slice(0, first), frames.slice(first).filter((frame) => !isInLibc(frame))];
}

/** The same for a call's variants, as `open` is for `open64` and `openat`. */
export const stemOf = (call: string): string => call.replace(/(?<=^open)at|\d+$/g, '');

export function functionOf(frame: Frame): string {
  return shortened(frame.function ?? '?', LONGEST_NAME);
}

function lineOf(frame: Frame): string {
  const { module, offset, file, line } = frame;
  const inModule = basename(module ?? 'no file') + (offset ? `+0x${offset.toString(16)}` : '');
  return `  at ${functionOf(frame)} (${file ? `${file}:${line}` : inModule})`;
}

function shownFrames(arrival: Arrival): Frame[] {
  const [standard, callers] = splitFrames(arrival);
  const frames = callers.length > 0 ? callers : standard;
  const main = frames.findIndex((frame) => frame.function === 'main');
  return frames.slice(0, Math.min(MOST_FRAMES, main + 1 || Infinity));
}

function stackLines(arrival: Arrival): string[] {
  const { stack } = arrival;
  if (!stack) return [];
  const shown = shownFrames(arrival);
  const isEnough =
    stack.isWhole || shown.length === MOST_FRAMES || shown.at(-1)?.function === 'main';
  const missing = `  (${shown.length > 0 ? 'its callers' : 'its stack'} could not be read)`;
  return [...shown.map(lineOf), ...(isEnough ? [] : [missing])];
}

function headingOf(alike: Arrival[]): string {
  const { opening, hasCrossedBefore, stack } = alike[0]!;
  const numbers = numbersInWords(alike.map(({ descriptor }) => descriptor.fd));
  if (!opening) {
    return `${numbers}: The call was not seen. It is older than the following, or of a kind that cannot be watched.`;
  }
  const when = hasCrossedBefore ? ', before an earlier exec' : '';
  return `${numbers}: Made inheritable by ${opening.call}${when}${stack ? ':' : '.'}`;
}

function missingSentences(frames: Frame[]): string[] {
  const modulesOf = (some: Frame[]): string =>
    listInWords(some.flatMap(({ module }) => (module ? [basename(module)] : [])));
  const inFiles = frames.filter(({ module }) => module !== null);
  const unread = inFiles.filter(({ offset }) => offset === null);
  const bare = inFiles.filter(({ offset, file, module }) => offset && !file && !isLibc(module!));
  const what = bare.some((frame) => frame.function === null) ? 'names and lines' : 'lines';
  const sentences: string[] = [];
  if (unread.length > 0) sentences.push(`${modulesOf(unread)} could not be read, or has changed.`);
  if (bare.length > 0)
    sentences.push(`For ${what} in ${modulesOf(bare)}, install debug symbols or build with -g.`);
  return sentences;
}

/** Each distinct call with its first frames, and what they lack. A frame's line is indented. */
export function stacksInLines(arrivals: Arrival[]): string[] {
  const byNumber = firstOfEach(
    arrivals,
    ({ descriptor }) => `${descriptor.fd} ${descriptor.target}`,
  );
  const groups = [
    ...groupBy(
      byNumber.sort((a, b) => a.descriptor.fd - b.descriptor.fd),
      (one) => `${one.opening?.call} ${one.hasCrossedBefore} ${stackLines(one).join()}`,
    ).values(),
  ];
  const shown = groups.slice(0, MOST_STACKS);
  const more = groups.length - shown.length;
  return [
    ...shown.flatMap((alike) => [headingOf(alike), ...stackLines(alike[0]!)]),
    ...(more > 0 ? [`and ${more} more stacks, which --json lists.`] : []),
    ...missingSentences(shown.flatMap((alike) => shownFrames(alike[0]!))),
  ];
}
