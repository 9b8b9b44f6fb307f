/** /proc/PID/maps, for the files that a process has mapped into its memory. */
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

const LINE =
  /^0*([\da-f]+)-0*([\da-f]+) \S+ \S+ ([\da-f]+):([\da-f]+) (\d+) +(\/.*?)( \(deleted\))?$/s;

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
    if (!hasClue(line)) continue;
    const [, start, end, major, minor, ino, name, deleted] = LINE.exec(line) ?? [];
    if (!ino || !name) continue;
    const dev = deviceNumber(parseInt(major!, 16), parseInt(minor!, 16));
    // Subvolumes of btrfs share the device, and repeat inode numbers.
    mappings.set(`${dev}:${ino}:${name}`, {
      range: `${start}-${end}`,
      dev,
      ino,
      name: name.replaceAll('\\012', '\n'),
      deleted: deleted !== undefined,
    });
  }
  return [...mappings.values()];
}
