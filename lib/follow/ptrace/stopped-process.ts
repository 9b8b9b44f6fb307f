/** Reads a process while it is stopped at its birth, or just after an `exec`. */
import { binding } from '../../core/addon/binding';
import type { Row } from '../../core/addon/rows';
import { Parts } from '../../core/addon/types';
import type { Environment } from '../../core/procfs/environ';
import { readProc } from '../../core/procfs/read';
import { fileOf } from '../../process/listed';
import {
  readLink,
  readStatus,
  scanQuietly,
  statusField,
} from '../../process/program/process-files';
import { readableRows } from '../../process/table/other-process';
import type { Inheritable } from '../judge/events';

const AT_SECURE = 23;
/** A name with FD in it, or a value that names descriptors as make or a path does. */
const MAY_NAME_DESCRIPTORS = /^LISTEN_|^[^=]*FD|--jobserver-|\/fd\/\d/;

/** The descriptors above 2, or `null` if a live process's table may not be read. */
export function readBeyondStdio(pid: number, parts: number): Row[] | null {
  // Most have only stdio, which the numbers alone show.
  const numbers = scanQuietly(pid, 0);
  if (numbers.length > 0 && numbers.every(({ fd }) => fd <= 2)) return [];
  const rows = readableRows(binding.scan(pid, parts));
  if (rows) return rows.filter(({ fd }) => fd > 2);
  // Even a stopped process can be killed, and then nothing crosses.
  return readStatus(pid) ? null : [];
}

export function readInheritable(pid: number): Inheritable | null {
  const rows = readBeyondStdio(pid, Parts.stat | Parts.flagsAndOffset);
  if (!rows) return null;
  const inheritable: Inheritable = {};
  for (const row of rows) if (row.cloexec !== 1) inheritable[row.fd] = fileOf(row);
  return inheritable;
}

/** Only what may name a descriptor is kept, since the rest may be secret. */
export function readAnnouncingVariables(pid: number): Environment {
  const environment: Record<string, string> = {};
  for (const variable of readProc(pid, 'environ').split('\0')) {
    if (!MAY_NAME_DESCRIPTORS.test(variable)) continue;
    const equals = variable.indexOf('=');
    environment[variable.slice(0, equals)] = variable.slice(equals + 1);
  }
  return environment;
}

export function readInnerPid(pid: number): number {
  return Number(statusField(readProc(pid, 'status'), 'NStgid') ?? pid);
}

/** The kernel marks a set-ID program or one with capabilities as secure, even as it refuses both. */
export function hasLostPrivileges(pid: number): boolean {
  if (process.geteuid!() === 0) return false;
  const bytes = new Uint8Array(Buffer.from(readProc(pid, 'auxv'), 'latin1'));
  // Without their zero halves, the pairs of 32-bit and 64-bit programs read alike.
  const words = [...new Uint32Array(bytes.buffer)].filter((word) => word !== 0);
  if (!words.some((word, at) => word === AT_SECURE && words[at + 1] === 1)) return false;
  const status = readProc(pid, 'status');
  const unchangedIds = status.match(/^[UG]id:\t(\d+)\t\1\t/gm)?.length === 2;
  return unchangedIds && /^CapPrm:\t0+$/m.test(status);
}

function isSameOpenFile(pid: number, row: Row, otherPid: number, otherFd: number): boolean {
  const order = binding.compareDescriptions(pid, row.fd, otherPid, otherFd);
  if (order >= 0) return order === 0;
  // Containers often forbid kcmp, and then the same file must do.
  const other = readLink(otherPid, `fd/${otherFd}`);
  return other?.ino === row.ino && other.dev === row.dev;
}

/** Whether it is the same open file as the stdio of any of those processes. */
export function isCopyOfStdio(pid: number, row: Row, processes: number[]): boolean {
  return processes.some((other) => [0, 1, 2].some((fd) => isSameOpenFile(pid, row, other, fd)));
}
