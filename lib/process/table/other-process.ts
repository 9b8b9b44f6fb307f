/** Reads another process, through procfs. Its files are never opened. */
import { binding } from '../../core/addon/binding';
import { readRows, type Row } from '../../core/addon/rows';
import { isSealedOff } from '../../core/addon/scan';
import { Parts } from '../../core/addon/types';
import type { DetailSource } from '../../core/descriptor';
import { namedError, unsupported } from '../../core/errors';
import { decodePath } from '../../core/escape';
import { sharesWithParent } from '../../core/kernel/kcmp';
import type { SocketInfo } from '../../core/kernel/socket';
import { onceEach } from '../../core/once';
import { readArguments } from '../../core/procfs/cmdline';
import { readEnvironment } from '../../core/procfs/environ';
import { countWatches, readFdinfo, readTunInterface } from '../../core/procfs/fdinfo';
import { readLink } from '../../core/procfs/links';
import type { Pid } from '../../core/procfs/read';
import { readProcStat } from '../../core/procfs/stat';
import { hasSignal, ProcStatus, readProcStatus } from '../../core/procfs/status';
import type { Snapshot } from '../origins/snapshot';
import { findLiveThread } from '../program/tree';
import { absenceError, scanError } from './access';
import { optionsFrom, readPidfdInode, type Scan } from './scan';
import { socketResolver } from './sockets';

const Signal = { usr1: 10, segv: 11, pipe: 13, xfsz: 25 };

function runtimeOf(source: Pid, status: ProcStatus): Snapshot['runtime'] {
  if (/\/node(js|-?\d+)?$/.test(readLink(source, 'exe')?.name ?? '')) return 'node';
  const caught = status.mask('SigCgt') ?? 0n;
  const changed = caught | (status.mask('SigIgn') ?? 0n);
  // Node ignores two signals, and catches one for its inspector and one for WebAssembly.
  const ignores = hasSignal(changed, Signal.pipe) && hasSignal(changed, Signal.xfsz);
  const catches = hasSignal(caught, Signal.usr1) || hasSignal(caught, Signal.segv);
  return ignores && catches ? 'like-node' : 'other';
}

/** The rows of a process that lived throughout the scan, with its present parent. */
function readRowsOf(pid: number, parts: number): { source: number; rows: Row[]; ppid: number } {
  if (process.platform !== 'linux') throw unsupported('Inspecting another process');
  const source = findLiveThread(pid);
  const before = source && readProcStat(source);
  if (!before) throw absenceError(pid);
  const table = binding.scan(source, parts);
  if (typeof table === 'number') throw scanError(pid, table);
  const after = readProcStat(source);
  if (after?.startTime !== before.startTime) {
    throw namedError('ESRCH', 'scandir', { pid }, `process ${pid} has exited or never existed`);
  }
  const rows = readRows(table);
  if (isSealedOff(rows)) throw scanError(pid, rows[0]!.errno);
  return { source, rows, ppid: after.parent };
}

/** Throws as a listing of `pid` would. Returns a live thread of it. */
export function requireReadable(pid: number): number {
  return readRowsOf(pid, Parts.name).source;
}

/** A busy server closes sockets between the scan and the look at their addresses. */
function hasClosedSince(source: Pid, row: Row, socketOf: (row: Row) => SocketInfo): boolean {
  if (row.kind !== 'socket' || socketOf(row).listening !== null) return false;
  return readLink(source, `fd/${row.fd}`)?.name !== row.name;
}

export function detailsOf(
  source: Pid,
  socket: DetailSource['socket'] = socketResolver(source),
): DetailSource {
  return {
    socket,
    pipe: () => ({ capacity: null, queued: null }),
    seals: () => null,
    inotify: ({ fd }) => ({ watches: countWatches(source, fd) }),
    tunInterface: ({ fd }) => readTunInterface(source, fd),
  };
}

/** With `details`, it looks every socket up at once. */
export function scanOtherProcess(pid: number, details: boolean, comparedWith?: number): Scan {
  const { source, rows: scanned, ppid } = readRowsOf(pid, Parts.allUnmixed);
  const socketOf = onceEach(socketResolver(source));
  const rows = details ? scanned.filter((row) => !hasClosedSince(source, row, socketOf)) : scanned;
  // The sockets may have closed because the process exited, and then the list would be partial.
  if (rows.length < scanned.length && !readProcStat(source)) throw absenceError(pid);
  const parent = comparedWith ?? ppid;
  const status = readProcStatus(source);
  const environment = readEnvironment(source);
  const watched = onceEach((fd: number) => readFdinfo(source, fd).watched);
  return {
    pid,
    source,
    parent,
    rows,
    details: detailsOf(source, socketOf),
    snapshot: {
      platform: process.platform,
      pid: status.innerTgid ?? pid,
      runtime: runtimeOf(source, status),
      rows,
      environment,
      ask: {
        watchedBy: ({ fd }) => watched(fd),
        sharedWithParent: sharesWithParent(source, parent),
        queuedBytes: () => -1,
        pathOf: (row) => decodePath((row as Row).name).path,
        socketOf,
        pidfdInode: () => readPidfdInode(pid),
        nodeOptions: () => [...optionsFrom(environment), ...readArguments(source)],
        inspectorPort: () => null,
      },
    },
  };
}
