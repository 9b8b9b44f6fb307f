/** All that origins are worked out from. It names no platform's flag values, so any can be replayed. */
import type { SocketInfo } from '../../core/kernel/socket';
import type { Kind } from '../../core/kernel/stat';
import type { Mode } from '../../core/mode';
import type { Environment } from '../../core/procfs/environ';

/** One open descriptor. */
export interface Entry {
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
export interface Held {
  fd: number;
  use: 'loop' | 'spare' | 'handle' | 'terminal' | 'channel';
}

/** What only a process itself can know. */
export interface InsideView {
  mainThread: boolean;
  /** What can have been inherited, as it was when the addon was first loaded. */
  firstRows: readonly Entry[];
  /** How many other addons had been loaded by then. */
  earlierAddons: number;
  /** The version of c-ares, Node's DNS resolver. */
  resolver: string;
  /** Without the ordinary sockets and pipes, which say nothing of origins. */
  held: readonly Held[];
}

/** The costly parts, which are read only when asked for. */
export interface Witnesses {
  watchedBy(this: void, epoll: Entry): readonly number[];
  /** Whether the parent holds the same open file. False where that cannot be seen. */
  sharedWithParent(this: void, row: Entry): boolean;
  /** Negative where that cannot be seen. */
  queuedBytes(this: void, pipe: Entry): number;
  /** Its path, or an empty string. */
  pathOf(this: void, row: Entry): string;
  socketOf(this: void, socket: Entry): SocketInfo;
  /** What `LISTEN_PIDFDID` would be for this process, or `null` where the kernel has none. */
  identity(this: void): string | null;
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
  rows: readonly Entry[];
  /** The variables that announce descriptors. */
  environment: Environment;
  /** Absent for another process. */
  inside?: InsideView;
  ask: Witnesses;
}
