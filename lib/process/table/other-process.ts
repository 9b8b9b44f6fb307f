/** Reads another process, through procfs. Its files are never opened. */
import { binding } from '../../core/addon/binding';
import { readRows, type Row } from '../../core/addon/rows';
import { Parts, type RawTable } from '../../core/addon/types';
import type { DetailSource } from '../../core/descriptor';
import { namedError, unsupported } from '../../core/errors';
import { decodePath } from '../../core/escape';
import type { SocketInfo } from '../../core/kernel/socket';
import { onceEach } from '../../core/once';
import { readEnvironment } from '../../core/procfs/environ';
import { countWatches, type Pid, readFdinfo, readProc } from '../../core/procfs/read';
import type { Snapshot } from '../origins/snapshot';
import {
  findLiveThread,
  readArguments,
  readLink,
  readStatus,
  statusField,
} from '../program/process-files';
import { absenceError, scanError } from './access';
import { sharesWithParent } from './parent';
import { optionsFrom, readIdentity, type Scan } from './scan';
import { socketResolver } from './sockets';

const Signal = { usr1: 10, segv: 11, pipe: 13, xfsz: 25 };

/** Root without CAP_SYS_PTRACE may list the numbers, and learn nothing of any. */
function isSealedOff(rows: readonly Row[]): boolean {
  return rows.length > 0 && rows.every((row) => row.errno < 0 && row.name === '');
}

/** The rows of a scan, or `undefined` if it failed or showed nothing of them. */
export function readableRows(table: RawTable | number): Row[] | undefined {
  const rows = typeof table === 'number' ? undefined : readRows(table);
  return rows && !isSealedOff(rows) ? rows : undefined;
}

function runtimeOf(source: Pid, status: string): Snapshot['runtime'] {
  if (/\/node(js|-?\d+)?$/.test(readLink(source, 'exe')?.name ?? '')) return 'node';
  const lowBits = (name: string): number =>
    parseInt(statusField(status, name)?.slice(-8) ?? '', 16);
  const has = (mask: number, signal: number): boolean => (mask & (1 << (signal - 1))) !== 0;
  const caught = lowBits('SigCgt');
  const changed = caught | lowBits('SigIgn');
  // Node ignores two signals, and catches one for its inspector and one for WebAssembly.
  const ignores = has(changed, Signal.pipe) && has(changed, Signal.xfsz);
  const catches = has(caught, Signal.usr1) || has(caught, Signal.segv);
  return ignores && catches ? 'like-node' : 'other';
}

/** The rows of a process that lived throughout the scan, with its present parent. */
function readRowsOf(pid: number, parts: number): { source: number; rows: Row[]; ppid: number } {
  if (process.platform !== 'linux') throw unsupported('Inspecting another process');
  const source = findLiveThread(pid);
  const before = source && readStatus(source);
  if (!before) throw absenceError(pid);
  const table = binding.scan(source, parts);
  if (typeof table === 'number') throw scanError(pid, table);
  const after = readStatus(source);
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
  };
}

/** With `details`, it looks every socket up at once. */
export function scanOtherProcess(pid: number, details: boolean, comparedWith?: number): Scan {
  const { source, rows: scanned, ppid } = readRowsOf(pid, Parts.all);
  const socketOf = onceEach(socketResolver(source));
  const rows = details ? scanned.filter((row) => !hasClosedSince(source, row, socketOf)) : scanned;
  // They have all closed if the process has exited, and then the list would not be whole.
  if (rows.length < scanned.length && !readStatus(source)) throw absenceError(pid);
  const parent = comparedWith ?? ppid;
  const status = readProc(source, 'status');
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
      pid: Number(statusField(status, 'NStgid') ?? pid),
      runtime: runtimeOf(source, status),
      rows,
      environment,
      ask: {
        watchedBy: ({ fd }) => watched(fd),
        sharedWithParent: sharesWithParent(source, parent),
        queuedBytes: () => -1,
        pathOf: (row) => decodePath((row as Row).name).path,
        socketOf,
        identity: () => readIdentity(pid),
        nodeOptions: () => [...optionsFrom(environment), ...readArguments(source)],
        inspectorPort: () => null,
      },
    },
  };
}
