/** What a scan of this process and a scan of another have in common. */
import { binding } from '../../core/addon/binding';
import type { Row } from '../../core/addon/rows';
import type { DetailSource } from '../../core/descriptor';
import type { Environment } from '../../core/procfs/environ';
import type { Pid } from '../../core/procfs/read';
import type { Snapshot } from '../origins/snapshot';

/** One reading of a process's table. */
export interface Scan {
  pid: number;
  /** How /proc and the addon know it: 0 for this process, or else a live thread. */
  source: Pid;
  /** The process that it is compared with. */
  parent: number;
  rows: Row[];
  snapshot: Snapshot;
  details: DetailSource;
}

export function readPidfdInode(pid: number): string | null {
  const inode = binding.pidfdInode(pid);
  return inode < 0 ? null : `${inode}`;
}

/** The options that Node takes from its environment, as words of a command line. */
export function optionsFrom({ NODE_OPTIONS = '', NODE_REDIRECT_WARNINGS }: Environment): string[] {
  const words = NODE_OPTIONS.match(/(?:[^ "]|"[^"]*")+/g) ?? [];
  const options = words.map((word) => word.replaceAll('"', ''));
  if (NODE_REDIRECT_WARNINGS) options.unshift(`--redirect-warnings=${NODE_REDIRECT_WARNINGS}`);
  return options;
}
