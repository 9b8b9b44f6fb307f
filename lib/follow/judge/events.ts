/** What is recorded while processes are followed. All of it is JSON. */
import type { PortRange } from '../../core/kernel/socket';
import type { Environment } from '../../core/procfs/environ';
import type { Lock } from '../../core/procfs/locks';
import type { ProcessDescriptor } from '../../process/listed';
import type { Program } from '../../process/program/identity';

/** The system call that made a descriptor inheritable. */
export interface Opening {
  id: number;
  call: string;
  /** Otherwise it made, copied or received the descriptor. */
  clearsFlag: boolean;
}

/** What is not known is `null`. Names are escaped, so that they are safe to print. */
export interface Frame {
  function: string | null;
  /** The path of the executable or the library. */
  module: string | null;
  /** The address in that file, as `addr2line` takes it. */
  offset: number | null;
  file: string | null;
  line: number | null;
}

export interface Stack {
  /** The innermost is first. */
  frames: Frame[];
  isWhole: boolean;
}

/** The answer to `askOpenings`. */
export interface StacksEvent {
  type: 'stacks';
  /** By the `id` of each opening whose stack could be unwound at all. */
  stacks: Record<number, Stack>;
  /** Why libdw could not be loaded. */
  withoutLibdw?: string;
}

/** A descriptor above 2 that is open just after an `exec`. */
export interface Survivor {
  descriptor: ProcessDescriptor;
  locks: Lock[];
  /** Whether it is what this process or an ancestor has as stdio, or started with. */
  copyOfStdio: boolean;
  /** For a pipe or a socket pair, the `fileOf` its other end. */
  otherEnd?: string;
  /** The answers to a `Candidate`'s two questions. They are read only for a policy that asks. */
  paired?: boolean;
  peerMayHaveName?: boolean;
  /** With `--stacks`, if that call was seen. */
  opening?: Opening;
  /** Whether it has crossed another `exec` since that call. */
  hasCrossedBefore?: boolean;
}

/** By number, the `fileOf` each descriptor that lacks close-on-exec. */
export type Inheritable = Record<number, string>;

/** A new process's table. */
export interface Birth {
  /** `null` if the table could not be read. */
  inheritable: Inheritable | null;
  /** The `fileOf` its pipes and sockets that have close-on-exec. */
  cloexec?: string[];
  /** Whether it has only stdio, since the table is large. A `birth` event may bring the rest. */
  isPartial?: boolean;
}

export interface ForkEvent extends Birth {
  type: 'fork';
  pid: number;
  /** The process that made it. */
  parent: number;
  /** The process that waits for it, which after `CLONE_PARENT` is another. */
  ppid?: number;
  /** Whether it has its maker's very table, after `CLONE_FILES`. */
  sharesTable?: boolean;
}

export interface ExecEvent {
  type: 'exec';
  pid: number;
  program: Program;
  /** `null` if the table could not be read. */
  survivors: Survivor[] | null;
  /** 0, 1 and 2, with `null` for one that is closed. It is absent if they could not be read. */
  stdio?: (ProcessDescriptor | null)[];
  /** The variables that may name descriptors. */
  environment: Environment;
  /** The number by which the process knows itself, where `LISTEN_PID` is to be compared with it. */
  innerPid?: number;
  /** It is read only for a policy that asks. */
  ephemeralPorts?: PortRange;
  /** Whether the kernel withheld a set-user-ID program's privileges, because it is traced. */
  lostPrivileges: boolean;
  /** Whether the calls that the judge asks for are reported from here on, until `unwatched`. */
  reportsCalls?: boolean;
}

/** A system call on a watched number. */
export interface CallEvent {
  type: 'call';
  pid: number;
  /** A query may only ask what the descriptor is, as `isatty` and `getsockname` do. */
  effect: 'use' | 'query' | 'close' | 'copy';
  fd: number;
  /** The new number of a copy. */
  copy: number;
}

/** Descriptors that the judge wants to have looked at. */
export interface Question {
  about: 'left-behind' | 'other-end';
  numbers: [pid: number, fd: number][];
}

/** Who holds the two ends of a pipe or a Unix socket, of those followed and fdmode's caller. */
export interface Ends {
  holders: number[];
  /** The `fileOf` the other end. */
  otherEnd: string;
  otherHolders: number[];
  /** Whether any process at all holds the other end. */
  isOtherEndOpen: boolean;
  /** Whether a reader at the other end meets the end only once this one is closed. */
  delaysEof: boolean;
}

/** One answer to a `Question`. A number that is closed has none. */
export interface Holding {
  pid: number;
  fd: number;
  file: string;
  target: string;
  locks: Lock[];
  ends?: Ends;
}

export interface LookEvent extends Question {
  type: 'look';
  holdings: Holding[];
}

/** How a process ended. */
export interface Exit {
  /** As a shell gives it: 128 more than a fatal signal. */
  status: number;
  signal?: number;
}

export interface ExitEvent extends Partial<Exit> {
  type: 'exit';
  pid: number;
  /** For one that failed: whether it had left fdmode's session, or its parent was exiting too. */
  mayHaveDetached?: boolean;
}

/** `time` is in milliseconds, from any start. */
export type FollowEvent = { time: number } & (
  | { type: 'start'; pid: number; caller: { pid: number; program: Program } }
  | { type: 'attach'; pid: number; ppid?: number; program: Program; environment?: Environment }
  | ForkEvent
  // What a new child's calls have shown of its birth. It leaves out the numbers that they replaced.
  | { type: 'birth'; pid: number; birth: Birth }
  | ExecEvent
  | CallEvent
  | { type: 'unwatched'; pid: number }
  | LookEvent
  | ExitEvent
  // By pid, the `fileOf` each descriptor above 2 of the processes that still run and can be read.
  | { type: 'end'; held?: Record<number, string[]> }
  | StacksEvent
);

/** What takes the events, and says which evidence it needs next. */
export interface Observer {
  see(event: FollowEvent): void;
  /** The numbers whose calls matter in a process that has just forked off or called `exec`. */
  watchedIn(pid: number): number[];
  /** Whether calls on that number matter now. */
  watches(pid: number, fd: number): boolean;
  /** What the last event has made it want to know, while that process is still stopped. */
  takeQuestion(): Question | undefined;
  /** What may have been left behind by that time. */
  askLeftBehind(time: number): Question;
  /** After the `end` event: those whose stacks the findings need. */
  askOpenings(): Opening[];
}

/** Whether someone at its other end waits until every copy of it is closed. */
export function hasReader({ kind }: Pick<ProcessDescriptor, 'kind'>): boolean {
  return kind === 'pipe' || kind === 'fifo' || kind === 'socket';
}

/** A client is at the other end. */
export function isEstablished(descriptor: ProcessDescriptor): boolean {
  return descriptor.kind === 'socket' && descriptor.socket.state === 'established';
}

/** `path` is that of a module. The loader counts too, since in musl they are one. */
export function isLibc(path: string): boolean {
  return /\/((libc|libpthread)(-[\d.]+)?|ld-[^/]+)\.so[.\d]*$/.test(path);
}
