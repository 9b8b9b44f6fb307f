/** What is known of a process beyond its table. */
import type { WriteObstacle } from '../core/check-write';
import type { Lock } from '../core/procfs/locks';
import type { ProcessDescriptor } from './listed';

/** The process that an audit is of. */
export interface ProcessInfo {
  ppid: number;
  /** Its command line, escaped so that it is safe to print. */
  command: string;
  /** `null` where it cannot be seen. */
  executable: string | null;
  isNode: boolean;
  /** Whether it still runs the program that it was forked from, as a worker or a daemon may. */
  forkedWithoutExec: boolean;
  /** Its soft limit on descriptors, or `null` if it has none or that cannot be seen. */
  limit: number | null;
}

/** What the rules need to read from the system, beyond the listing itself. */
export interface ProcessFacts {
  cwd: string | undefined;
  /** For each descriptor that could carry another's lock. `null` where locks cannot be seen. */
  locks: Map<number, Lock[] | null>;
  /** The disk that each deleted file still takes. */
  diskBytes: Map<number, number>;
  /** The stdio that is non-blocking, and not by Node's doing. */
  nonblockingStdio: number[];
  /** The stdio whose terminal has hung up. */
  hungUp: number[];
  /** Why stdout or stderr would refuse a write, where that can be seen. */
  obstacles: Map<number, WriteObstacle>;
  /** Stdout and stderr, if they are pipes to a caller that the process has detached from. */
  detachedOutput: number[];
  /** The directories that lie outside the process's root. */
  outsideRoot: number[];
  /** The working directory, escaped, if it does too. */
  outsideCwd: string | undefined;
}

/** What a process's parent and the programs that it started show of its descriptors. */
export interface RelativeFacts {
  /** Whether its parent is the same program, by `fork` alone or executed again. */
  isWorker: boolean;
  /** Whether its parent is a master of another name, which passed the descriptor on purpose. */
  wasHanded(descriptor: ProcessDescriptor): boolean;
  /** Of a worker's descriptor, whether its master is known to have inherited it. */
  wasPassedToMaster(descriptor: ProcessDescriptor): boolean;
  /** For a descriptor that another program has got from it unasked, that program. */
  passedOn: Map<number, { pid: number; command: string }>;
}
