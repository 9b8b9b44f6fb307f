/** The directories of /proc. Listing one takes a free descriptor. */
import fs = require('node:fs');
import { readEntries } from '../kernel/system-files';
import { type Pid, procPath } from './read';

function readNumbers(directory: string): number[] {
  return readEntries(directory)
    .map(Number)
    .filter((number) => number > 0);
}

export function readThreads(pid: Pid): number[] {
  const threads = readNumbers(procPath(pid, 'task'));
  return threads.length > 0 ? threads : [pid || process.pid];
}

export function listProcesses(): number[] {
  return readNumbers('/proc');
}

/** The user who owns /proc/PID/fd. That is root if the process is not dumpable. */
export function readOwner(pid: Pid): number | undefined {
  return fs.statSync(procPath(pid, 'fd'), { throwIfNoEntry: false })?.uid;
}

/**
 * How many descriptors are open. It is 0 before Linux 6.2, and where the process is out of sight.
 */
export function countDescriptors(pid: Pid): number {
  try {
    return fs.statSync(procPath(pid, 'fd')).size;
  } catch {
    return 0;
  }
}
