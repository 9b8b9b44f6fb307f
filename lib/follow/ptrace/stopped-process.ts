/** Reads a process while it is stopped at its birth, or just after an `exec`. */
import fs = require('node:fs');
import { binding } from '../../core/addon/binding';
import type { Row } from '../../core/addon/rows';
import { readableRows } from '../../core/addon/scan';
import { Parts } from '../../core/addon/types';
import { isPtyMaster } from '../../core/kernel/devices';
import { type Environment, readEnviron } from '../../core/procfs/environ';
import { readLink } from '../../core/procfs/links';
import { procPath } from '../../core/procfs/read';
import { readProcStat } from '../../core/procfs/stat';
import { readProcStatus } from '../../core/procfs/status';
import { fileOf } from '../../process/listed';
import { readProgram } from '../../process/program/command';
import { possibleScripts, type Program } from '../../process/program/identity';
import { type Birth, hasReader, type Inheritable } from '../judge/events';

/** A name with FD in it, or a value that names descriptors as make or a path does. */
const MAY_NAME_DESCRIPTORS = /^LISTEN_|^[^=]*FD|--jobserver-|\/fd\/\d/;
const KCMP_FILES = 2;

/** `null` if the table may not be read, and `undefined` if the process was killed meanwhile. */
export function readTable(pid: number, parts: number): Row[] | null | undefined {
  const rows = readableRows(binding.scan(pid, parts));
  if (rows?.[2]?.fd === 2) return rows;
  // Even a stopped process can be killed, and then its stdio only seems closed.
  return readProcStat(pid) ? (rows ?? null) : undefined;
}

/** Anonymous inodes, such as an eventfd's, are all one inode. So are the masters of all ptys. */
function sharesInode({ kind, rdev }: Row): boolean {
  return kind === 'unknown' || isPtyMaster({ kind, rdev }, 'linux');
}

export function readBirth(pid: number): Birth {
  const rows = readTable(pid, Parts.stat | Parts.flagsAndOffset);
  if (rows === null) return { inheritable: null };
  const birth = {
    inheritable: {} as Inheritable,
    cloexec: [] as string[],
    sharedInodes: [] as number[],
  };
  for (const row of rows ?? []) {
    if (row.cloexec !== 1) birth.inheritable[row.fd] = fileOf(row);
    if (row.cloexec !== 1 && row.fd > 2 && sharesInode(row)) birth.sharedInodes.push(row.fd);
    if (row.cloexec === 1 && hasReader(row)) birth.cloexec.push(fileOf(row));
  }
  return birth;
}

export function sharesTable(pid: number, other: number): boolean {
  return binding.kcmpThreads(pid, other, KCMP_FILES) === 0;
}

/** With the `files` that tell its script from an option's value. */
export function readProgramAndFiles(pid: number): Program {
  const program = readProgram(pid);
  const words = possibleScripts(program);
  if (words.length === 0) return program;
  return { ...program, files: words.filter((word) => isFileAt(pid, word)) };
}

/** By a path as the process would take it. */
function isFileAt(pid: number, path: string): boolean {
  const start = procPath(pid, path.startsWith('/') ? 'root' : 'cwd');
  try {
    return fs.statSync(`${start}/${path}`).isFile();
  } catch {
    return false;
  }
}

/** Only what may name a descriptor is kept, since the rest may be secret. */
export function readAnnouncingVariables(pid: number): Environment {
  return Object.fromEntries(readEnviron(pid, MAY_NAME_DESCRIPTORS));
}

export function readInnerPid(pid: number): number {
  return readProcStatus(pid).innerTgid ?? pid;
}

function isSameOpenFile(pid: number, row: Row, otherPid: number, otherFd: number): boolean {
  const order = binding.kcmpFile(pid, row.fd, otherPid, otherFd);
  if (order >= 0) return order === 0;
  // Containers often forbid kcmp. Then compare the files, which takes two opens of one file for a
  // copy.
  const other = readLink(otherPid, `fd/${otherFd}`);
  return other?.ino === row.ino && other.dev === row.dev;
}

/** A process, and the `fileOf` each of 0, 1 and 2 as its program started. */
export type WithStdio = [pid: number, started: (string | undefined)[]];

/** Whether it is what any of those processes has as stdio, or started with. */
export function isCopyOfStdio(pid: number, row: Row, processes: WithStdio[]): boolean {
  const file = fileOf(row);
  let wasStdio = false;
  let isReopened = false;
  for (const [other, started] of processes) {
    for (const fd of [0, 1, 2]) {
      if (isSameOpenFile(pid, row, other, fd)) return true;
      if (started[fd] !== file) continue;
      wasStdio = true;
      // The kernel has just said that it is another open of that file, if that is still in place.
      const now = readLink(other, `fd/${fd}`);
      isReopened ||= now?.ino === row.ino && now.dev === row.dev;
    }
  }
  return wasStdio && !isReopened;
}
