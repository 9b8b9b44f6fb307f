/** Reads which descriptors this process is using right now. */
import type { Row } from '../../core/addon/rows';
import { readLibuvDescriptors } from '../../core/libuv/event-loop';
import type { SnapshotRow } from '../../core/libuv/snapshot';
import { activeRequests, isTransfer } from '../../core/objects/node-internals';
import { readThreads } from '../../core/procfs/directories';
import { readSyscall } from '../../core/procfs/syscall';
import type { Activity } from '../origins/in-use';
import type { Scan } from './scan';

/** The calls that can wait on a descriptor: read, write, their other forms, and the syncs. */
const WAITING_CALLS: Partial<Record<string, number[]>> = {
  x64: [0, 1, 17, 18, 19, 20, 73, 74, 75, 295, 296],
  arm64: [32, 63, 64, 65, 66, 67, 68, 69, 70, 82, 83],
};

function readSystemCalls(): number[] {
  const calls = WAITING_CALLS[process.arch] ?? [];
  return readThreads(0).flatMap((thread) => {
    const call = readSyscall(0, thread);
    return call && calls.includes(call.number) ? call.arguments.slice(0, 1) : [];
  });
}

function findModified(rows: Row[], firstRows: readonly SnapshotRow[]): Set<number> {
  const before = new Map(firstRows.map((row) => [row.fd, (row as Row).stat]));
  const changed = rows.filter((row) => {
    const old = row.kind === 'file' ? before.get(row.fd) : undefined;
    return old && (old.mtimeMs !== row.stat.mtimeMs || old.size !== row.stat.size);
  });
  return new Set(changed.map(({ fd }) => fd));
}

/** `isOwnPoller` leaves out an inherited epoll, whose numbers are another process's. */
export function readActivity(scan: Scan, isOwnPoller: (row: Row) => boolean): Activity {
  const { rows, snapshot } = scan;
  const held = new Set(readLibuvDescriptors({ everyHandle: true }).map(({ fd }) => fd));
  for (const poller of rows.filter((row) => row.kind === 'epoll' && isOwnPoller(row))) {
    for (const fd of snapshot.ask.watchedBy(poller)) held.add(fd);
  }
  // This thread shows as reading its own /proc file, whose number has since been closed.
  const open = new Set(rows.map(({ fd }) => fd));
  return {
    held,
    inSystemCalls: readSystemCalls().filter((fd) => open.has(fd)),
    pendingTransfers: activeRequests().filter(isTransfer).length,
    modified: findModified(rows, snapshot.inside?.firstRows ?? []),
  };
}
