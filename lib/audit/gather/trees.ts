/** The processes that are looked at together, and the tables that are read once for all of them. */
import { scanQuietly } from '../../core/addon/scan';
import { Parts } from '../../core/addon/types';
import { onceEach } from '../../core/once';
import { withAncestors, withDescendants } from '../../process/program/tree';
import { otherEndFinder, scanEach } from '../../process/table/other-ends';

/** The top of the tree in which a process is looked at, or `undefined` if it is looked at alone. */
type RootFinder = (pid: number) => number | undefined;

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

  constructor(readonly rootOf: RootFinder = () => undefined) {}
}

/** Returns a function that finds the highest of `roots` that a running process is, or descends from. */
export function rootFinder(roots: readonly number[]): RootFinder {
  return onceEach((pid: number) => withAncestors(pid).findLast((one) => roots.includes(one)));
}
