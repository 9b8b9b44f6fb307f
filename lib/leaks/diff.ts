/** `diff`, which lists this process if it is given only one listing. */
import { type Diff, compareListings } from './compare';
import { list } from '../audit/list';
import type { AnyListed, ListedDescriptor } from '../process/listed';

/**
 * Compares two listings, or one with this process now. A number that was reused counts as closed
 * and opened, unless it is the same file with the same access again.
 */
export function diff<Before extends AnyListed, After extends AnyListed = ListedDescriptor>(
  before: readonly Before[],
  after: readonly After[] = list() as AnyListed[] as After[],
): Diff<Before, After> {
  return compareListings(before, after);
}
