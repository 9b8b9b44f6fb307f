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

/**
 * The kernel copies a table at some moment within a fork, while other threads go on opening and
 * closing. So a child's number may have several candidates, of which the likeliest is first.
 */
export class Table {
  /** By thread that is in a fork, what the others have closed meanwhile. */
  readonly closedInFork = new Map<number, Opened[]>();
  /** The copies that are still in use, each with the stamp before its birth. */
  readonly #children = new Map<Table, number>();
  #parent: Table | undefined;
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
    this.close(opened.fd, opened.fd);
    this.addCandidate(opened);
    for (const [child, beforeBirth] of this.#children) {
      if (stamp > beforeBirth) continue;
      child.addCandidate(opened);
      child.copier.holdFilesOf(this.copier);
    }
  }

  close(first: number, last: number): void {
    const numbers = first === last ? [first] : [...this.byNumber.keys()];
    for (const fd of numbers.filter((fd) => first <= fd && fd <= last)) {
      const closed = this.byNumber.get(fd) ?? [];
      for (const meanwhile of this.closedInFork.values()) meanwhile.push(...closed);
      this.byNumber.delete(fd);
    }
  }

  fork(stamp: number): Table {
    const child = new Table(this.copier.fork(), new Map(this.byNumber));
    for (const opened of [...this.closedInFork.values()].flat()) child.addCandidate(opened);
    child.#parent = this;
    this.#children.set(child, stamp);
    return child;
  }

  /** For a child that was made with `CLONE_FILES`. */
  share(): Table {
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
