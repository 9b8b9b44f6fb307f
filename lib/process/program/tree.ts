/** A process's relatives. */
import { decodePath, printable } from '../../core/escape';
import { once } from '../../core/once';
import { type Pid, readProc, tryReadProc } from '../../core/procfs/read';
import type { ProcessInfo } from '../facts';
import { isSameProgram } from './identity';
import {
  findLiveThread,
  readCommand,
  readDescriptorLimit,
  readLink,
  readNumbers,
  readProgram,
  readStatus,
  readThreads,
} from './process-files';

export function listProcesses(): number[] {
  return readNumbers('/proc');
}

/** Returns a function that lists a process's children. */
function childFinder(): (pid: number) => number[] {
  if (tryReadProc(0, `task/${process.pid}/children`) !== undefined) {
    return (pid) =>
      readThreads(pid).flatMap((thread) =>
        (readProc(pid, `task/${thread}/children`).match(/\d+/g) ?? []).map(Number),
      );
  }
  // This kernel keeps no lists of children.
  const everyone = once(() => listProcesses().map((pid) => ({ pid, ...readStatus(pid) })));
  return (pid) => everyone().flatMap((other) => (other.parent === pid ? [other.pid] : []));
}

/** The process, then its live descendants, each after its parent. */
export function withDescendants(pid: number): number[] {
  const childrenOf = childFinder();
  const found = new Set([pid]);
  for (const member of found) {
    const children = childrenOf(member).sort((a, b) => a - b);
    for (const child of children) if (findLiveThread(child)) found.add(child);
  }
  return [...found];
}

/** `undefined` where either executable cannot be seen. */
export function runSameProgram(pid: Pid, other: number): boolean | undefined {
  const own = readLink(pid, 'exe');
  const others = other > 0 ? readLink(other, 'exe') : undefined;
  return own && others && own.dev === others.dev && own.ino === others.ino;
}

/** Whether no `exec` lies between the two, as between a worker and its master. */
function isPlainForkOf(pid: Pid, parent: number): boolean {
  return readStatus(pid)?.forkedWithoutExec === true && runSameProgram(pid, parent) === true;
}

/** Whether it is a fork of the other, or the same program executed again, as for each session. */
export function isWorkerOf(pid: number, other: number): boolean {
  if (!runSameProgram(pid, other)) return false;
  return readStatus(pid)?.forkedWithoutExec || isSameProgram(readProgram(other), readProgram(pid));
}

/** The master that a process was forked from, or else itself. */
export function masterOf(pid: number, isWorker = isPlainForkOf): number {
  const parent = readStatus(pid)?.parent ?? 0;
  return isWorker(pid, parent) ? masterOf(parent, isWorker) : pid;
}

export function readProcessInfo(pid: Pid, isNode: boolean): ProcessInfo {
  const status = readStatus(pid);
  const limit = readDescriptorLimit(pid) ?? null;
  if (pid === 0 && !status) {
    const command = printable(process.argv.join(' '));
    const executable = process.execPath;
    return { ppid: process.ppid, command, executable, isNode, forkedWithoutExec: false, limit };
  }
  const program = readLink(pid, 'exe');
  return {
    ppid: status?.parent ?? 0,
    command: readCommand(pid),
    executable: program ? decodePath(program.name).path : null,
    isNode,
    forkedWithoutExec: status?.forkedWithoutExec ?? false,
    limit,
  };
}
