/** `FileHandle`s, real and virtual, and other objects that are only the holder of a number. */
import { binding } from '../../addon/binding';
import { allowsReading, allowsWriting, constants } from '../../mode';
import { virtualFileFlags } from '../node-internals';
import { flagsOfSpelling } from '../../parse-mode';
import { closedState, type HandleState, isDescriptorNumber, openState } from '../state';
import { hasMethod, type Shape } from './shape';

/** memfs, `node:vfs` and Yarn number their files from here up, to stay clear of the kernel's. */
const LOWEST_MADE_UP = 2 ** 24;

export function isMadeUp(fd: number): boolean {
  return fd >= LOWEST_MADE_UP && binding.getFlags(fd) < 0;
}

export const VIRTUAL_FILE =
  'it belongs to a virtual file system, whose numbers the kernel does not know. Use its own methods';

/** A flag word from a number or a spelling such as `'a+'`, if `flags` is either. */
export function flagWordOf(flags: unknown): number | undefined {
  const word = typeof flags === 'string' ? flagsOfSpelling(flags) : flags;
  return isDescriptorNumber(word) ? word : undefined;
}

interface Volume {
  _core?: Volume;
  fds?: Partial<Record<number, { flags?: unknown }>>;
}

/** Whichever name a memfs object has for its volume. */
interface OnVolume {
  fs?: Volume;
  vol?: Volume;
  _vol?: Volume;
}

/** memfs has Linux's values on every platform. */
const MEMFS = { access: 0o3, append: 0o2000 };

/** How a memfs file was opened: `null` once it is closed, `undefined` if this is not memfs. */
export function memfsFlags(file: OnVolume, fd: number): number | null | undefined {
  const volume = file.fs ?? file.vol ?? file._vol;
  const table = (volume?._core ?? volume)?.fds;
  if (!table) return undefined;
  const flags = table[fd]?.flags;
  if (typeof flags !== 'number') return null;
  return (flags & MEMFS.access) | (flags & MEMFS.append ? constants.O_APPEND : 0);
}

export function isFileHandle(value: Shape): boolean {
  return isHolder(value) && hasMethod(value, 'readFile') && hasMethod(value, 'writeFile');
}

export function fileHandleState(file: OnVolume & { fd: number }): HandleState {
  const { fd } = file;
  if (!isMadeUp(fd)) return holderState(file);
  const opened = memfsFlags(file, fd);
  if (opened === null) return closedState();
  const flags = opened ?? flagWordOf(virtualFileFlags(file)) ?? constants.O_RDWR;
  return {
    open: true,
    fd: -1,
    readable: allowsReading(flags),
    writable: allowsWriting(flags),
    flags,
    through: { object: file, writes: 'promise', reads: 'file' },
    // Like any file, it never makes a reader wait.
    buffered: true,
    whyNoDescriptor: VIRTUAL_FILE,
  };
}

export function isHolder({ fd }: Shape): boolean {
  return isDescriptorNumber(fd) || fd === -1;
}

export function holderState({ fd }: { fd: number }): HandleState {
  return fd === -1 ? closedState() : openState(fd);
}
