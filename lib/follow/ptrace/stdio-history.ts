/** Whether a descriptor is a copy of what a process or one of its ancestors has had as stdio. */
import { binding } from '../../core/addon/binding';
import type { Row } from '../../core/addon/rows';
import { groupBy } from '../../core/group-by';
import { onceEach } from '../../core/once';
import { readLink } from '../../core/procfs/links';
import { fileOf } from '../../process/listed';

/** The `fileOf` each of 0, 1 and 2. */
export type StdioFiles = Readonly<Partial<Record<number, string>>>;

/** One change of stdio in a line of descent. A child shares the earlier ones with its parent. */
export interface StdioHistory {
  /** The process in which it was first seen. */
  pid: number;
  files: StdioFiles;
  earlier: StdioHistory | undefined;
}

const STDIO = [0, 1, 2];

export function withStdio(
  earlier: StdioHistory | undefined,
  pid: number,
  files: StdioFiles,
): StdioHistory {
  if (earlier && STDIO.every((fd) => earlier.files[fd] === files[fd])) return earlier;
  return { pid, files: { 0: files[0], 1: files[1], 2: files[2] }, earlier };
}

interface Place {
  pid: number;
  fd: number;
}

/** Returns a test for the descriptors of `pid`, whose parent is `ppid`. */
export function copyOfStdioTest(
  pid: number,
  ppid: number,
  history: StdioHistory,
): (row: Row) => boolean {
  const places: (Place & { file: string | undefined })[] = [];
  for (let change: StdioHistory | undefined = history; change; change = change.earlier) {
    for (const fd of STDIO) places.push({ file: change.files[fd], pid: change.pid, fd });
  }
  const placesOf = groupBy(places, ({ file }) => file);
  const near = [pid, ppid].flatMap((one) => STDIO.map((fd) => ({ pid: one, fd })));
  const stillHolding = onceEach((file: string): Place[] =>
    [...near, ...placesOf.get(file)!].filter((place) => {
      const there = readLink(place.pid, `fd/${place.fd}`);
      return there !== undefined && file.startsWith(`${there.dev}:${there.ino}:`);
    }),
  );

  return (row) => {
    if (!placesOf.has(fileOf(row))) return false;
    const holding = stillHolding(fileOf(row));
    // After `exec 3>&1 1>&2`, there may be only the file to go by.
    if (holding.length === 0) return true;
    // Many containers forbid kcmp. Two opens of one file then pass for copies.
    return holding.some((place) => binding.kcmpFile(pid, row.fd, place.pid, place.fd) <= 0);
  };
}
