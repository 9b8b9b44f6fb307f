/** `list` and `inherited`. */
import { wrongValue } from '../core/errors';
import { requireBoolean, requireOptions } from '../core/validate';
import type {
  AnyListed,
  ListedBasicDescriptor,
  ListedDescriptor,
  ProcessDescriptor,
} from '../process/listed';
import { PeerFinder } from '../holders/peers';
import { describeBriefly, describeFully, readTable, requireOrigins } from '../process/table/table';

/** Options of `list`. */
export interface ListOptions {
  /** Another process, on Linux. Defaults to this one. */
  pid?: number | undefined;
  /** `false` leaves out paths, offsets and addresses, which is faster for this process. */
  details?: boolean | undefined;
  /** The process to compare with, such as the shell that launched a daemon. By default its parent. */
  parent?: number | undefined;
  /** Searches every process for the other ends of its pipes and Unix sockets, on Linux. */
  peers?: boolean | undefined;
}

type Relatives = Pick<ListOptions, 'parent' | 'peers'>;

/**
 * Every open descriptor, in order, each with its origin. One that cannot be read becomes a row
 * with an `error`, and one that closes during the scan is left out.
 *
 * A remote file's size and times may be stale, since a scan does not wait for a file server. Of
 * another process:
 * - Pipe sizes and memfd seals cannot be seen.
 * - A socket of neither its network namespace nor this one has no address, and a TCP one is shown
 *   in state `close`.
 * - In another network namespace, `@` at the end of an abstract name is taken for NUL padding, and
 *   a datagram server's `connected` can be `null`.
 * @throws `ESRCH` or `EACCES` if the process is gone or may not be inspected.
 */
export function list(
  options?: { pid?: undefined; details?: true | undefined } & Relatives,
): ListedDescriptor[];
export function list(options: {
  pid?: undefined;
  details: false;
  parent?: number | undefined;
}): ListedBasicDescriptor[];
export function list(
  options: { pid?: number | undefined; details?: true | undefined } & Relatives,
): ProcessDescriptor[];
export function list(options: ListOptions): AnyListed[];
export function list(options: ListOptions = {}): AnyListed[] {
  const {
    pid,
    parent,
    details = true,
    peers = false,
  } = requireOptions(options, ['pid', 'details', 'parent', 'peers']);
  if (requireBoolean('options.peers', peers) && !details)
    throw wrongValue('options.peers needs details');
  const table = readTable({ pid, parent }, requireBoolean('options.details', details));
  if (!details) return describeBriefly(table);
  const descriptors = describeFully(table);
  if (peers) new PeerFinder().addTo(table.pid, descriptors);
  return descriptors;
}

/** The descriptors, beyond stdio, that this process was started with and still holds. */
export function inherited(): ListedDescriptor[] {
  requireOrigins();
  return list().filter(({ origin }) => origin === 'inherited');
}
