/** One process in each of the other namespaces, through which to look into it. */
import { listProcesses } from '../core/procfs/directories';
import { readLink } from '../core/procfs/links';
import { identifyNetworkNamespace } from '../core/procfs/net';
import type { Pid } from '../core/procfs/read';
import { readCommand } from '../process/program/command';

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
  return oneInEach(identifyNetworkNamespace);
}

/** The end of a line on something that was seen through `pid`. */
export function namespaceText(pid: Pid): string {
  return pid === 0 ? '' : `, in the namespace of process ${pid}: ${readCommand(pid)}`;
}
