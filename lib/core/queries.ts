import { binding } from './addon/binding';
import { checked, fdmodeError } from './errors';
import { refuseNodesOwn } from './libuv/nodes-own';
import {
  ACCESSES,
  allowsReading,
  allowsWriting,
  type Mode,
  MODE_FLAGS,
  type ModeFlag,
  modeOf,
  type ModeRequirement,
  unmetBy,
  withAccess,
} from './mode';
import {
  type HandleLike,
  type HandleState,
  isDescriptorNumber,
  openStateOf,
  peekState,
} from './objects/resolve';
import { requireBoolean, requireOneOf, requireOptions, requireString } from './validate';

const { getFlags } = binding;

function flagsOf({ fd, flags, readable, writable }: HandleState): number {
  return fd < 0 ? withAccess(flags, readable, writable) : getFlags(fd);
}

/** The flag word, with its access narrowed to what the object allows. Negative on failure. */
export function usableFlagsOf(state: HandleState): number {
  const raw = flagsOf(state);
  if (raw < 0) return raw;
  return withAccess(
    raw,
    state.readable && allowsReading(raw),
    state.writable && allowsWriting(raw),
  );
}

function usableFlags(value: unknown): number {
  if (isDescriptorNumber(value)) return getFlags(value);
  const state = peekState(value);
  return state?.open ? usableFlagsOf(state) : -1;
}

function hasFlag(value: unknown, flag: ModeFlag): boolean {
  const raw = usableFlags(value);
  return raw >= 0 && modeOf(raw)[flag];
}

/** Whether a handle is open. Its type is left alone, since a closed stream is still a stream. */
export function isHandle(value: HandleLike): boolean;
/** Whether `value` is an open handle. Like every predicate, it takes anything and never throws. */
export function isHandle(value: unknown): value is HandleLike;
export function isHandle(value: unknown): boolean {
  return usableFlags(value) >= 0;
}

/** Whether `value` has the shape of a handle, open or not. As a guard it is sound both ways. */
export function isHandleLike(value: unknown): value is HandleLike {
  return peekState(value) !== undefined;
}

/** Whether `value` is an open handle whose descriptor and object both allow reading. */
export function isReadable(value: unknown): boolean {
  const raw = usableFlags(value);
  return raw >= 0 && allowsReading(raw);
}

/**
 * Whether `value` is an open handle whose descriptor and object both allow writing.
 * `checkWrite` also looks at the other end, and refuses Node's own descriptors.
 *
 * A locked web stream is neither writable nor readable, so ask about its writer or reader.
 */
export function isWritable(value: unknown): boolean {
  const raw = usableFlags(value);
  return raw >= 0 && allowsWriting(raw);
}

/** Whether `value` is readable and not writable. */
export function isReadOnly(value: unknown): boolean {
  return hasFlag(value, 'rdonly');
}

/** Whether `value` is writable and not readable. */
export function isWriteOnly(value: unknown): boolean {
  return hasFlag(value, 'wronly');
}

/** Whether `value` is both readable and writable. */
export function isReadWrite(value: unknown): boolean {
  return hasFlag(value, 'rdwr');
}

/** Whether `value` is an open handle with `O_APPEND`. */
export function isAppend(value: unknown): boolean {
  return hasFlag(value, 'append');
}

/** Whether `value` is an open handle with `O_NONBLOCK`. */
export function isNonblocking(value: unknown): boolean {
  return hasFlag(value, 'nonblock');
}

/** Whether `value` is an open handle with `O_SYNC`. `O_DSYNC` alone is not enough. */
export function isSync(value: unknown): boolean {
  return hasFlag(value, 'sync');
}

/** The number of the open descriptor that `value` holds, or `undefined`. Never throws. */
export function fileno(value: unknown): number | undefined {
  const fd = peekState(value)?.fd ?? -1;
  return fd >= 0 && getFlags(fd) >= 0 ? fd : undefined;
}

/**
 * The number that a name such as `'stdout'`, `'STDERR'`, `'/dev/stdin'`, `'/dev/fd/7'` or `'7'`
 * stands for, or `undefined`. The descriptor need not be open.
 */
export function fdByName(name: string): number | undefined {
  const word = requireString('name', name).startsWith('/dev/') ? name.slice(5) : name.toLowerCase();
  const standard = ['stdin', 'stdout', 'stderr'].indexOf(word);
  if (standard >= 0) return standard;
  const fd = Number(/^(?:\/dev\/fd\/|\/proc\/self\/fd\/)?(\d+)$/.exec(name)?.[1]);
  return isDescriptorNumber(fd) ? fd : undefined;
}

/**
 * How a handle was opened, from `fcntl(F_GETFL)`. A stream with no descriptor answers from its
 * own state.
 * @throws `EBADF` when it is closed.
 */
export function getMode(handle: HandleLike): Mode {
  if (isDescriptorNumber(handle)) return modeOf(checked(getFlags(handle), 'fcntl', handle));
  const state = openStateOf(handle, 'fcntl');
  return modeOf(checked(flagsOf(state), 'fcntl', state.fd));
}

/** `usable` is the mode that the object and its file both allow. */
function describeMode(state: HandleState, usable: Mode): string {
  const { fd, restriction, through } = state;
  const subject = fd < 0 ? 'The handle' : `Descriptor ${fd}`;
  if (restriction) return `${subject} is ${String(usable)} (${restriction})`;
  const opened = modeOf(fd < 0 ? state.flags : getFlags(fd));
  const hasFile = fd >= 0 || 'path' in (through?.object ?? {});
  if (hasFile && usable.access === 'none') {
    if (opened.rdonly && through?.writes && !through.reads)
      return `${subject} is a stream that writes, on a file that is open only for reading`;
    if (opened.wronly && through?.reads && !through.writes)
      return `${subject} is a stream that reads, on a file that is open only for writing`;
  }
  return `${subject} is ${String(usable)}`;
}

/**
 * Checks a handle's mode, with its access narrowed as for `isWritable`, and returns that mode.
 *
 * A number is refused as Node's own only on proof, here and in the two checks. These still pass:
 * - a worker's descriptors, asked from another thread while the worker starts, or on macOS;
 * - a descriptor whose origin is a tie, and every descriptor under Bun and Deno;
 * - the IPC channel of `fork`, and the copy that Node makes of a terminal;
 * - a file or a socket that the program itself has opened at that number.
 * @throws `ERR_FDMODE_WRONG_MODE`, naming the real mode or saying that the descriptor is Node's
 * own; or `EBADF`.
 */
export function assertMode(handle: HandleLike, want: ModeRequirement): Mode {
  const state = openStateOf(handle, 'fcntl');
  requireOptions(want, ['access', ...MODE_FLAGS], 'want');
  requireOneOf('want.access', want.access ?? 'none', ACCESSES);
  for (const flag of MODE_FLAGS) requireBoolean(`want.${flag}`, want[flag] ?? false);

  const mode = modeOf(checked(usableFlagsOf(state), 'fcntl', state.fd));
  refuseNodesOwn(state.fd, { want });
  const unmet = unmetBy(mode, want);
  if (unmet.length === 0) return mode;
  throw fdmodeError(
    'ERR_FDMODE_WRONG_MODE',
    `${describeMode(state, mode)}, but must be ${unmet.join(' and ')}. Pass one that was opened that way`,
    { fd: state.fd < 0 ? undefined : state.fd, mode, want },
  );
}
