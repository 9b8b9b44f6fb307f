/** A live process, with what it holds of the descriptors that its program received. */
import type { Birth, CallEvent, ForkEvent } from './events';
import type { Receipt, Receipts } from './receipts';
import type { Run } from './run';

export class Process {
  /** It is absent for one that was started or attached to. */
  birth: Birth | undefined;
  /** Whether it has neither forked nor called `exec` since its birth. */
  isNew = false;
  /** By number. */
  held = new Map<number, Receipt>();
  #reportsCalls = false;
  #filesAtBirth: Set<string> | undefined;

  /** `since` is when it began to run its program. */
  constructor(
    readonly pid: number,
    public run: Run,
    public since: number,
    private readonly receipts: Receipts,
  ) {}

  /** The receipt under which it holds that file at that number. */
  heldAt(fd: number, file: string): Receipt | undefined {
    const receipt = this.held.get(fd);
    return receipt?.file === file && receipt.isStdio === fd <= 2 ? receipt : undefined;
  }

  /** Whether it is known to have been born with that file: a `fileOf`. */
  hadAtBirth(file: string): boolean {
    if (!this.birth?.inheritable) return false;
    const { inheritable, cloexec = [] } = this.birth;
    this.#filesAtBirth ??= new Set([...Object.values(inheritable), ...cloexec]);
    return this.#filesAtBirth.has(file);
  }

  get watched(): number[] {
    return [...this.held.keys()].filter((fd) => this.watches(fd));
  }

  /** Whether calls on that number are still seen, so that it is up to date. */
  watches(fd: number): boolean {
    const receipt = this.held.get(fd);
    return this.#reportsCalls && receipt?.isWatched === true && !receipt.used;
  }

  setBirth(birth: Birth): void {
    this.birth = birth;
    this.#filesAtBirth = undefined;
  }

  fork(event: ForkEvent, time: number): Process {
    const { cloexec, isPartial, sharesTable } = event;
    const inheritable = event.inheritable && { ...event.inheritable };
    this.isNew = false;
    this.run.hasForked = true;
    // Each can then open, close and replace the other's numbers.
    if (sharesTable) this.unwatch();
    const child = new Process(event.pid, this.run, time, this.receipts);
    child.birth = { inheritable, cloexec };
    child.isNew = !sharesTable;
    child.#reportsCalls = this.#reportsCalls;
    for (const [fd, receipt] of this.held) {
      if (inheritable && isPartial && fd > 2) inheritable[fd] = receipt.file;
      const mayBeThere = !inheritable || inheritable[fd] === receipt.file;
      if (mayBeThere || this.watches(fd)) child.#hold(fd, receipt);
    }
    return child;
  }

  /** `received` has the new program's receipts by number. */
  exec(run: Run, time: number, received: Map<number, Receipt>, reportsCalls: boolean): void {
    this.run.wentStraightToExec = !this.run.hasForked;
    for (const fd of this.held.keys()) this.#release(fd);
    this.run = run;
    this.since = time;
    this.isNew = false;
    this.#reportsCalls = reportsCalls;
    for (const [fd, receipt] of received) this.#hold(fd, receipt);
  }

  exit(): void {
    for (const [fd, receipt] of this.held) {
      receipt.wasKept = true;
      this.#release(fd);
    }
  }

  /** Returns the receipt, if this is its first use. */
  call({ effect, fd, copy }: CallEvent): Receipt | undefined {
    const receipt = this.held.get(fd);
    if (effect === 'close') {
      this.#release(fd);
      return undefined;
    }
    if (!receipt || receipt.used) return undefined;
    if (effect === 'copy' && (copy > 2 || receipt.isStdio)) {
      this.#hold(copy, receipt);
      return undefined;
    }
    // Most programs ask what their stdio is as they start.
    if (effect === 'query' && receipt.isStdio) return undefined;
    receipt.used = true;
    return receipt;
  }

  unwatch(): void {
    this.#reportsCalls = false;
    for (const receipt of this.held.values()) receipt.used ||= null;
  }

  #hold(fd: number, receipt: Receipt): void {
    receipt.pending++;
    // What was there may have been closed unseen.
    this.#release(fd);
    this.held.set(fd, receipt);
  }

  #release(fd: number): void {
    const receipt = this.held.get(fd);
    this.held.delete(fd);
    if (receipt) this.receipts.release(receipt);
  }
}
