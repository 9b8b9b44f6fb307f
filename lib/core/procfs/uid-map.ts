/** /proc/self/uid_map and gid_map. */
import { tryReadProc } from './read';

const EVERY_ID = 2 ** 32 - 1;

/** Whether this user namespace maps every ID. A kernel that has no namespaces has no such file. */
export function mapsEveryId(kind: 'uid' | 'gid'): boolean {
  const text = tryReadProc(0, `${kind}_map`);
  if (text === undefined) return true;
  const lengths = [...text.matchAll(/(\d+)\n/g)].map(([, length]) => Number(length));
  return lengths.reduce((sum, length) => sum + length, 0) === EVERY_ID;
}
