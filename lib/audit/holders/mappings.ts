/** The files that a process has mapped into its memory. */
import { deviceNumber } from '../../core/kernel/devices';
import { type Pid, readProc } from '../../core/kernel/procfs';

export interface Mapping {
  /** Its addresses, which name it in /proc/PID/map_files. */
  range: string;
  dev: string;
  ino: string;
  /** One byte in each character. */
  name: string;
  deleted: boolean;
}

const LINE =
  /^0*([\da-f]+)-0*([\da-f]+) \S+ \S+ ([\da-f]+):([\da-f]+) (\d+) +(\/.*?)( \(deleted\))?$/s;

/** One for each file, among those whose line in /proc/PID/maps holds `clue`. */
export function readMappings(pid: Pid, clue: string): Mapping[] {
  const text = readProc(pid, 'maps');
  if (!text.includes(clue)) return [];
  const mappings = new Map<string, Mapping>();
  for (const line of text.split('\n')) {
    if (!line.includes(clue)) continue;
    const [, start, end, major, minor, ino, name, deleted] = LINE.exec(line) ?? [];
    if (!ino || !name) continue;
    const dev = deviceNumber(parseInt(major!, 16), parseInt(minor!, 16));
    mappings.set(`${dev}:${ino}`, {
      range: `${start}-${end}`,
      dev,
      ino,
      name: name.replaceAll('\\012', '\n'),
      deleted: deleted !== undefined,
    });
  }
  return [...mappings.values()];
}
