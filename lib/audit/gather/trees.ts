/** The processes that are looked at together, and the tables that are read once for all of them. */
import { scanQuietly } from '../../core/addon/scan';
import { Parts } from '../../core/addon/types';
import { onceEach } from '../../core/once';
import { withAncestors, withDescendants } from '../../process/program/tree';
import { otherEndFinder, scanEach } from '../../process/table/other-ends';

/** Make one for each look, since it keeps what it has read. */
export class Trees {
  /** Finds other ends in a process and its descendants. */
  readonly endsUnder = onceEach((top: number) =>
    otherEndFinder(() => scanEach(withDescendants(top))),
  );

  /** The pipes, sockets and files that a process holds. */
  readonly inodesOf = onceEach(
    (pid: number) => new Set(scanQuietly(pid, Parts.stat).map(({ dev, ino }) => `${dev}:${ino}`)),
  );

  /** The highest of the roots that the process is, or descends from. */
  readonly rootOf = onceEach((pid: number): number | undefined => {
    if (this.roots.length === 0) return undefined;
    return withAncestors(pid).findLast((one) => this.roots.includes(one));
  });

  /** `roots` are the processes whose descendants were asked for too. */
  constructor(private readonly roots: readonly number[] = []) {}
}
