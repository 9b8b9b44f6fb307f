/** /proc/PID/maps, for the files that a process has mapped into its memory. */
import { isDeepStrictEqual } from 'node:util';
import { deviceNumber, splitDevice } from '../kernel/devices';
import { type Pid, readProc } from './read';

export interface Mapping {
  /** Its addresses, which name it in /proc/PID/map_files. */
  range: string;
  dev: string;
  ino: string;
  /** One byte in each character. */
  name: string;
  deleted: boolean;
}

/** What the kernel calls deleted only because it never had a name. */
export const NEVER_NAMED = /^\/(memfd:|SYSV[\da-f]{8}$|dev\/zero$|\[aio\]$|anon_hugepage$)/;

/** All the segments of a file that is mapped to be executed. `range` is that of the first. */
export type CodeMapping = Mapping & { start: number; end: number };

export interface Layout {
  code: CodeMapping[];
  /** The lines that `code` was made from. */
  linesOfFiles: string;
  /** The start and the end of each writable region with no file, in order. */
  anonymous: [start: number, end: number][];
}

type Segment = CodeMapping & { offset: number; isExecutable: boolean };

const LINE =
  /^0*([\da-f]+)-0*([\da-f]+) (\S+) (\S+) ([\da-f]+):([\da-f]+) (\d+) +(\/.*?)( \(deleted\))?$/s;
const ANONYMOUS_LINE = /^([\da-f]+)-([\da-f]+) rw\S+ \S+ 00:00 0 /gm;
const LARGEST_PAGE = 64 << 10;

function toSegment(line: string): Segment | undefined {
  const [, start, end, rights, offset, major, minor, ino, name, deleted] = LINE.exec(line) ?? [];
  if (!ino || !name) return undefined;
  return {
    range: `${start}-${end}`,
    dev: deviceNumber(parseInt(major!, 16), parseInt(minor!, 16)),
    ino,
    name: name.replaceAll('\\012', '\n'),
    deleted: deleted !== undefined,
    start: parseInt(start!, 16),
    end: parseInt(end!, 16),
    offset: parseInt(offset!, 16),
    isExecutable: rights!.includes('x'),
  };
}

/** A name as that file writes it, for a clue. */
export const asInMaps = (name: string): string => name.replaceAll('\n', '\\012');

/** A device as that file writes it, for a clue. */
export function deviceInMaps(device: string): string {
  const numbers = splitDevice(device).map((number) => number.toString(16).padStart(2, '0'));
  return ` ${numbers.join(':')} `;
}

/** One for each file, among those whose line in /proc/PID/maps holds one of `clues`. */
export function readMappings(pid: Pid, clues: string[]): Mapping[] {
  const hasClue = (text: string): boolean => clues.some((clue) => text.includes(clue));
  const text = readProc(pid, 'maps');
  if (!hasClue(text)) return [];
  const mappings = new Map<string, Mapping>();
  for (const line of text.split('\n')) {
    const segment = hasClue(line) ? toSegment(line) : undefined;
    if (!segment) continue;
    const { range, dev, ino, name, deleted } = segment;
    // Subvolumes of btrfs share the device, and repeat inode numbers.
    mappings.set(`${dev}:${ino}:${name}`, { range, dev, ino, name, deleted });
  }
  return [...mappings.values()];
}

/** Small segments can all lie in a file's first page. Otherwise an offset of 0 maps the file anew. */
function continues(last: Segment, next: Segment): boolean {
  const isAnew = next.offset === 0 && last.offset + last.end - last.start > LARGEST_PAGE;
  return next.ino === last.ino && next.name === last.name && !isAnew;
}

function toCode(lines: string[]): CodeMapping[] {
  const files: Segment[][] = [];
  for (const segment of lines.flatMap((line) => toSegment(line) ?? [])) {
    const last = files.at(-1)?.at(-1);
    if (last && continues(last, segment)) files.at(-1)!.push(segment);
    else files.push([segment]);
  }
  return files
    .filter((segments) => segments.some(({ isExecutable }) => isExecutable))
    .map((segments) => ({ ...segments[0]!, end: segments.at(-1)!.end }));
}

/** If the same code is mapped as in `earlier`, `code` is that very array. */
export function readLayout(pid: Pid, earlier: Layout | undefined): Layout {
  const text = readProc(pid, 'maps');
  const lines = text.split('\n').filter((line) => line.includes('/'));
  const linesOfFiles = lines.join('\n');
  let code = linesOfFiles === earlier?.linesOfFiles ? earlier.code : toCode(lines);
  if (earlier && code !== earlier.code && isDeepStrictEqual(code, earlier.code))
    code = earlier.code;
  const anonymous = [...text.matchAll(ANONYMOUS_LINE)].map(([, start, end]): [number, number] => [
    parseInt(start!, 16),
    parseInt(end!, 16),
  ]);
  return { code, linesOfFiles, anonymous };
}
