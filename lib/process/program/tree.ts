/** A process's relatives: its descendants, and the master that it works for. */
import { once } from '../../core/once';
import { readChildren } from '../../core/procfs/children';
import { listProcesses, readThreads } from '../../core/procfs/directories';
import { readLink } from '../../core/procfs/links';
import type { Pid } from '../../core/procfs/read';
import { readProcStat } from '../../core/procfs/stat';
import { readProgram } from './command';
import { isSameProgram } from './identity';

/** A thread through which /proc shows the process: its first, unless that one has exited. */
export function findLiveThread(pid: number): number | undefined {
  return readProcStat(pid) ? pid : readThreads(pid).find((thread) => readProcStat(thread));
}

/** Returns a function that lists a process's children. */
function childFinder(): (pid: number) => number[] {
  if (readChildren(0, process.pid)) {
    return (pid) => readThreads(pid).flatMap((thread) => readChildren(pid, thread) ?? []);
  }
  // This kernel keeps no lists of children.
  const everyone = once(() => listProcesses().map((pid) => ({ pid, ...readProcStat(pid) })));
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

/** The process, then its parent, and so on up. */
export function withAncestors(pid: number): number[] {
  const found = new Set([pid]);
  for (const member of found) {
    const parent = readProcStat(member)?.parent;
    if (parent) found.add(parent);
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
  return readProcStat(pid)?.forkedWithoutExec === true && runSameProgram(pid, parent) === true;
}

/** Whether it is a fork of the other, or the same program executed again, as for each session. */
export function isWorkerOf(pid: number, other: number): boolean {
  if (!runSameProgram(pid, other)) return false;
  return (
    readProcStat(pid)?.forkedWithoutExec || isSameProgram(readProgram(other), readProgram(pid))
  );
}

/** The master that a process was forked from, or else itself. */
export function masterOf(pid: number, isWorker = isPlainForkOf): number {
  const parent = readProcStat(pid)?.parent ?? 0;
  return isWorker(pid, parent) ? masterOf(parent, isWorker) : pid;
}
