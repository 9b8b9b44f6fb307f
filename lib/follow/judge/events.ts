/** What is recorded while processes are followed, and what is made of it. All of it is JSON. */
import type { Finding } from '../../audit/rules/report';
import type { Environment } from '../../core/procfs/environ';
import type { Lock } from '../../core/procfs/locks';
import type { AnyRuleName } from '../../policy/rule-names';
import type { ProcessDescriptor } from '../../process/listed';
import type { Program } from '../../process/program/identity';

/** A descriptor above 2 that is open just after an `exec`. */
export interface Survivor {
  descriptor: ProcessDescriptor;
  locks: Lock[];
  /** Whether it is the same open file as stdio of this process or of an ancestor. */
  copyOfStdio: boolean;
  /** The answers to a `Candidate`'s two questions. They are read only for a policy that asks. */
  paired?: boolean;
  peerMayHaveName?: boolean;
}

/** By number, the `fileOf` each descriptor that lacks close-on-exec. */
export type Inheritable = Record<number, string>;

export interface ExecEvent {
  type: 'exec';
  pid: number;
  program: Program;
  /** `null` if the table could not be read. */
  survivors: Survivor[] | null;
  /** The variables that may name descriptors. */
  environment: Environment;
  /** The number by which the process knows itself, where `LISTEN_PID` is to be compared with it. */
  innerPid?: number;
  /** Whether the kernel withheld a set-user-ID program's privileges, because it is traced. */
  lostPrivileges: boolean;
}

/** `time` is in milliseconds, from any start. */
export type FollowEvent = { time: number } & (
  | { type: 'start'; pid: number; caller: { pid: number; program: Program } }
  | { type: 'attach'; pid: number; program: Program }
  | { type: 'fork'; pid: number; parent: number; inheritable: Inheritable | null }
  | ExecEvent
  | { type: 'exit'; pid: number }
  // By pid, the `fileOf` each descriptor above 2 of the processes that still run and can be read.
  | { type: 'end'; held?: Record<number, string[]> }
);

/** Why a descriptor crossed. Each is tried in this order. */
export const HOWS = ['announced', 'allowed', 're-exec', 'handed', 'leaked'] as const;
export type How = (typeof HOWS)[number];

/** One side of a crossing. */
export interface Party {
  pid: number;
  /** Its command line, escaped so that it is safe to print. */
  command: string;
  executable: string | null;
}

/** The first of `count` alike times that a descriptor crossed an `exec`. */
export interface Crossing {
  fd: number;
  descriptor: ProcessDescriptor;
  how: How;
  count: number;
  from: Party;
  to: Party;
  /** Short names of the two, for text. JSON leaves them out. */
  names: [from: string, to: string];
}

export type FollowFinding = Finding<AnyRuleName>;

export interface FollowVerdict {
  /** False if a program ran without its privileges, or its table could not be read. */
  complete: boolean;
  execs: number;
  findings: FollowFinding[];
  crossings: Crossing[];
}

/** Whether someone at its other end waits until every copy of it is closed. */
export function hasReader({ kind }: Pick<ProcessDescriptor, 'kind'>): boolean {
  return kind === 'pipe' || kind === 'fifo' || kind === 'socket';
}
