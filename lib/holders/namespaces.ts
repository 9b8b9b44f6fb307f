/** One process in each of the other namespaces, through which to look into it. */
import fs = require('node:fs');
import { type Pid, procPath } from '../core/procfs/read';
import { readCommand, readLink } from '../process/program/process-files';
import { listProcesses } from '../process/program/tree';

function oneInEach(identify: (pid: Pid) => string | number | undefined): number[] {
  const seen = new Set([undefined, identify(0)]);
  return listProcesses()
    .sort((a, b) => a - b)
    .filter((pid) => seen.size < seen.add(identify(pid)).size);
}

export function inOtherMountNamespaces(): number[] {
  return oneInEach((pid) => readLink(pid, 'ns/mnt')?.name);
}

export function inOtherNetworkNamespaces(): number[] {
  // Each has its own files in /proc/PID/net, which anyone may see. The link in ns/ is private.
  return oneInEach((pid) => {
    try {
      return fs.statSync(procPath(pid, 'net/unix')).ino;
    } catch {
      return undefined;
    }
  });
}

/** The end of a line on something that was seen through `pid`. */
export function namespaceText(pid: Pid): string {
  return pid === 0 ? '' : `, in the namespace of process ${pid}: ${readCommand(pid)}`;
}
