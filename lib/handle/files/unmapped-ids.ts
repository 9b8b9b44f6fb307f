/**
 * In a user namespace, an owner or a group that is not mapped reads as the overflow ID, 65534. That
 * is also `nobody`'s real ID, and only what the kernel permits tells the two apart.
 */
import fs = require('node:fs');
import { binding } from '../../core/addon/binding';
import { errnoName } from '../../core/errors';
import { readOverflowId } from '../../core/procfs/sysctl';
import { mapsEveryId } from '../../core/procfs/uid-map';

/** Stands for an ID that is not known to be mapped. It equals no file's and no user's. */
export const UNMAPPED = -1;
export const CAPABILITY_XATTR = 'security.capability';

const { O_NOATIME, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_WRONLY } = fs.constants;

function mayBeUnmapped(kind: 'uid' | 'gid', id: number): boolean {
  return process.platform === 'linux' && id === readOverflowId(kind) && !mapsEveryId(kind);
}

/** Whether the file can be opened, and passes `test`. */
function opens(path: Buffer, flags: number, test: (fd: number) => boolean = () => true): boolean {
  let fd: number;
  try {
    fd = fs.openSync(path, O_NOFOLLOW | O_NONBLOCK | flags);
  } catch {
    return false;
  }
  const passes = test(fd);
  fs.closeSync(fd);
  return passes;
}

/** CAP_SETFCAP holds only where both IDs are mapped. Removing what is not there changes nothing. */
function mayRemoveCapabilities(fd: number): boolean {
  return ['ENODATA', 'ENOTSUP'].includes(errnoName(binding.removeXattr(fd, CAPABILITY_XATTR)));
}

/** The owner and group of the file at `path`, each `UNMAPPED` unless it is proven real. */
export function readIds(
  path: Buffer,
  { uid, gid }: fs.Stats,
  hasCapabilities: boolean,
): { uid: number; gid: number } {
  // O_NOATIME is for the owner, or for CAP_FOWNER if the owner is mapped.
  const hasOwner =
    !mayBeUnmapped('uid', uid) ||
    [O_RDONLY, O_WRONLY].some((access) => opens(path, access | O_NOATIME));
  const hasGroup =
    !mayBeUnmapped('gid', gid) ||
    (!hasCapabilities && opens(path, O_RDONLY, mayRemoveCapabilities));
  return { uid: hasOwner ? uid : UNMAPPED, gid: hasGroup ? gid : UNMAPPED };
}
