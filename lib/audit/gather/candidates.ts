/** Joins each descriptor to what a policy may ask of it. */
import { socketType } from '../../core/kernel/socket';
import { type UnixSocketFinder, unixSocketFinder } from '../../core/kernel/unix-sockets';
import { once } from '../../core/once';
import { readEphemeralPorts } from '../../core/procfs/sysctl';
import type { Candidate } from '../../policy/matcher';
import type { ProcessDescriptor } from '../../process/listed';
import { LIKE_RUNTIMES } from '../../process/origins/provenance';
import { isWorkerOf, masterOf } from '../../process/program/tree';
import { hasOtherEnd } from '../../process/table/other-ends';
import { isOtherEndOfPipeOpen } from '../../process/table/pipe-ends';
import type { Table } from '../../process/table/table';
import { type Handing, readHanding } from './handed';
import { Trees } from './trees';

/** Of another process's Unix socket that shows no peer's name. */
function peerMayHaveName({ ino }: ProcessDescriptor, socketOf: UnixSocketFinder): boolean {
  const socket = socketOf(Number(ino));
  if (!socket) return true;
  // With no inode, the peer has either closed, or still waits in the queue of a named listener.
  if (socket.peer === 0) return !socket.writesShut && socketType(socket.type) !== 'dgram';
  return socket.peer !== undefined && socketOf(socket.peer)?.name !== '';
}

type OtherEnd = Pick<Candidate, 'isPaired' | 'peerMayHaveName'>;

/** Returns what a policy may ask of the other end of `pid`'s descriptors, in `relative`'s family. */
export function otherEndQuestions(
  pid: number,
  relative: number,
  trees = new Trees(),
): (descriptor: ProcessDescriptor) => OtherEnd {
  const master = once(() => masterOf(relative, isWorkerOf));
  const socketOf = unixSocketFinder();
  const pairing = (descriptor: ProcessDescriptor) => (): boolean | undefined => {
    const ends = process.platform === 'linux' ? trees.endsUnder(master())(pid, descriptor) : null;
    return ends ? ends.length > 0 : undefined;
  };
  return (descriptor) => ({
    isPaired: hasOtherEnd(descriptor) ? once(pairing(descriptor)) : undefined,
    // This process's own sockets tell their peers' names.
    peerMayHaveName:
      pid !== process.pid && descriptor.kind === 'socket'
        ? once(() => peerMayHaveName(descriptor, socketOf))
        : undefined,
  });
}

/** Returns a test of whether a pipe or a Unix socket is one of the daemon's own. */
function treePairingTest(
  { pid, source }: Table,
  trees: Trees,
  { leadsToMaster }: Handing,
): (descriptor: ProcessDescriptor) => boolean {
  const socketOf = unixSocketFinder();

  function hasLostOtherEnd(descriptor: ProcessDescriptor): boolean {
    const { kind, fd, ino } = descriptor;
    if (kind === 'pipe') return isOtherEndOfPipeOpen(source, fd, descriptor) === false;
    return (
      kind === 'socket' &&
      socketOf(Number(ino))?.peer === 0 &&
      !peerMayHaveName(descriptor, socketOf)
    );
  }

  return (descriptor) => {
    const root = trees.rootOf(pid);
    if (root === undefined) return leadsToMaster(descriptor);
    if (trees.endsUnder(root)(pid, descriptor)?.length) return true;
    // At a reload, a master closes its ends to the helpers that are finishing. Those lead nowhere,
    // and a stranger's would be in the root too.
    const isInRoot =
      root === pid || trees.inodesOf(root).has(`${descriptor.dev}:${descriptor.ino}`);
    return !isInRoot && hasLostOtherEnd(descriptor);
  };
}

/** `descriptors` are those of the table's rows, in the same order. */
export function toCandidates(
  table: Table,
  descriptors: ProcessDescriptor[],
  trees = new Trees(),
  handing = readHanding(table, trees),
): Candidate[] {
  const { pid, rows, origins } = table;
  const questionsOf = otherEndQuestions(pid, pid, trees);
  const ephemeralPorts = once(readEphemeralPorts);
  const isPairedInTree = treePairingTest(table, trees, handing);
  return descriptors.map((descriptor, at) => ({
    descriptor,
    name: origins.announcements.activationName(descriptor.fd),
    likeRuntimes: descriptor.evidence === 'tie' && origins.of(rows[at]!) === LIKE_RUNTIMES,
    ephemeralPorts,
    ...questionsOf(descriptor),
    isPairedInTree: hasOtherEnd(descriptor) ? once(() => isPairedInTree(descriptor)) : undefined,
  }));
}
