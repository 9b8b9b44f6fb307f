/** What each kind of descriptor does in a program that inherited it. */
import { isPtyMaster } from '../../core/kernel/devices';
import type { Lock } from '../../core/procfs/locks';
import { isListener, type ProcessDescriptor } from '../../process/listed';

/** Each follows a descriptor's label. The worst is first. */
const HARMS = {
  directory:
    'is an inherited directory: a way out of a chroot or a container, even with close-on-exec',
  lock: 'carries an inherited lock, which this process keeps alive for as long as it runs',
  pty: 'is an inherited pty master: this process can type into that terminal, and keeps it from hanging up',
  listener: 'is an inherited listener, so its address stays taken for as long as this process runs',
  pipe: 'is the inherited write end of a pipe, whose reader never sees the end while this process runs',
};

export type Harms = Partial<typeof HARMS>;

/** A POSIX lock belongs to a process, and these two to the open file. */
export function isInheritedLock({ type }: Pick<Lock, 'type'>): boolean {
  return type === 'FLOCK' || type === 'OFDLCK';
}

/** The harms that the descriptor does if it was inherited, the worst first. */
export function harmsOf(
  descriptor: ProcessDescriptor,
  locks: readonly Pick<Lock, 'type'>[],
  platform: string,
): Harms {
  const { kind, mode } = descriptor;
  const harms: Harms = {};
  if (kind === 'directory') harms.directory = HARMS.directory;
  if (locks.some(isInheritedLock)) harms.lock = HARMS.lock;
  if (isPtyMaster(descriptor, platform)) harms.pty = HARMS.pty;
  if (isListener(descriptor)) harms.listener = HARMS.listener;
  if ((kind === 'pipe' || kind === 'fifo') && mode.writable) harms.pipe = HARMS.pipe;
  return harms;
}
