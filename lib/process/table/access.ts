/** Why another process could not be read. */
import { codeOf, errnoName, namedError, systemError, unsupported } from '../../core/errors';
import { readOwner } from '../../core/procfs/directories';
import { procPath } from '../../core/procfs/read';
import { probeProcStat } from '../../core/procfs/stat';
import { readProcStatus } from '../../core/procfs/status';
import { findLiveThread } from '../program/tree';

const ADVICE: Partial<Record<string, string>> = {
  EMFILE:
    'this process has no descriptor left to read /proc with, and could not borrow any. ' +
    'Close a few, or let it start a thread and call close_range or unshare',
};

/** `kill` with signal 0 sends nothing, and finds even a process that /proc hides. */
function exists(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return true;
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

function whyForbidden(pid: number): string {
  const uid = process.getuid?.();
  const ids = readProcStatus(pid).ids('Uid');
  if (!ids.some((id) => id === uid)) {
    return `process ${pid} is not yours to inspect. Run as its user, or as root with CAP_SYS_PTRACE`;
  }
  const cause =
    readOwner(pid) === uid
      ? 'it has privileges or a group that this one lacks, or a security module guards it'
      : 'it is not dumpable, as after setuid()';
  return `process ${pid} runs as your user, but ${cause}. Run as root with CAP_SYS_PTRACE`;
}

export function requireProcfs(what: string): void {
  if (process.platform !== 'linux') throw unsupported(what);
  const path = procPath(0, 'stat');
  const result = probeProcStat(0);
  if (result === 0) return;
  if (errnoName(result) === 'ENOENT') throw unsupported(what, 'a system without /proc');
  throw systemError(result, 'open', { path }, ADVICE[errnoName(result)]);
}

/** For a process of which /proc shows no live thread. */
export function absenceError(pid: number): Error {
  requireProcfs('Inspecting another process');
  // A zombie exists too, but its /proc/PID/stat can still be read.
  if (probeProcStat(pid) === 0 || !exists(pid)) {
    return namedError('ESRCH', 'scandir', { pid }, `process ${pid} has exited or never existed`);
  }
  const advice =
    `process ${pid} is running, but /proc hides it, as when it is mounted with hidepid. ` +
    'Run as its user, or as root';
  return namedError('EACCES', 'scandir', { pid, path: procPath(pid, 'fd') }, advice);
}

export function requireRunning(pid: number): void {
  if (!findLiveThread(pid)) throw absenceError(pid);
}

export function scanError(pid: number, errno: number): Error {
  const code = errnoName(errno);
  if (code === 'ENOENT' || code === 'ESRCH' || !findLiveThread(pid)) return absenceError(pid);
  const advice = code === 'EACCES' || code === 'EPERM' ? whyForbidden(pid) : ADVICE[code];
  return systemError(errno, 'scandir', { pid, path: procPath(pid, 'fd') }, advice);
}
