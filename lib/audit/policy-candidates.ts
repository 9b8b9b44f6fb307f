/** Joins each descriptor to what a policy may ask of it. */
import { once } from './gather/once';
import { hasOtherEnd, otherEndFinder, scanEach } from './gather/other-ends';
import { familyOf } from './gather/process-tree';
import type { ProcessDescriptor } from './model/listed';
import { LIKE_RUNTIMES } from './origin/provenance';
import type { Candidate } from './policy/matcher';
import type { Table } from './table';

/** `descriptors` are those of the table's rows, in the same order. */
export function toCandidates(table: Table, descriptors: ProcessDescriptor[]): Candidate[] {
  const { pid, rows, origins } = table;
  const endsInFamily = otherEndFinder(() => scanEach(familyOf(pid)));
  const pairing = (descriptor: ProcessDescriptor) => (): boolean | undefined => {
    const ends = process.platform === 'linux' ? endsInFamily(pid, descriptor) : null;
    return ends ? ends.length > 0 : undefined;
  };
  return descriptors.map((descriptor, at) => ({
    descriptor,
    name: origins.announcements.activationName(descriptor.fd),
    likeRuntimes: descriptor.evidence === 'tie' && origins.of(rows[at]!) === LIKE_RUNTIMES,
    isPaired: hasOtherEnd(descriptor) ? once(pairing(descriptor)) : undefined,
  }));
}
