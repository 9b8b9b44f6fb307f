/** The shell of `--test`, and all that it has started. */
import { listProcesses } from '../../core/procfs/directories';
import { readProcStat } from '../../core/procfs/stat';
import { forkWaiting, type WaitingChild } from '../../follow/ptrace/fork';
import { withDescendants } from '../../process/program/tree';

export class TestProcess {
  readonly #shell: WaitingChild;
  #hasBegun = false;
  /** By pid, the start times of those that have been seen. */
  #members: Map<number, string> | undefined;

  /** It gets the descriptors that are inheritable now, and waits for `begin`. */
  constructor(code: string | Buffer) {
    const words = ['/bin/sh', '-c', '--', Buffer.from(code).toString('latin1')];
    // Its session tells its background jobs from strangers, even once their parent has gone.
    this.#shell = forkWaiting(words.map((word) => `${word}\0`).join(''), { newSession: true });
  }

  get pid(): number {
    return this.#shell.pid;
  }

  begin(): void {
    if (!this.#hasBegun) this.#shell.proceed('');
    this.#hasBegun = true;
  }

  /** Those in its session, and their descendants. */
  readRunning(): number[] {
    // The number of an empty session can be given to another.
    if (this.#members?.size === 0) return [];
    const known = this.#members;
    const isMember = (pid: number): boolean => {
      const stat = readProcStat(pid);
      if (!stat) return false;
      // The shell may not have got as far as its setsid.
      const isShell = pid === this.pid && stat.parent === process.pid;
      return isShell || stat.session === this.pid || stat.startTime === known?.get(pid);
    };
    this.#members = new Map();
    for (const pid of listProcesses().filter(isMember).flatMap(withDescendants)) {
      const startTime = readProcStat(pid)?.startTime;
      if (startTime) this.#members.set(pid, startTime);
    }
    return [...this.#members.keys()];
  }
}
