/** Joins each descriptor to what a policy may ask of it. */
import { socketType } from '../../core/kernel/socket';
import { readUnixSocket } from '../../core/kernel/unix-sockets';
import { once, onceEach } from '../../core/once';
import type { Candidate } from '../../policy/matcher';
import type { ProcessDescriptor } from '../../process/listed';
import { LIKE_RUNTIMES } from '../../process/origins/provenance';
import { isWorkerOf, masterOf, withDescendants } from '../../process/program/tree';
import { hasOtherEnd, otherEndFinder, scanEach } from '../../process/table/other-ends';
import type { Table } from '../../process/table/table';

/** Of another process's Unix socket that shows no peer's name. */
function peerMayHaveName({ ino }: ProcessDescriptor): boolean {
  const socket = readUnixSocket(Number(ino));
  if (!socket) return true;
  // With no inode, the peer has either closed, or still waits in the queue of a named listener.
  if (socket.peer === 0) return !socket.writesShut && socketType(socket.type) !== 'dgram';
  return socket.peer !== undefined && readUnixSocket(socket.peer)?.name !== '';
}

type OtherEnd = Pick<Candidate, 'isPaired' | 'peerMayHaveName'>;

type Families = (master: number) => ReturnType<typeof otherEndFinder>;

/** Reads a family's tables when first asked. Processes that are looked at together share one. */
export function familyReader(): Families {
  return onceEach((master: number) => otherEndFinder(() => scanEach(withDescendants(master))));
}

/** Returns what a policy may ask of the other end of `pid`'s descriptors, in `relative`'s family. */
export function otherEndQuestions(
  pid: number,
  relative: number,
  families = familyReader(),
): (descriptor: ProcessDescriptor) => OtherEnd {
  const master = once(() => masterOf(relative, isWorkerOf));
  const pairing = (descriptor: ProcessDescriptor) => (): boolean | undefined => {
    const ends = process.platform === 'linux' ? families(master())(pid, descriptor) : null;
    return ends ? ends.length > 0 : undefined;
  };
  return (descriptor) => ({
    isPaired: hasOtherEnd(descriptor) ? once(pairing(descriptor)) : undefined,
    // This process's own sockets tell their peers' names.
    peerMayHaveName:
      pid !== process.pid && descriptor.kind === 'socket'
        ? once(() => peerMayHaveName(descriptor))
        : undefined,
  });
}

/** `descriptors` are those of the table's rows, in the same order. */
export function toCandidates(
  table: Table,
  descriptors: ProcessDescriptor[],
  families?: Families,
): Candidate[] {
  const { pid, rows, origins } = table;
  const questionsOf = otherEndQuestions(pid, pid, families);
  return descriptors.map((descriptor, at) => ({
    descriptor,
    name: origins.announcements.activationName(descriptor.fd),
    likeRuntimes: descriptor.evidence === 'tie' && origins.of(rows[at]!) === LIKE_RUNTIMES,
    ...questionsOf(descriptor),
  }));
}
