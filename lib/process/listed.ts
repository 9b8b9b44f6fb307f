/** The rows that listings return. */
import type { BasicDescriptor, Descriptor, Location } from '../core/descriptor';
import type { Mode } from '../core/mode';
import type { Stat } from '../core/kernel/stat';

/** Socket activation passes descriptors from this number up: `SD_LISTEN_FDS_START`. */
export const FIRST_ACTIVATION_FD = 3;

/** Who made a descriptor: the parent (`stdio`, `inherited`), Node (`runtime`) or the program. */
export type Origin = 'stdio' | 'inherited' | 'runtime' | 'opened' | 'unknown';

/** What an origin rests on. docs/origins.md explains each. */
export type Evidence =
  | 'stdio-number'
  | 'socket-activation'
  | 'jobserver'
  | 'ipc-channel'
  | 'no-cloexec'
  | 'below-watermark'
  | 'shared-with-parent'
  | 'startup-order'
  | 'event-loop'
  | 'runtime-file'
  | 'inspector'
  | 'after-startup'
  | 'tie'
  | 'none';

/** Where a descriptor came from, and how that is known. */
export interface Provenance {
  origin: Origin;
  evidence: Evidence;
}

/** A descriptor that is open but could not be read, as on a stale network mount. */
export type UnreadableDescriptor<KnownMode = Mode> = Location & {
  fd: number;
  kind: 'unknown';
  mode: KnownMode;
  cloexec: boolean | null;
  error: { code: string; message: string };
} & { [Field in Exclude<keyof Stat, 'kind'>]?: undefined };

/** A descriptor at the other end of a pipe or a Unix socket. */
export interface Peer {
  pid: number;
  /** Its command line, escaped so that it is safe to print. */
  command: string;
  fd: number;
  mode: Mode | null;
}

interface Peers {
  /** For a pipe or a Unix socket, if `peers` was asked for. `null` where it cannot be seen. */
  peers?: Peer[] | null;
}

type Listed<Readable, KnownMode> = Provenance &
  Peers &
  ((Readable & { error?: undefined }) | UnreadableDescriptor<KnownMode>);

/** A row of `list()`. */
export type ListedDescriptor = Listed<Descriptor, Mode>;

/** A row of `list({ details: false })`. */
export type ListedBasicDescriptor = Listed<BasicDescriptor, Mode>;

/** A row of `list({ pid })`, where an unreadable descriptor may hide even its mode. */
export type ProcessDescriptor = Listed<Descriptor, Mode | null>;

/** A row of any listing. */
export type AnyListed = Listed<BasicDescriptor & Partial<Location>, Mode | null>;

/** Whether the parent passed it, or may have. */
export function mayBePassed({ origin }: Provenance): boolean {
  return origin !== 'runtime' && origin !== 'opened';
}

/** The same for two descriptors of one file that were opened the same way. */
export function fileOf(row: Pick<ProcessDescriptor, 'dev' | 'ino' | 'mode'>): string {
  return `${row.dev}:${row.ino}:${row.mode?.access}`;
}

export function isListener(descriptor: ProcessDescriptor | null): boolean {
  return descriptor?.kind === 'socket' && descriptor.socket.listening === true;
}
