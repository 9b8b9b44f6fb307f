/** Reads all that the judge needs of a process that is stopped just after an `exec`. */
import { otherEndQuestions } from '../audit/gather/candidates';
import type { Row } from '../core/addon/rows';
import { Parts } from '../core/addon/types';
import { type DetailSource, inspect } from '../core/descriptor';
import { unixSocketFinder } from '../core/kernel/unix-sockets';
import { readAuxv } from '../core/procfs/auxv';
import { readFdinfo } from '../core/procfs/fdinfo';
import { readEphemeralPorts } from '../core/procfs/sysctl';
import type { CheckedPolicy } from '../policy/check';
import { fileOf, type ProcessDescriptor } from '../process/listed';
import { inheritedBy, STDIO } from '../process/origins/provenance';
import { detailsOf } from '../process/table/other-process';
import { describeRow } from '../process/table/table';
import type { Birth, ExecEvent, Survivor } from './judge/events';
import { readAt, readOtherEnd } from './ptrace/holdings';
import { hasLostPrivileges } from './ptrace/privileges';
import {
  copyOfStdioTest,
  type StdioFiles,
  type StdioHistory,
  withStdio,
} from './ptrace/stdio-history';
import {
  readAnnouncingVariables,
  readInnerPid,
  readProgramAndFiles,
  scanTracee,
} from './ptrace/stopped-process';

type Stdio = (ProcessDescriptor | null)[];

interface Known {
  ppid: number;
  /** As its program started. */
  stdio: Stdio;
  history: StdioHistory | undefined;
}

const filesOf = (stdio: Stdio): StdioFiles => stdio.map((one) => (one ? fileOf(one) : undefined));

/** Most programs get only the stdio of the program before them, which a brief scan can show. */
function hasOnly(stdio: Stdio, pid: number): boolean {
  const rows = stdio.length > 0 ? scanTracee(pid, Parts.stat | Parts.accessOfStdio) : null;
  const files = filesOf(stdio);
  return rows?.length === 3 && rows.every((row) => fileOf(row) === files[row.fd]);
}

function describeStdio(rows: Row[], earlier: Stdio, details: DetailSource): Stdio {
  return [0, 1, 2].map((fd) => {
    const row = rows.slice(0, 3).find((one) => one.fd === fd);
    // Looking a socket up is slow.
    const known = earlier[fd];
    if (row && known && fileOf(known) === fileOf(row)) return known;
    return row ? describeRow(row, details, STDIO) : null;
  });
}

export class ExecReader {
  readonly #known = new Map<number, Known>();
  readonly #asksOfOtherEnds: boolean;
  readonly #asksOfPorts: boolean;

  constructor(policy: CheckedPolicy | undefined) {
    const patterns = policy ? [...policy.allow, ...policy.require] : [];
    this.#asksOfOtherEnds = patterns.some(
      ({ paired, peerPath }) => paired !== undefined || peerPath === null,
    );
    this.#asksOfPorts = patterns.some(({ ephemeralPort }) => ephemeralPort !== undefined);
  }

  /** Call it while this process still has all the caller's stdio. */
  started(pid: number): void {
    const history = withStdio(
      undefined,
      process.pid,
      [0, 1, 2].map((fd) => fileOf(inspect(fd))),
    );
    this.#known.set(pid, { ppid: process.pid, stdio: [], history });
  }

  attached(pid: number, ppid: number): void {
    const files = [0, 1, 2].map((fd) => readAt(pid, fd)).map((one) => one && fileOf(one));
    const history = withStdio(this.#known.get(ppid)?.history, pid, files);
    this.#known.set(pid, { ppid, stdio: [], history });
  }

  forked(pid: number, ppid: number, { inheritable }: Birth): void {
    const { stdio, history } = this.#known.get(ppid)!;
    this.#known.set(pid, { ppid, stdio, history: withStdio(history, ppid, inheritable ?? {}) });
  }

  parentOf(pid: number): number {
    return this.#known.get(pid)!.ppid;
  }

  exited(pid: number): void {
    this.#known.delete(pid);
  }

  read(pid: number): ExecEvent {
    const environment = readAnnouncingVariables(pid);
    return {
      type: 'exec',
      pid,
      program: readProgramAndFiles(pid),
      ...this.#readDescriptors(pid),
      environment,
      innerPid: environment.LISTEN_PID === undefined ? undefined : readInnerPid(pid),
      ephemeralPorts: this.#asksOfPorts ? readEphemeralPorts() : undefined,
      lostPrivileges: hasLostPrivileges(pid),
      reportsCalls: true,
    };
  }

  #readDescriptors(pid: number): Pick<ExecEvent, 'survivors' | 'stdio'> {
    const known = this.#known.get(pid)!;
    if (hasOnly(known.stdio, pid)) return { survivors: [], stdio: known.stdio };
    const rows = scanTracee(pid, Parts.all);
    const details = detailsOf(pid);
    known.stdio = rows ? describeStdio(rows, known.stdio, details) : [];
    if (!rows) return { survivors: rows === null ? null : [] };
    known.history = withStdio(known.history, pid, filesOf(known.stdio));
    const beyond = rows.filter(({ fd }) => fd > 2);
    return {
      survivors: beyond.length > 0 ? this.#describe(pid, beyond, details) : [],
      stdio: known.stdio,
    };
  }

  #describe(pid: number, rows: Row[], details: DetailSource): Survivor[] {
    const { ppid, history } = this.#known.get(pid)!;
    const isCopyOfStdio = copyOfStdioTest(pid, ppid, history!);
    const socketOf = unixSocketFinder();
    const relative = this.#known.has(ppid) ? ppid : pid;
    const questionsOf = this.#asksOfOtherEnds ? otherEndQuestions(pid, relative) : undefined;
    // For binfmt_misc's flag O, the kernel opens the program for its interpreter.
    const { execFd } = readAuxv(pid);
    const crossed = rows.filter(({ fd }) => fd !== execFd);
    return crossed.map((row) => {
      const descriptor = describeRow(row, details, inheritedBy('no-cloexec'));
      const questions = questionsOf?.(descriptor);
      return {
        descriptor,
        locks: row.unlocked ? [] : readFdinfo(pid, row.fd).locks,
        copyOfStdio: isCopyOfStdio(row),
        otherEnd: readOtherEnd(row, socketOf),
        paired: questions?.isPaired?.(),
        peerMayHaveName: questions?.peerMayHaveName?.(),
      };
    });
  }
}
