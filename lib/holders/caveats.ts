/** Where a file may be held out of a search's sight, on this machine and at this moment. */
import type { Row } from '../core/addon/rows';
import { Parts } from '../core/addon/types';
import { readFdinfo } from '../core/procfs/fdinfo';
import { readLink } from '../core/procfs/links';
import type { Pid } from '../core/procfs/read';
import { readCommand } from '../process/program/command';
import { visitEveryProcess } from './every-process';
import { canCompareThreads } from '../process/table/threads';

/** `PROC_PID_INIT_INO`: the first PID namespace has this number on every kernel. */
const FIRST_PID_NAMESPACE = 'pid:[4026531836]';

/** How a descriptor keeps files open that are in no process's table, if it does. */
function hiddenFiles({ kind, fd }: Row, pid: Pid): string | undefined {
  if (kind !== 'socket' && kind !== 'io_uring') return undefined;
  const { scmFds, userFiles } = readFdinfo(pid, fd);
  if (scmFds) return `has been sent descriptors on socket ${fd}, and has not received them`;
  if (userFiles) return `has registered files with io_uring ${fd}`;
  return undefined;
}

export function fileCaveats(): string[] {
  const caveats: string[] = [];
  visitEveryProcess(Parts.stat | Parts.name, ({ pid, source, rows }) => {
    const how = rows.map((row) => hiddenFiles(row, source)).find(Boolean);
    if (how)
      caveats.push(`Process ${pid} (${readCommand(source)}) ${how}. Those cannot be searched`);
  });
  if (!canCompareThreads()) {
    caveats.push(
      "kcmp is refused here, so a thread's own descriptors and directory cannot be seen",
    );
  }
  if (readLink(0, 'ns/pid')?.name !== FIRST_PID_NAMESPACE) {
    caveats.push('Processes outside this PID namespace cannot be seen');
  }
  return caveats;
}
