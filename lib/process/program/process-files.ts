/** Facts about a process, from /proc. These reads work even when no descriptor is free. */
import fs = require('node:fs');
import { binding } from '../../core/addon/binding';
import { readRows, type Row } from '../../core/addon/rows';
import { decodePath, printable } from '../../core/escape';
import { type Pid, procPath, readProc, toText } from '../../core/procfs/read';
import { INT32_MAX } from '../../core/validate';
import type { Program } from './identity';

const PF_EXITING = 0x4;
const PF_FORKNOEXEC = 0x40;
const PF_KTHREAD = 0x200000;

/** The fields of /proc/PID/stat, counted from the one after the command's name. */
const StatField = {
  state: 0,
  parent: 1,
  group: 2,
  session: 3,
  foregroundGroup: 5,
  flags: 6,
  startTime: 19,
};

/** What a link such as `cwd` or `exe` leads to. */
export function readLink(pid: Pid, name: string): Row | undefined {
  const table = binding.describeLink(procPath(pid, name));
  return typeof table === 'number' ? undefined : readRows(table)[0];
}

/** The `Parts` of each of a process's descriptors; none if it is gone or may not be inspected. */
export function scanQuietly(pid: Pid, parts: number): Row[] {
  const table = binding.scan(pid, parts);
  return typeof table === 'number' ? [] : readRows(table);
}

export interface ProcessStatus {
  parent: number;
  session: number;
  /** Tells this process from a later one with its number. */
  startTime: string;
  forkedWithoutExec: boolean;
  kernelThread: boolean;
  /** Whether its group has its terminal. */
  inForeground: boolean;
}

/** `undefined` once it has begun to exit: its table is empty before it becomes a zombie. */
export function readStatus(pid: Pid): ProcessStatus | undefined {
  const text = readProc(pid, 'stat');
  // The command name comes first, and may hold anything.
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
  const startTime = fields[StatField.startTime];
  const flags = Number(fields[StatField.flags]);
  // gVisor sets no flags.
  const isExiting = flags & PF_EXITING || fields[StatField.state] === 'Z';
  if (startTime === undefined || isExiting) return undefined;
  return {
    parent: Number(fields[StatField.parent]),
    session: Number(fields[StatField.session]),
    startTime,
    forkedWithoutExec: (flags & PF_FORKNOEXEC) !== 0,
    kernelThread: (flags & PF_KTHREAD) !== 0,
    inForeground: fields[StatField.group] === fields[StatField.foregroundGroup],
  };
}

/** The bytes of a file that is no process's, such as /proc/locks; none if it cannot be read. */
export function readSystemFile(path: string): string {
  const content = binding.readFile(path, INT32_MAX);
  return typeof content === 'string' ? content : '';
}

/** The names in a directory of /proc or /sys; none if it cannot be read. */
export function readEntries(directory: string): string[] {
  try {
    return fs.readdirSync(directory);
  } catch {
    return [];
  }
}

/** The same, for the names that are numbers. */
export function readNumbers(directory: string): number[] {
  return readEntries(directory)
    .map(Number)
    .filter((number) => number > 0);
}

export function readThreads(pid: Pid): number[] {
  const threads = readNumbers(procPath(pid, 'task'));
  return threads.length > 0 ? threads : [pid || process.pid];
}

/** A thread through which /proc shows the process: its first, unless that one has exited. */
export function findLiveThread(pid: number): number | undefined {
  return readStatus(pid) ? pid : readThreads(pid).find((thread) => readStatus(thread));
}

/** The last word of a line of /proc/PID/status. */
export function statusField(status: string, name: string): string | undefined {
  return new RegExp(`^${name}:.*\\t(\\w+)$`, 'm').exec(status)?.[1];
}

export function readArguments(pid: Pid): string[] {
  return toText(readProc(pid, 'cmdline')).replace(/\0+$/, '').split('\0');
}

/** A process's command line as one printable line, or its short name if it has none. */
export function readCommand(pid: Pid): string {
  const line = readArguments(pid).join(' ').trim();
  return printable(line || toText(readProc(pid, 'comm')).trim());
}

export function readProgram(pid: number): Program {
  const link = readLink(pid, 'exe');
  return {
    executable: link ? decodePath(link.name).path : null,
    name: decodePath(readProc(pid, 'comm').slice(0, -1)).path,
    arguments: readArguments(pid),
  };
}

export function readDescriptorLimit(pid: Pid): number | undefined {
  if (pid === 0) {
    const limit = binding.descriptorLimit();
    return limit > 0 ? limit : undefined;
  }
  const digits = /^Max open files +(\d+)/m.exec(readProc(pid, 'limits'))?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** Such as `mnt` or `net`. A namespace that cannot be seen counts as another. */
export function sharesNamespace(pid: Pid, kind: string): boolean {
  return pid === 0 || readLink(pid, `ns/${kind}`)?.name === readLink(0, `ns/${kind}`)?.name;
}
