/** What is known of one table of descriptors, which threads share and a fork copies. */
import type { Opening } from '../judge/events';
import type { StackCopier } from './copier';

export interface Opened {
  fd: number;
  /** Its `fileOf`, since a number can also be reused by a call that is not seen. */
  file: string;
  opening: Opening;
  hasCrossed: boolean;
}

const MOST_CLOSING_THREADS = 16;

/**
 * The kernel copies a table at some moment within a fork, while other threads go on opening and
 * closing. So a child's number may have several candidates, of which the likeliest is first.
 */
export class OpenedTable {
  /** By thread that is in a fork, what the others have closed meanwhile. */
  readonly #closedInFork = new Map<number, Opened[]>();
  /** By thread, the latest last. A close is seen as it begins, and so may not have happened yet. */
  readonly #lastClosed = new Map<number, Opened[]>();
  /** The copies that are still in use, each with the stamp before its birth. */
  readonly #children = new Map<OpenedTable, number>();
  #parent: OpenedTable | undefined;
  #processes = 1;

  constructor(
    readonly copier: StackCopier,
    private readonly byNumber = new Map<number, Opened[]>(),
  ) {}

  find(fd: number, file: string): Opened | undefined {
    return this.byNumber.get(fd)?.find((opened) => opened.file === file);
  }

  addCandidate(opened: Opened): void {
    this.byNumber.set(opened.fd, [...(this.byNumber.get(opened.fd) ?? []), opened]);
  }

  /** `stamp` is that at the call's entry. A child that was born since then may have it too. */
  open(opened: Opened, stamp: number): void {
    this.forget(opened.fd);
    this.addCandidate(opened);
    for (const [child, beforeBirth] of this.#children) {
      if (stamp > beforeBirth) continue;
      child.addCandidate(opened);
      child.copier.holdFilesOf(this.copier);
    }
  }

  /** Returns what was there. */
  forget(fd: number): Opened[] {
    const closed = this.byNumber.get(fd) ?? [];
    for (const meanwhile of this.#closedInFork.values()) meanwhile.push(...closed);
    this.byNumber.delete(fd);
    return closed;
  }

  close(thread: number, first: number, last: number): void {
    const numbers = first === last ? [first] : [...this.byNumber.keys()];
    const closed = numbers.flatMap((fd) => (first <= fd && fd <= last ? this.forget(fd) : []));
    this.#lastClosed.delete(thread);
    if (closed.length === 1) this.#lastClosed.set(thread, closed);
    const [oldest] = this.#lastClosed.keys();
    if (this.#lastClosed.size > MOST_CLOSING_THREADS) this.#lastClosed.delete(oldest!);
  }

  enterFork(thread: number): void {
    this.#lastClosed.delete(thread);
    this.#closedInFork.set(thread, [...this.#lastClosed.values()].flat());
  }

  exitFork(thread: number): void {
    this.#closedInFork.delete(thread);
  }

  fork(stamp: number): OpenedTable {
    const child = new OpenedTable(this.copier.fork(), new Map(this.byNumber));
    for (const opened of [...this.#closedInFork.values()].flat()) child.addCandidate(opened);
    child.#parent = this;
    this.#children.set(child, stamp);
    return child;
  }

  /** For a child that was made with `CLONE_FILES`. */
  share(): OpenedTable {
    this.#processes++;
    return this;
  }

  /** A process has exited, or called `exec`. */
  leave(): void {
    if (--this.#processes > 0) return;
    if (this.#parent) this.#parent.#children.delete(this);
    // Or a long line of descent would all be kept.
    for (const child of this.#children.keys()) child.#parent = undefined;
    this.copier.release();
  }
}
