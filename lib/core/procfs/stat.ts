/** /proc/PID/stat. */
import { binding } from '../addon/binding';
import { type Pid, procPath, readProc } from './read';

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

export interface ProcStat {
  parent: number;
  session: number;
  /** Tells this process from a later one with its number. */
  startTime: string;
  forkedWithoutExec: boolean;
  kernelThread: boolean;
  /** Whether its group has its terminal. */
  inForeground: boolean;
}

function readFields(pid: Pid): string[] {
  const text = readProc(pid, 'stat');
  // The command name comes first, and may hold anything.
  return text.slice(text.lastIndexOf(')') + 2).split(' ');
}

/** Also of a zombie. */
export function readSession(pid: Pid): number | undefined {
  const session = Number(readFields(pid)[StatField.session]);
  // It is -1 while the zombie is being reaped, and 0 if it began outside this PID namespace.
  return session >= 0 ? session : undefined;
}

/** `undefined` once it has begun to exit: its table is empty before it becomes a zombie. */
export function readProcStat(pid: Pid): ProcStat | undefined {
  const fields = readFields(pid);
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

/** 0 if it can be read, as a zombie's can, and otherwise a negative error number. */
export function probeProcStat(pid: Pid): number {
  const result = binding.readFile(procPath(pid, 'stat'), 1);
  return typeof result === 'string' ? 0 : result;
}
