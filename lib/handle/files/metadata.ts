/** Gives a new file the owner, group, mode, ACL and extended attributes of the one that it replaces. */
import fs = require('node:fs');
import { isDeepStrictEqual } from 'node:util';
import { binding } from '../../core/addon/binding';
import { codeOf, errnoName, systemError } from '../../core/errors';
import { quote } from '../../core/escape';
import {
  type Permissions,
  type Acl,
  ACL_XATTR,
  aclOfMode,
  forAnotherGroup,
  forAnotherOwner,
  formatAcl,
  modeOfAcl,
  parseAcl,
  writersRights,
} from './acl';
import { effectiveUser, groups, hasCapability } from './credentials';
import { CAPABILITY_XATTR, readIds, UNMAPPED } from './unmapped-ids';

/** Names and values have one byte in each character. A value that cannot be read is `undefined`. */
type Xattrs = Map<string, string | undefined>;

export interface Metadata extends Permissions {
  mode: number;
  xattrs: Xattrs;
}

/** What a file system says of what it cannot store, or this user may not set. */
const REFUSALS = ['EPERM', 'EACCES', 'EINVAL', 'ENOTSUP', 'ENOSYS', 'E2BIG', 'ERANGE'];
/** Hashes of the old file, which the kernel makes anew. */
const HASHES = ['security.ima', 'security.evm'];
const PRIVATE = 0o600;
const SET_ID = 0o6000;
const GROUP = 0o70;
const OTHERS = 0o7;

/** Of `fd`, or of `path` if `fd` is -1. */
function readXattrs(fd: number, path: Buffer): Xattrs {
  const xattrs: Xattrs = new Map();
  const file = path.toString('latin1');
  const names = binding.listXattrs(fd, file);
  if (typeof names === 'number') {
    if (names === binding.unsupported || ['ENOTSUP', 'ENOSYS'].includes(errnoName(names)))
      return xattrs;
    const advice = 'atomic must know whether the file has an ACL';
    throw systemError(names, 'listxattr', { path: path.toString() }, advice);
  }
  for (const name of names.split('\0').slice(0, -1)) {
    if (HASHES.includes(name)) continue;
    const value = binding.getXattr(fd, file, name);
    if (typeof value === 'string') xattrs.set(name, value);
    else if (errnoName(value) !== 'ENODATA') xattrs.set(name, undefined);
  }
  return xattrs;
}

export function readMetadata(path: Buffer, stat: fs.Stats): Metadata {
  const { mode } = stat;
  const xattrs = readXattrs(-1, path);
  const stored = xattrs.get(ACL_XATTR);
  const acl = stored ? parseAcl(stored) : aclOfMode(mode);
  const ids = readIds(path, stat, xattrs.has(CAPABILITY_XATTR));
  return { ...ids, mode: mode & 0o7777, acl, xattrs };
}

/** Returns `false` at a refusal. A failure, such as a full disk, is thrown. */
function attempt(change: () => void): boolean {
  try {
    change();
    return true;
  } catch (error) {
    if (!REFUSALS.includes(codeOf(error)!)) throw error;
    return false;
  }
}

/** Removes the xattr if `value` is `undefined`. */
function setXattr(fd: number, name: string, value: string | undefined): boolean {
  return attempt(() => {
    const result =
      value === undefined ? binding.removeXattr(fd, name) : binding.setXattr(fd, name, value);
    if (result < 0) throw systemError(result, 'fsetxattr', { fd });
  });
}

function setMode(fd: number, mode: number): void {
  if ((fs.fstatSync(fd).mode & 0o7777) !== mode) attempt(() => fs.fchmodSync(fd, mode));
}

/** Takes from `fd` the permissions that `mode` lacks. */
export function narrowMode(fd: number, path: Buffer, mode: number): void {
  const present = fs.fstatSync(fd).mode;
  // Under an empty mask Linux overlooks an ACL, and those whom it shut out would count as others.
  const emptiesMask = present & GROUP && !(present & mode & GROUP);
  const shutsOutOthers = emptiesMask && readXattrs(fd, path).has(ACL_XATTR);
  setMode(fd, present & mode & (shutsOutOthers ? ~OTHERS : ~0));
}

