/** All that origins are worked out from. It names no platform's flag values, so any can be replayed. */
import type { SocketInfo } from '../../core/kernel/socket';
import type {
  LoopSnapshot,
  LoopWitnesses,
  SnapshotRow,
  ThreadView,
} from '../../core/libuv/snapshot';
import type { Environment } from '../../core/procfs/environ';

/** What only a process itself can know. */
export interface InsideView extends ThreadView {
  /** What can have been inherited, as it was when the addon was first loaded. */
  firstRows: readonly SnapshotRow[];
  /** How many other addons had been loaded by then. */
  earlierAddons: number;
  /** The version of c-ares, Node's DNS resolver. */
  resolver: string;
  /** Whether Node is a shared library, as in conda-forge's build and in no official one. */
  isSharedBuild?: boolean;
}

export interface Witnesses extends LoopWitnesses {
  socketOf(this: void, socket: SnapshotRow): SocketInfo;
  /** What `LISTEN_PIDFDID` would be for this process, or `null` where the kernel has none. */
  pidfdInode(this: void): string | null;
  /** The words of Node's command line and of `NODE_OPTIONS`. */
  nodeOptions(this: void): readonly string[];
  inspectorPort(this: void): number | null;
}

export interface Snapshot extends LoopSnapshot {
  /** The number by which the process knows itself, which differs in a container. */
  pid: number;
  /** `like-node` has another name but treats signals as Node does, and so may be it. */
  runtime: 'node' | 'like-node' | 'other';
  /** The variables that announce descriptors. */
  environment: Environment;
  inside?: InsideView;
  ask: Witnesses;
}
