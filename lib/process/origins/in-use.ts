/** Whether an inherited descriptor is free to close. */
import type { Kind } from '../../core/kernel/stat';
import type { SnapshotRow } from '../../core/libuv/snapshot';

/** What this process is doing with its descriptors at one moment. */
export interface Activity {
  /** Those that a libuv handle of this thread holds, or that a loop of any thread watches. */
  held: Set<number>;
  /** Those that some thread is reading, writing or waiting on in a system call. */
  inSystemCalls: number[];
  /** How many of this thread's `fs.read` and `fs.write` calls have not called back. */
  pendingTransfers: number;
  /** The files that have been written to since the addon was loaded. */
  modified: Set<number>;
}

/** `busy` is known to be in use. A `doubt` says, for people, why it may be. */
export type Use = 'free' | 'busy' | { doubt: string };

const STREAMS: Kind[] = ['socket', 'pipe', 'fifo', 'tty'];
const TRANSFERABLE: Kind[] = [...STREAMS, 'file', 'memfd', 'char-device', 'block-device'];

/** libuv makes whatever it adopts non-blocking, except a terminal that it cannot reopen. */
function mayBeAdopted({ kind, mode }: SnapshotRow): boolean {
  return kind === 'tty' || (STREAMS.includes(kind) && mode?.nonblock !== false);
}

export function useOf(row: SnapshotRow, activity: Activity, hasOtherLoops: boolean): Use {
  const { held, inSystemCalls, pendingTransfers, modified } = activity;
  if (held.has(row.fd) || inSystemCalls.includes(row.fd)) return 'busy';
  if (hasOtherLoops && (mayBeAdopted(row) || modified.has(row.fd))) {
    return { doubt: 'another thread may be using it' };
  }
  // /proc names the descriptor of a read or write that is blocked. One still queued could be on
  // any.
  const waiting = hasOtherLoops ? 0 : inSystemCalls.length;
  if (pendingTransfers > waiting && TRANSFERABLE.includes(row.kind)) {
    return { doubt: 'an fs.read or fs.write is under way, and may be using it' };
  }
  return 'free';
}
