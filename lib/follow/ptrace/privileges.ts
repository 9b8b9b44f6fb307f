/** Whether a program lost what its file grants, because a tracer without CAP_SYS_PTRACE has it. */
import { binding } from '../../core/addon/binding';
import type { Row } from '../../core/addon/rows';
import { readCapability } from '../../core/kernel/capabilities';
import { once } from '../../core/once';
import { readAuxv } from '../../core/procfs/auxv';
import { readLink } from '../../core/procfs/links';
import { readMounts, readServedDevices } from '../../core/procfs/mountinfo';
import { procPath } from '../../core/procfs/read';
import { readProcStatus } from '../../core/procfs/status';

const S_ISUID = 0o4000;
/** Without the group's right to execute, the bit grants nothing. */
const S_ISGID_AND_IXGRP = 0o2010;
/** `struct vfs_cap_data`. A longer one is for the root of another user namespace. */
const CAPABILITY_BYTES = 20;

const mayTraceAnything = once(() => readCapability('CAP_SYS_PTRACE') === true);

/** The permitted set that `setcap` gave the executable. */
function readFileCapabilities(pid: number, executable: Row): bigint {
  // Its server may be followed too, and be waiting for this process.
  if (readServedDevices(pid).has(executable.dev)) return 0n;
  const value = binding.getXattr(-1, procPath(pid, 'exe'), 'security.capability');
  if (typeof value === 'number' || value.length !== CAPABILITY_BYTES) return 0n;
  const bytes = Buffer.from(value, 'latin1');
  return BigInt(bytes.readUInt32LE(4)) | (BigInt(bytes.readUInt32LE(12)) << 32n);
}

function lacksCapabilities(pid: number, wanted: bigint): boolean {
  const status = readProcStatus(pid);
  const bounding = status.mask('CapBnd') ?? 0n;
  return !status.noNewPrivs && (wanted & bounding & ~(status.mask('CapPrm') ?? 0n)) !== 0n;
}

function lostIds(pid: number, { stat: { permissions, uid, gid } }: Row): boolean {
  const setsUid = (permissions & S_ISUID) !== 0;
  const setsGid = (permissions & S_ISGID_AND_IXGRP) === S_ISGID_AND_IXGRP;
  // It is not secure where the bits have no effect anyway, as on a nosuid mount.
  if ((!setsUid && !setsGid) || !readAuxv(pid).secure) return false;
  const status = readProcStatus(pid);
  if (setsUid && status.ids('Uid')[1] !== uid) return true;
  if (setsGid && status.ids('Gid')[1] !== gid) return true;
  return setsUid && uid === 0 && lacksCapabilities(pid, ~0n);
}

/** Call it while the process is stopped just after its `exec`. */
export function hasLostPrivileges(pid: number): boolean {
  const executable = mayTraceAnything() ? undefined : readLink(pid, 'exe');
  if (!executable) return false;
  const granted = readFileCapabilities(pid, executable);
  if (granted === 0n) return lostIds(pid, executable);
  return lacksCapabilities(pid, granted) && !readMounts(pid).get(executable.mount)?.nosuid;
}

/** Whether such a program would lose them if that process started it. */
export function wouldLosePrivileges(pid: number): boolean {
  return !mayTraceAnything() && !readProcStatus(pid).noNewPrivs;
}
