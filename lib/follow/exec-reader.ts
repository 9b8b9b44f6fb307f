/** Reads all that the judge needs of a process that is stopped just after an `exec`. */
import { otherEndQuestions } from '../audit/gather/candidates';
import type { Row } from '../core/addon/rows';
import { Parts } from '../core/addon/types';
import { type DetailSource, inspect } from '../core/descriptor';
import { readAuxv } from '../core/procfs/auxv';
import { readFdinfo } from '../core/procfs/fdinfo';
import type { CheckedPolicy } from '../policy/check';
import { fileOf, type ProcessDescriptor } from '../process/listed';
import { inheritedBy, STDIO } from '../process/origins/provenance';
import { detailsOf } from '../process/table/other-process';
import { describeRow } from '../process/table/table';
import type { ExecEvent, Survivor } from './judge/events';
import { readOtherEnd } from './ptrace/holdings';
import { hasLostPrivileges } from './ptrace/privileges';
import {
  isCopyOfStdio,
  readAnnouncingVariables,
  readInnerPid,
  readProgramAndFiles,
  readTable,
  type WithStdio,
} from './ptrace/stopped-process';

type Stdio = (ProcessDescriptor | null)[];

export class ExecReader {
  readonly #parents = new Map<number, number>();
  /** By pid, the stdio that its program started with. */
  readonly #stdio = new Map<number, Stdio>();
  /** The caller's stdio, of which this process does not keep the pipes and sockets open. */
  #callersStdio: string[] = [];
  readonly #asksOfOtherEnds: boolean;

  constructor(policy: CheckedPolicy | undefined) {
    const patterns = policy ? [...policy.allow, ...policy.require] : [];
    this.#asksOfOtherEnds = patterns.some(
      ({ paired, peerPath }) => paired !== undefined || peerPath === null,
    );
  }

  started(pid: number): void {
    this.#callersStdio = [0, 1, 2].map((fd) => fileOf(inspect(fd)));
    this.#parents.set(pid, process.pid);
  }

  forked(pid: number, parent: number): void {
    this.#parents.set(pid, parent);
    this.#stdio.set(pid, this.#stdio.get(parent) ?? []);
  }

  exited(pid: number): void {
    this.#parents.delete(pid);
    this.#stdio.delete(pid);
  }

  read(pid: number): ExecEvent {
    const rows = readTable(pid, Parts.all);
    const details = detailsOf(pid);
    const survivors = rows === null ? null : this.#describe(pid, rows ?? [], details);
    const stdio = rows ? this.#describeStdio(pid, rows, details) : undefined;
    this.#stdio.set(pid, stdio ?? []);
    const environment = readAnnouncingVariables(pid);
    return {
      type: 'exec',
      pid,
      program: readProgramAndFiles(pid),
      survivors,
      stdio,
      environment,
      innerPid: environment.LISTEN_PID === undefined ? undefined : readInnerPid(pid),
      lostPrivileges: hasLostPrivileges(pid),
      reportsCalls: true,
    };
  }

  #describeStdio(pid: number, rows: Row[], details: DetailSource): Stdio {
    return [0, 1, 2].map((fd) => {
      const row = rows.slice(0, 3).find((one) => one.fd === fd);
      // Looking a socket up is slow, and stdio seldom changes.
      const earlier = this.#stdio.get(pid)?.[fd];
      if (row && earlier && fileOf(earlier) === fileOf(row)) return earlier;
      return row ? describeRow(row, details, STDIO) : null;
    });
  }

  #describe(pid: number, rows: Row[], details: DetailSource): Survivor[] {
    if (rows.every(({ fd }) => fd <= 2)) return [];
    // For binfmt_misc's flag O, the kernel opens the program for its interpreter.
    const { execFd } = readAuxv(pid);
    const lineage = this.#lineageOf(pid);
    const [parent] = lineage.find(([other]) => other !== pid && other !== process.pid) ?? [pid];
    const questionsOf = this.#asksOfOtherEnds ? otherEndQuestions(pid, parent) : undefined;
    const crossed = rows.filter(({ fd }) => fd > 2 && fd !== execFd);
    return crossed.map((row) => {
      const descriptor = describeRow(row, details, inheritedBy('no-cloexec'));
      const questions = questionsOf?.(descriptor);
      return {
        descriptor,
        locks: row.unlocked ? [] : readFdinfo(pid, row.fd).locks,
        copyOfStdio: isCopyOfStdio(pid, row, lineage),
        otherEnd: readOtherEnd(row),
        paired: questions?.isPaired?.(),
        peerMayHaveName: questions?.peerMayHaveName?.(),
      };
    });
  }

  /** The process, those that it descends from, and this one, which has the caller's stdio. */
  #lineageOf(pid: number): WithStdio[] {
    const lineage = new Set([pid]);
    for (const member of lineage) lineage.add(this.#parents.get(member) ?? process.pid);
    return [...lineage].map((member) => {
      if (member === process.pid) return [member, this.#callersStdio];
      return [
        member,
        (this.#stdio.get(member) ?? []).map((one) => (one ? fileOf(one) : undefined)),
      ];
    });
  }
}
