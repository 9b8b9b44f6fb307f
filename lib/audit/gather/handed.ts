/** Tells what a master handed to a helper of another name from what merely survived the `exec`. */
import { binding } from '../../core/addon/binding';
import { once } from '../../core/once';
import { hasCloexec } from '../../core/procfs/fdinfo';
import { readProcStat } from '../../core/procfs/stat';
import type { ProcessDescriptor } from '../../process/listed';
import { withAncestors } from '../../process/program/tree';
import { otherEndFinder, scanEach } from '../../process/table/other-ends';
import type { Table } from '../../process/table/table';
import type { Trees } from './trees';

type Test = (descriptor: ProcessDescriptor) => boolean;

/** Returns a test of whether `pid` has one end of a pipe or a socket, and only `master` the other. */
export function channelTest(pid: number, master: number): Test {
  const endsOf = otherEndFinder(() => scanEach([pid, master]));
  return (descriptor) => {
    if (descriptor.kind !== 'pipe' && descriptor.kind !== 'socket') return false;
    const ends = endsOf(pid, descriptor) ?? [];
    return ends.length > 0 && ends.every((end) => end.pid === master);
  };
}

/** Whether the parent has it at the same number without close-on-exec, so that it crossed unaided. */
function mayHaveSurvived({ source, parent }: Table, fd: number): boolean {
  return binding.kcmpFile(source, fd, parent, fd) === 0 && !hasCloexec(parent, fd);
}

/**
 * Whether the parent is a master, and not a launcher whose command line the reader can change. A
 * launcher is one that this process descends from too, or that was given in the parent's place.
 */
function hasMaster({ source, parent }: Table): boolean {
  if (source === 0 || readProcStat(source)?.parent !== parent) return false;
  return !withAncestors(process.pid).includes(parent);
}

export interface Handing {
  /** Whether its master probably gave it to the process on purpose. */
  wasHanded: Test;
  /** Whether its master is proven to have done so, and holds its other end. */
  leadsToMaster: Test;
}

export function readHanding(table: Table, trees: Trees): Handing {
  const { pid, parent, rows, snapshot } = table;
  const isDescendant = (): boolean => (trees.rootOf(pid) ?? pid) !== pid;
  const isHelper = once(() => isDescendant() || hasMaster(table));
  const byNumber = once(() => new Map(rows.map((row) => [row.fd, row])));
  const isShared: Test = ({ fd }) => snapshot.ask.sharedWithParent(byNumber().get(fd)!);
  const wasPutInPlace: Test = (one) => isShared(one) && !mayHaveSurvived(table, one.fd);
  const isChannel = channelTest(pid, parent);

  function wasHanded(descriptor: ProcessDescriptor): boolean {
    if (!isHelper()) return false;
    if (wasPutInPlace(descriptor)) return true;
    // A caller that waits in $(...) has only the other end too, so that alone counts only in a tree.
    return (isDescendant() || isShared(descriptor)) && isChannel(descriptor);
  }

  return {
    wasHanded,
    leadsToMaster: (one) => isHelper() && wasPutInPlace(one) && isChannel(one),
  };
}
