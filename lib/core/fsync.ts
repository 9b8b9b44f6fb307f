import { binding } from './addon/binding';
import { isNullDevice } from './kernel/devices';
import { checked, errnoName, errnoNamed, fdmodeError, systemError } from './errors';
import { descriptorOf, type HandleLike, stateOf } from './objects/resolve';
import { cachedStat } from './kernel/stat';
import { requireBoolean, requireOptions } from './validate';

/** Options of `fsync` and `fsyncSync`. */
export interface FsyncOptions {
  /** Skips metadata that reading the data back does not need, as `fdatasync` does. */
  dataOnly?: boolean | undefined;
}

const syscallOf = (dataOnly: number): string => (dataOnly ? 'fdatasync' : 'fsync');

function cannotSync(errno: number, fd: number, dataOnly: number): Error {
  return fdmodeError(
    'ERR_FDMODE_CANNOT_SYNC',
    `Descriptor ${fd} cannot be synced: like a pipe, a socket or a terminal, it has no storage ` +
      'to sync to. No data was lost',
    { errno, syscall: syscallOf(dataOnly), fd },
  );
}

/** Linux refuses to sync these, but macOS reports success. */
function lacksStorage(fd: number): boolean {
  const stat = cachedStat(fd);
  return stat.kind === 'tty' || stat.kind === 'fifo' || isNullDevice(stat);
}

function prepare(handle: HandleLike, options: FsyncOptions): [fd: number, dataOnly: number] {
  const fd = descriptorOf(handle, 'fsync');
  const { dataOnly = false } = requireOptions(options, ['dataOnly']);
  requireBoolean('options.dataOnly', dataOnly);
  stateOf(handle).flush?.();
  checked(binding.getFlags(fd), syscallOf(+dataOnly), fd);
  if (lacksStorage(fd)) throw cannotSync(errnoNamed('EINVAL'), fd, +dataOnly);
  return [fd, +dataOnly];
}

function conclude(errno: number, fd: number, dataOnly: number): void {
  if (errno === 0) return;
  // Not EROFS, though the manual pairs it with EINVAL: ext4 returns it after losing a disk.
  if (['EINVAL', 'ENOTSUP'].includes(errnoName(errno))) throw cannotSync(errno, fd, dataOnly);
  throw systemError(errno, syscallOf(dataOnly), { fd });
}

/**
 * Waits, off the main thread, until a file's data is on its device (`F_FULLFSYNC` on macOS). A
 * `Handle` is flushed first; what a Node stream still queues is not.
 * @throws `ERR_FDMODE_CANNOT_SYNC` for a pipe, socket or terminal. Any other code is a failed sync.
 */
export async function fsync(handle: HandleLike, options: FsyncOptions = {}): Promise<void> {
  const [fd, dataOnly] = prepare(handle, options);
  conclude(await binding.syncInBackground(fd, dataOnly), fd, dataOnly);
}

/** The blocking form of `fsync`. */
export function fsyncSync(handle: HandleLike, options: FsyncOptions = {}): void {
  const [fd, dataOnly] = prepare(handle, options);
  conclude(binding.sync(fd, dataOnly), fd, dataOnly);
}
