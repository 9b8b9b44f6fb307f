/** Why a file cannot be replaced, found before anything is written where that is possible. */
import fs = require('node:fs');
import { binding } from '../../core/addon/binding';
import { codeOf, errnoName, namedError, systemError } from '../../core/errors';
import { quote } from '../../core/escape';
import { constants } from '../../core/mode';
import { readFdinfo } from '../../core/procfs/fdinfo';
import { readProtectedRegular } from '../../core/procfs/sysctl';
import { effectiveUser, hasCapability, hasOtherRealIds } from './credentials';

const { O_CREAT, O_NONBLOCK, O_PATH, O_WRONLY } = constants;
const STICKY = 0o1000;
const GROUP_WRITES = 0o20;
const OTHERS_WRITE = 0o2;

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

/** Whether `fs.protected_regular` refuses a plain write of another's file in a sticky directory. */
function isProtected(target: Buffer, directoryMode: number): boolean {
  if (process.platform !== 'linux') return false;
  const level = readProtectedRegular();
  const guarded = [0, OTHERS_WRITE, OTHERS_WRITE | GROUP_WRITES];
  if (level !== undefined) return (directoryMode & guarded[Math.min(level, 2)]!) !== 0;
  try {
    fs.closeSync(fs.openSync(target, O_WRONLY | O_CREAT | O_NONBLOCK, 0o600));
    return false;
  } catch (error) {
    return codeOf(error) === 'EACCES';
  }
}

/** `mode` and `uid` are those of the directory, which is sticky. */
function requireAllowedBySticky(
  path: string,
  target: Buffer,
  { mode, uid }: fs.Stats,
  owner: number,
): void {
  if (uid !== effectiveUser() && !hasCapability('CAP_FOWNER')) {
    const why = `its directory is sticky, so only its owner (user ${owner}) may replace it`;
    throw namedError('EPERM', 'rename', { path }, `${why}. ${IN_PLACE}, or as that user`);
  }
  if (owner === uid || !isProtected(target, mode)) return;
  const why = `user ${owner} owns it in a sticky directory, where fs.protected_regular refuses that`;
  throw namedError('EACCES', 'open', { path }, `${why}. Remove it first, or save it as that user`);
}

/** The new file would get the same ACL, and so could be neither renamed nor removed. */
function requireDeletable(path: string, target: Buffer): void {
  const result = binding.mayDelete(target.toString('latin1'));
  if (result === 0 || result === binding.unsupported) return;
  if (!['EACCES', 'EPERM'].includes(errnoName(result))) return;
  throw systemError(
    result,
    'rename',
    { path },
    `its ACL or its directory forbids deleting it. ${IN_PLACE}`,
  );
}

/** `target` is the file that `path` leads to, `old` its stat, and `directory` holds it. */
export function requireRenamable(
  path: string,
  target: Buffer,
  directory: Buffer,
  old: fs.Stats,
): void {
  if (isMountPoint(target, directory)) throw namedError('EBUSY', 'rename', { path }, MOUNTED);
  const parent = old.uid === effectiveUser() ? undefined : fs.statSync(directory);
  if (parent && parent.mode & STICKY) requireAllowedBySticky(path, target, parent, old.uid);
  requireDeletable(path, target);
}

export function forbiddenByPermissionModel(path: string, cause: unknown): Error {
  const message =
    `Saving ${quote(path)} must give the new file the old one's mode and owner, but Node's ` +
    `permission model forbids fchmod and fchown. The old file is unchanged. ${IN_PLACE}`;
  return Object.assign(new Error(message, { cause }), { code: codeOf(cause), path });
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
