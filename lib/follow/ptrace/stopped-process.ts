/** Reads a process while it is stopped at its birth, or just after an `exec`. */
import { binding } from '../../core/addon/binding';
import type { Row } from '../../core/addon/rows';
import { readableRows, scanQuietly } from '../../core/addon/scan';
import { Parts } from '../../core/addon/types';
import { readAtSecure } from '../../core/procfs/auxv';
import { type Environment, readEnviron } from '../../core/procfs/environ';
import { readLink } from '../../core/procfs/links';
import { readProcStat } from '../../core/procfs/stat';
import { readProcStatus } from '../../core/procfs/status';
import { fileOf } from '../../process/listed';
import type { Inheritable } from '../judge/events';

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
  return readProcStat(pid) ? null : [];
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
  return Object.fromEntries(readEnviron(pid, MAY_NAME_DESCRIPTORS));
}

export function readInnerPid(pid: number): number {
  return readProcStatus(pid).innerTgid ?? pid;
}

/** Whether a set-ID program, or one with capabilities, was started without them. */
export function hasLostPrivileges(pid: number): boolean {
  if (process.geteuid!() === 0 || !readAtSecure(pid)) return false;
  const status = readProcStatus(pid);
  const isUnchanged = ([real, effective]: number[]): boolean => real === effective;
  const hasSameIds = isUnchanged(status.ids('Uid')) && isUnchanged(status.ids('Gid'));
  return hasSameIds && status.mask('CapPrm') === 0n;
}

function isSameOpenFile(pid: number, row: Row, otherPid: number, otherFd: number): boolean {
  const order = binding.kcmpFile(pid, row.fd, otherPid, otherFd);
  if (order >= 0) return order === 0;
  // Containers often forbid kcmp. Then compare the files, which takes two opens of one file for a
  // copy.
  const other = readLink(otherPid, `fd/${otherFd}`);
  return other?.ino === row.ino && other.dev === row.dev;
}

/** Whether it is the same open file as the stdio of any of those processes. */
export function isCopyOfStdio(pid: number, row: Row, processes: number[]): boolean {
  return processes.some((other) => [0, 1, 2].some((fd) => isSameOpenFile(pid, row, other, fd)));
}
