/**
 * What a new process was born with. A large table would take longer to read than the fork took, so
 * there the child's few calls before its `exec` are watched instead: what they did not make, it
 * had.
 */
import type { Row } from '../../core/addon/rows';
import { Parts } from '../../core/addon/types';
import { isPtyMaster } from '../../core/kernel/devices';
import { countDescriptors } from '../../core/procfs/directories';
import { hasCloexec } from '../../core/procfs/fdinfo';
import type { ProcStatus } from '../../core/procfs/status';
import { fileOf } from '../../process/listed';
import { type Birth, hasReader, type Inheritable, type Survivor } from '../judge/events';
import type { NewNumber } from './calls';
import { readAt } from './holdings';
import { scanTracee } from './stopped-process';

const LARGEST_TABLE_READ = 256;

interface Watched {
  birth: Birth;
  /** The numbers above 2 that it has made, or made inheritable. */
  made: Set<number>;
}

/** Anonymous inodes, such as an eventfd's, are all one inode. So are the masters of all ptys. */
function sharesInode(row: Row): boolean {
  return row.kind === 'unknown' || (row.kind === 'tty' && isPtyMaster(row, 'linux'));
}

function isLarge(pid: number, { fdSize = 0 }: ProcStatus): boolean {
  if (fdSize <= LARGEST_TABLE_READ) return false;
  return (countDescriptors(pid) || fdSize) > LARGEST_TABLE_READ;
}

function readStdio(pid: number): Birth {
  const inheritable: Inheritable = {};
  for (const fd of [0, 1, 2]) {
    const found = readAt(pid, fd);
    if (found) inheritable[fd] = fileOf(found);
  }
  return { inheritable, isPartial: true };
}

/** Also whether only its calls can show that the child replaces one of these with another. */
function readWhole(pid: number): [birth: Birth, hasSharedInode: boolean] {
  const rows = scanTracee(pid, Parts.stat | Parts.flagsAndOffset | Parts.accessOfStdio);
  if (rows === null) return [{ inheritable: null }, false];
  const inheritable: Inheritable = {};
  const cloexec: string[] = [];
  let hasSharedInode = false;
  for (const row of rows ?? []) {
    if (row.cloexec !== 1) inheritable[row.fd] = fileOf(row);
    else if (hasReader(row)) cloexec.push(fileOf(row));
    hasSharedInode ||= row.cloexec !== 1 && row.fd > 2 && sharesInode(row);
  }
  return [{ inheritable, cloexec }, hasSharedInode];
}

export class Births {
  readonly #watched = new Map<number, Watched>();

  /** Call it while the child is stopped at its birth. */
  read(pid: number, status: ProcStatus): Birth {
    const [birth, needsCalls] = isLarge(pid, status) ? [readStdio(pid), true] : readWhole(pid);
    if (needsCalls) this.#watched.set(pid, { birth, made: new Set() });
    return birth;
  }

  isWatched(pid: number): boolean {
    return this.#watched.has(pid);
  }

  see(pid: number, { effect, fd }: NewNumber): void {
    const watched = this.#watched.get(pid);
    if (watched && fd > 2 && (effect === 'make' || hasCloexec(pid, fd))) watched.made.add(fd);
  }

  forget(pid: number): void {
    this.#watched.delete(pid);
  }

  /** What the calls have shown, if they were watched. `survivors` are those of its `exec`. */
  settleAtExec(pid: number, survivors: Survivor[] | null): Birth | undefined {
    return this.#settle(pid, () => ({
      inheritable: Object.fromEntries(
        (survivors ?? []).map(({ descriptor }) => [descriptor.fd, fileOf(descriptor)]),
      ),
    }));
  }

  /**
   * The same when no more of its calls can be watched, so that the table must be read after all.
   */
  settleNow(pid: number): Birth | undefined {
    return this.#settle(pid, () => readWhole(pid)[0]);
  }

  #settle(pid: number, readNow: () => Birth): Birth | undefined {
    const watched = this.#watched.get(pid);
    if (!watched) return undefined;
    this.#watched.delete(pid);
    const { birth, made } = watched;
    const { inheritable: present, cloexec } = birth.isPartial ? readNow() : birth;
    if (!present) return { inheritable: null };
    const inheritable = { ...present, ...birth.inheritable };
    for (const fd of made) delete inheritable[fd];
    return { inheritable, cloexec };
  }
}
