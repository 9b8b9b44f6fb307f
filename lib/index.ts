export { checkRead, type ReadCheck, type ReadObstacle } from './core/check-read';
export { checkWrite, type WriteCheck, type WriteObstacle } from './core/check-write';
export {
  dup,
  type DupOptions,
  pipe,
  type PipeOptions,
  setAppend,
  setCloexec,
  setNonblocking,
} from './core/controls';
export {
  type BasicDescriptor,
  type Descriptor,
  type InotifyInfo,
  inspect,
  type PipeInfo,
  type Seal,
} from './core/descriptor';
export { fsync, type FsyncOptions, fsyncSync } from './core/fsync';
export { lock, type LockOptions, tryLock, type TryLockOptions, unlock } from './core/locks';
export { type Access, constants, decodeFlags, type Mode, type ModeRequirement } from './core/mode';
export { parseMode } from './core/parse-mode';
export {
  assertMode,
  fdByName,
  fileno,
  getMode,
  isAppend,
  isHandle,
  isHandleLike,
  isNonblocking,
  isReadable,
  isReadOnly,
  isReadWrite,
  isSync,
  isWritable,
  isWriteOnly,
} from './core/queries';
export type { HandleLike } from './core/objects/resolve';
export type { SocketAddress, SocketInfo, TcpState } from './core/kernel/socket';
export { fstat, type Kind, type Stat } from './core/kernel/stat';
export { withLock } from './core/with-lock';
export { type FdmodeError, isFdmodeError } from './fdmode-error';
