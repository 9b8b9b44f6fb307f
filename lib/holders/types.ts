/** The query that `holders` takes, and its result. */
import type { ProcessDescriptor } from '../process/listed';

/** What `holders` looks for. Exactly one key is given. */
export type HolderQuery =
  | {
      /**
       * A file, a directory with all that is under it, or a block device with its file system.
       * Deleted files that had this name count too.
       */
      path: string | URL;
    }
  | {
      /** A local TCP or UDP port, over IPv4 or IPv6, in this network namespace. */
      port: number;
    }
  | {
      /** The inode of a pipe, as in `pipe:[N]` or a descriptor's `ino`. */
      pipe: number | string;
    }
  | {
      /** Files that have been deleted and still take disk. */
      deleted: true;
    };

/** A lock that a descriptor carries, or waits for. */
export interface HolderLock {
  /** `posix` is a lock by `fcntl` or `lockf`, and `ofd` one by `F_OFD_SETLK`. */
  type: 'flock' | 'posix' | 'ofd' | 'lease';
  exclusive: boolean;
  waiting: boolean;
}

/** Something that holds what was looked for, with no process to show. */
export interface Other {
  /** `time-wait` and `other-namespace` only explain a port: the rest hold what was looked for. */
  kind: 'socket' | 'time-wait' | 'other-namespace' | 'mount' | 'loop' | 'swap' | 'lock';
  /** What it is, as one printable line. */
  target: string;
}

/** One way in which one process holds what was looked for. */
export type Holder = {
  pid: number;
  ppid: number;
  /** Its effective user. */
  uid: number;
  /** Its command line, escaped so that it is safe to print. */
  command: string;
  /** What it holds, as one printable line. */
  target: string;
  deleted: boolean;
  locks: HolderLock[];
  /** In a search for deleted files, the disk that the file takes; `null` where that cannot be seen. */
  diskBytes?: number | null;
} & (
  | {
      use: 'fd';
      descriptor: ProcessDescriptor;
      /** Its parent, if that holds the same open file. */
      inheritedFrom: { pid: number; command: string } | null;
    }
  | {
      use: 'cwd' | 'root' | 'executable' | 'mapping';
      descriptor?: undefined;
      inheritedFrom?: undefined;
    }
);

/** The result of `holders`. */
export interface Holders {
  holders: Holder[];
  others: Other[];
  /** How many processes could not be inspected. Unless it is 0, there may be other holders. */
  unreadable: number;
}
