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
    const numbers = [...this.held.keys(), ...(this.birth?.sharedInodes ?? [])];
    return numbers.filter((fd) => this.watches(fd));
  }

  watches(fd: number): boolean {
    if (this.#isTracked(this.held.get(fd))) return true;
    // Only its calls show that a new child has put one eventfd in the place of another.
    const { inheritable, sharedInodes = [] } = this.birth ?? {};
    return this.isNew && inheritable?.[fd] !== undefined && sharedInodes.includes(fd);
  }

  fork(event: ForkEvent, time: number): Process {
    const { inheritable, cloexec, sharedInodes, sharesTable } = event;
    this.isNew = false;
    this.run.hasForked = true;
    // Each can then open, close and replace the other's numbers.
    if (sharesTable) this.unwatch();
    const child = new Process(event.pid, this.run, time, this.receipts);
    child.birth = { inheritable: inheritable && { ...inheritable }, cloexec, sharedInodes };
    child.isNew = !sharesTable;
    child.#reportsCalls = this.#reportsCalls;
    for (const [fd, receipt] of this.held) {
      const mayBeThere = !inheritable || inheritable[fd] === receipt.file;
      if (mayBeThere || this.#isTracked(receipt)) child.#hold(fd, receipt);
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
      if (this.isNew) delete this.birth?.inheritable?.[fd];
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

  /** Whether its calls are still seen, so that its numbers are up to date. */
  #isTracked(receipt: Receipt | undefined): boolean {
    return this.#reportsCalls && receipt?.isWatched === true && !receipt.used;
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
