/**
 * Looks an interpreter's argument up as a path, without asking a file server. A FUSE server that is
 * followed too may be stopped, and it and fdmode would then wait for each other for ever.
 */
import fs = require('node:fs');
import { posix } from 'node:path';
import { cachedStat, type Stat } from '../../core/kernel/stat';
import { constants } from '../../core/mode';
import { procPath } from '../../core/procfs/read';
import { MOST_LINKS } from '../../core/symlinks';

/** Unlike `lstat`, it does not ask the server of a mount whose top `path` is. */
function cachedLstat(path: string): Stat {
  const fd = fs.openSync(path, constants.O_PATH! | constants.O_NOFOLLOW!);
  try {
    return cachedStat(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** Whether a path, as the process would take it, leads to a file or into a `served` device. */
export function mayBeFile(pid: number, path: string, served: Set<string>): boolean {
  const root = procPath(pid, 'root/');
  let directory = posix.isAbsolute(path) ? root : procPath(pid, 'cwd/');
  const names = path.split('/');
  try {
    for (let links = 0; links <= MOST_LINKS;) {
      if (served.has(cachedLstat(directory).dev)) return true;
      const next = `${directory}${names.shift()}`;
      const { kind } = cachedLstat(next);
      if (kind !== 'symlink') {
        if (names.length === 0) return kind === 'file';
        directory = `${next}/`;
        continue;
      }
      const target = fs.readlinkSync(next);
      if (posix.isAbsolute(target)) directory = root;
      names.unshift(...target.split('/'));
      links++;
    }
  } catch {
    // It is not there, or may not be searched.
  }
  return false;
}
