/** All that origins are worked out from. It names no platform's flag values, so any can be replayed. */
import type { SocketInfo } from '../../core/kernel/socket';
import type { Kind } from '../../core/kernel/stat';
import type { Mode } from '../../core/mode';
import type { Environment } from '../../core/procfs/environ';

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

/** What only a process itself can know. */
export interface InsideView {
  mainThread: boolean;
  /** What can have been inherited, as it was when the addon was first loaded. */
  firstRows: readonly SnapshotRow[];
  /** How many other addons had been loaded by then. */
  earlierAddons: number;
  /** The version of c-ares, Node's DNS resolver. */
  resolver: string;
  /** Without the ordinary sockets and pipes, which say nothing of origins. */
  held: readonly LibuvDescriptor[];
}

/** The questions that take a system call, and so are answered only when asked. */
export interface Witnesses {
  watchedBy(this: void, epoll: SnapshotRow): readonly number[];
  /** Whether the parent holds the same open file. False where that cannot be seen. */
  sharedWithParent(this: void, row: SnapshotRow): boolean;
  /** Negative where that cannot be seen. */
  queuedBytes(this: void, pipe: SnapshotRow): number;
  /** Its path, or an empty string. */
  pathOf(this: void, row: SnapshotRow): string;
  socketOf(this: void, socket: SnapshotRow): SocketInfo;
  /** What `LISTEN_PIDFDID` would be for this process, or `null` where the kernel has none. */
  pidfdInode(this: void): string | null;
  /** The words of Node's command line and of `NODE_OPTIONS`. */
  nodeOptions(this: void): readonly string[];
  inspectorPort(this: void): number | null;
}

export interface Snapshot {
  platform: string;
  /** The number by which the process knows itself, which differs in a container. */
  pid: number;
  /** `like-node` has another name but treats signals as Node does, and so may be it. */
  runtime: 'node' | 'like-node' | 'other';
  /** In order. */
  rows: readonly SnapshotRow[];
  /** The variables that announce descriptors. */
  environment: Environment;
  /** Absent for another process. */
  inside?: InsideView;
  ask: Witnesses;
}
