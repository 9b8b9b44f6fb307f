/** What libuv's descriptors are recognised from. */
import type { Kind } from '../kernel/stat';
import type { Mode } from '../mode';

/** One open descriptor. */
export interface SnapshotRow {
  readonly fd: number;
  readonly kind: Kind;
  /** Negative if it could not be read. */
  readonly errno: number;
  /** 1 or 0, or negative if it is not known. */
  readonly cloexec: number;
  readonly mode: Pick<Mode, 'access' | 'nonblock'> | null;
  readonly dev: string;
  readonly ino: string;
  readonly rdev: string;
  /** The earliest of its times. */
  readonly earliestMs: number;
}

/** A descriptor that libuv holds on this thread. */
export interface LibuvDescriptor {
  fd: number;
  use: 'loop' | 'spare' | 'handle' | 'terminal' | 'channel';
}

/** What the thread that asks knows of its own event loop. */
export interface ThreadView {
  mainThread: boolean;
  /** Without the ordinary sockets and pipes, which say nothing of origins. */
  held: readonly LibuvDescriptor[];
}

/** The questions that take a system call, and so are answered only when asked. */
export interface LoopWitnesses {
  watchedBy(this: void, epoll: SnapshotRow): readonly number[];
  /** Whether the parent holds the same open file. False where that cannot be seen. */
  sharedWithParent(this: void, row: SnapshotRow): boolean;
  /** Negative where that cannot be seen. */
  queuedBytes(this: void, pipe: SnapshotRow): number;
  /** Its path, or an empty string. */
  pathOf(this: void, row: SnapshotRow): string;
}

export interface LoopSnapshot {
  platform: string;
  /** In order. */
  rows: readonly SnapshotRow[];
  /** Absent for another process. */
  inside?: ThreadView;
  ask: LoopWitnesses;
}
