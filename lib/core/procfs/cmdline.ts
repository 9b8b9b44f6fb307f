/** /proc/PID/cmdline, and /proc/PID/comm, which names a process that has none. */
import { type Pid, readProc, toText } from './read';

export function readArguments(pid: Pid): string[] {
  const words = toText(readProc(pid, 'cmdline')).split('\0');
  // A process that sets its title pads it with NULs.
  while (words.length > 1 && words.at(-1) === '') words.pop();
  return words;
}

/** Each argument with one byte in each character, and with any empty ones at the end. */
export function readRawArguments(pid: Pid): string[] {
  return readProc(pid, 'cmdline').split('\0').slice(0, -1);
}

/** The first 15 bytes of the name that was executed, one in each character. */
export function readComm(pid: Pid): string {
  return readProc(pid, 'comm').slice(0, -1);
}
