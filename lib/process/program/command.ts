/** Reads which program a process runs, and how it was started. */
import { decodePath, printable } from '../../core/escape';
import { readArguments, readComm } from '../../core/procfs/cmdline';
import { readDescriptorLimit } from '../../core/procfs/limits';
import { readLink } from '../../core/procfs/links';
import { type Pid, toText } from '../../core/procfs/read';
import { readProcStat } from '../../core/procfs/stat';
import type { ProcessInfo } from '../facts';
import type { Program } from './identity';

/** A process's command line as one printable line, or its short name if it has none. */
export function readCommand(pid: Pid): string {
  const line = readArguments(pid).join(' ').trim();
  return printable(line || toText(readComm(pid)).trim());
}

export function readProgram(pid: number): Program {
  const link = readLink(pid, 'exe');
  return {
    executable: link ? decodePath(link.name).path : null,
    name: decodePath(readComm(pid)).path,
    arguments: readArguments(pid),
  };
}

export function readProcessInfo(pid: Pid, isNode: boolean): ProcessInfo {
  const stat = readProcStat(pid);
  const limit = readDescriptorLimit(pid) ?? null;
  if (pid === 0 && !stat) {
    const command = printable(process.argv.join(' '));
    const executable = process.execPath;
    return { ppid: process.ppid, command, executable, isNode, forkedWithoutExec: false, limit };
  }
  const program = readLink(pid, 'exe');
  return {
    ppid: stat?.parent ?? 0,
    command: readCommand(pid),
    executable: program ? decodePath(program.name).path : null,
    isNode,
    forkedWithoutExec: stat?.forkedWithoutExec ?? false,
    limit,
  };
}