/** The old ACL, less whatever would let someone gain under this owner and group. */
function aclFor({ uid, gid }: fs.Stats, old: Metadata, isPrivileged: boolean): Acl {
  let { acl } = old;
  // No capability holds over a file that has an unmapped ID.
  const wasPrivileged = isPrivileged && old.uid !== UNMAPPED && old.gid !== UNMAPPED;
  if (uid !== old.uid)
    acl = forAnotherOwner(old, wasPrivileged ? undefined : writersRights(old, uid, groups()));
  return gid === old.gid ? acl : forAnotherGroup(acl);
}

/** Sets the xattrs and the mode that suit the file's present owner. Returns what it lacks. */
function setRights(fd: number, path: Buffer, old: Metadata, isPrivileged: boolean): string[] {
  const stat = fs.fstatSync(fd);
  const hasSameIds = stat.uid === old.uid && stat.gid === old.gid;
  const acl = aclFor(stat, old, isPrivileged);
  const present = readXattrs(fd, path);
  const give = (name: string, value: string | undefined): boolean =>
    value !== undefined && (present.get(name) === value || setXattr(fd, name, value));

  const lost: string[] = [];
  let hasAcl = true;
  for (const [name, value] of old.xattrs) {
    if (name === ACL_XATTR) continue;
    // The ACL of NFSv4 is copied whole, and so cannot be narrowed for another group.
    if (/^system\.nfs4_d?acl$/.test(name)) hasAcl &&= stat.gid === old.gid && give(name, value);
    else if (!give(name, value))
      lost.push(`attribute ${quote(Buffer.from(name, 'latin1').toString())}`);
  }
  // Before the mode, which would switch on an ACL that came from the directory.
  if (old.xattrs.has(ACL_XATTR))
    hasAcl &&= give(ACL_XATTR, old.xattrs.get(ACL_XATTR) && formatAcl(acl));
  else if (present.has(ACL_XATTR)) hasAcl &&= setXattr(fd, ACL_XATTR, undefined);
  if (!hasAcl) lost.push('ACL');

  const mode = modeOfAcl(acl) & (hasAcl ? 0o777 : 0o700);
  // Apart, since a sandbox may refuse only the set-ID bits.
  setMode(fd, mode);
  setMode(fd, mode | (old.mode & 0o7000 & (hasSameIds ? ~0 : ~SET_ID)));
  return lost;
}

const octal = (mode: number): string => (mode & 0o7777).toString(8).padStart(4, '0');
const nameOfId = (id: number): string | number => (id === UNMAPPED ? 'unmapped' : id);

/**
 * Makes `fd` like `old`, the file at `path`, and returns what could not be kept. At no step can
 * anyone do more with it than with `old`. A call that would change nothing, or is sure to be
 * refused, is not made, since a sandbox may kill for it.
 */
export function copyMetadata(fd: number, path: Buffer, old: Metadata): string[] {
  const { uid, gid, mode } = fs.fstatSync(fd);
  const hasSameStat = uid === old.uid && gid === old.gid && (mode & 0o7777) === old.mode;
  if (hasSameStat && isDeepStrictEqual(readXattrs(fd, path), old.xattrs)) return [];
  // The umask may have taken the owner's right to write, which setting xattrs needs.
  setMode(fd, PRIVATE);
  const isPrivileged = (uid !== old.uid || gid !== old.gid) && hasCapability('CAP_CHOWN');
  const maySetGroup = isPrivileged || (uid === effectiveUser() && groups().includes(old.gid));
  if (gid !== old.gid && old.gid !== UNMAPPED && maySetGroup)
    attempt(() => fs.fchownSync(fd, -1, old.gid));
  if (uid !== old.uid && old.uid !== UNMAPPED && isPrivileged) {
    // Without CAP_FOWNER, a file that has been given away can no longer be changed.
    setRights(fd, path, old, isPrivileged);
    attempt(() => fs.fchownSync(fd, old.uid, -1));
  }
  const lost = setRights(fd, path, old, isPrivileged);

  const now = fs.fstatSync(fd);
  const changes = [
    ['owner', nameOfId(old.uid), now.uid],
    ['group', nameOfId(old.gid), now.gid],
    ['mode', octal(old.mode), octal(now.mode)],
  ].filter(([, before, after]) => before !== after);
  return [...changes.map(([what, before, after]) => `${what} (${before}, now ${after})`), ...lost];
}

/** Where an ACL is no xattr and is apart from the mode: macOS and Windows. */
export function copySeparateAcl(fd: number, path: Buffer): string[] {
  const result = binding.copyAcl(fd, path.toString('latin1'));
  return result === 0 || result === binding.unsupported ? [] : ['ACL'];
}
