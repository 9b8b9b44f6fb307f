import type { WriteObstacle } from '../../core/check-write';
import type { Lock } from '../../core/kernel/fdinfo';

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
