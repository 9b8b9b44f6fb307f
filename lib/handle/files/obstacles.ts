/** Why a file cannot be replaced, found before anything is written where that is possible. */
import fs = require('node:fs');
import { codeOf, namedError } from '../../core/errors';
import { constants } from '../../core/mode';
import { readFdinfo } from '../../core/procfs/fdinfo';
import { effectiveUser, hasCapability, hasOtherRealIds } from './credentials';

const { O_NONBLOCK, O_PATH, O_WRONLY } = constants;
const STICKY = 0o1000;

const IN_PLACE = 'Save it without atomic';
const MOUNTED = `it is a mount point, as a file that is mounted into a container is, and cannot be replaced. Mount its directory instead, or save it without atomic`;

/** A rename would get around the file's own permissions. */
export function requireWritePermission(path: string | Buffer): void {
  try {
    // Opening is the true test, but it wakes watchers, and makes overlayfs copy the file.
    if (!hasOtherRealIds()) return fs.accessSync(path, fs.constants.W_OK);
  } catch {
    // access(2) also overlooks the capabilities of a user other than root.
  }
  try {
    fs.closeSync(fs.openSync(path, O_WRONLY | O_NONBLOCK));
  } catch (error) {
    // These come after the check of permissions: a program that is running, and a lease.
    if (codeOf(error) !== 'ETXTBSY' && codeOf(error) !== 'EAGAIN') throw error;
  }
}

/** Devices would not tell, since a bind mount may be of the same one. */
function mountOf(path: Buffer): number | undefined {
  if (O_PATH === undefined) return undefined;
  const fd = fs.openSync(path, O_PATH);
  const { mountId } = readFdinfo(0, fd);
  fs.closeSync(fd);
  return mountId;
}

function isMountPoint(target: Buffer, directory: Buffer): boolean {
  try {
    const [own, parents] = [mountOf(target), mountOf(directory)];
    return own !== undefined && parents !== undefined && own !== parents;
  } catch {
    // The rename will tell.
    return false;
  }
}

/** `target` is the file that `path` leads to, `old` its stat, and `directory` holds it. */
export function requireRenamable(
  path: string,
  target: Buffer,
  directory: Buffer,
  old: fs.Stats,
): void {
  if (isMountPoint(target, directory)) throw namedError('EBUSY', 'rename', { path }, MOUNTED);
  if (old.uid === effectiveUser()) return;
  const { mode, uid } = fs.statSync(directory);
  if (!(mode & STICKY) || uid === effectiveUser() || hasCapability('CAP_FOWNER')) return;
  const why = `its directory is sticky, so only its owner (user ${old.uid}) may replace it`;
  throw namedError('EPERM', 'rename', { path }, `${why}. ${IN_PLACE}, or as that user`);
}

/** Windows refuses to replace a file that is open, as it is for a moment in a virus scan. */
export function isInUse(error: unknown): boolean {
  return process.platform === 'win32' && ['EPERM', 'EACCES', 'EBUSY'].includes(codeOf(error)!);
}

/** What a failed rename means, and the way round. */
export function adviceOnRename(error: unknown): string {
  if (isInUse(error))
    return `Windows cannot replace a file that a program, even this one, has open. Close it first, or save it without atomic`;
  if (codeOf(error) === 'EBUSY') return MOUNTED;
  if (codeOf(error) === 'EPERM')
    return `it or its directory is append-only or immutable, or the directory is sticky. ${IN_PLACE}`;
  return 'the old file is unchanged';
}
