/** Answers a snapshot's questions about this process. */
import { binding } from '../addon/binding';
import { readRows } from '../addon/rows';
import { decodePath } from '../escape';
import { sharesWithParent } from '../kernel/kcmp';
import { onceEach } from '../once';
import { readFdinfo } from '../procfs/fdinfo';
import { readLink } from '../procfs/links';
import type { LoopWitnesses, SnapshotRow } from './snapshot';

function pathOf({ fd }: SnapshotRow): string {
  if (process.platform === 'linux') return decodePath(readLink(0, `fd/${fd}`)?.name ?? '').path;
  const table = binding.describe(fd);
  return typeof table === 'number' ? '' : decodePath(readRows(table)[0]!.name).path;
}

export function ownWitnesses(parent: number): LoopWitnesses {
  const watched = onceEach((fd: number) => readFdinfo(0, fd).watched);
  return {
    watchedBy: ({ fd }) => watched(fd),
    sharedWithParent: sharesWithParent(process.pid, parent),
    queuedBytes: ({ fd }) => binding.queuedBytes(fd),
    pathOf,
  };
}
