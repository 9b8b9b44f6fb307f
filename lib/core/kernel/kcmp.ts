/** Which descriptors a process shares with its parent. */
import { binding } from '../addon/binding';
import { Parts } from '../addon/types';
import { once, onceEach } from '../once';
import type { SnapshotRow } from '../libuv/snapshot';
import { scanQuietly } from '../addon/scan';

/** What `kcmp(2)` returns. Anything else is a failure. */
const Order = { same: 0, less: 1, greater: 2 };

/**
 * Returns a test of whether one of `pid`'s descriptors is the same open file description as one
 * of `parent`'s, by `kcmp(2)`. It is false too where the parent is gone or may not be asked.
 */
export function sharesWithParent(pid: number, parent: number): (row: SnapshotRow) => boolean {
  const byInode = once(() => {
    const groups = new Map<string, number[]>();
    for (const { fd, ino } of parent > 0 ? scanQuietly(parent, Parts.stat) : []) {
      const group = groups.get(ino);
      if (group) group.push(fd);
      else groups.set(ino, [fd]);
    }
    return groups;
  });
  // Both may hold thousands of descriptors of one file. kcmp orders them, so search by halves.
  const inOrder = onceEach((group: number[]) =>
    group.sort((a, b) => {
      const order = binding.kcmpFile(parent, a, parent, b);
      return order === Order.less ? -1 : Number(order === Order.greater);
    }),
  );

  return ({ fd, ino }) => {
    const group = byInode().get(ino);
    if (!group) return false;
    const candidates = inOrder(group);
    for (let low = 0, high = candidates.length; low < high;) {
      const middle = (low + high) >> 1;
      const order = binding.kcmpFile(pid, fd, parent, candidates[middle]!);
      if (order === Order.less) high = middle;
      else if (order === Order.greater) low = middle + 1;
      else return order === Order.same;
    }
    return false;
  };
}
