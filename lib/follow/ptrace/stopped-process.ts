/** Reads a process while it is stopped at its birth, or just after an `exec`. */
import { binding } from '../../core/addon/binding';
import type { Row } from '../../core/addon/rows';
import { readableRows } from '../../core/addon/scan';
import { type Environment, readEnviron } from '../../core/procfs/environ';
import { readServedDevices } from '../../core/procfs/mountinfo';
import { readProcStat } from '../../core/procfs/stat';
import { readProcStatus } from '../../core/procfs/status';
import { Resource } from '../../process/table/threads';
import { readProgram } from '../../process/program/command';
import { possibleScripts, type Program } from '../../process/program/identity';
import { mayBeFile } from './script-lookup';

/** A name with FD in it, or a value that names descriptors as make or a path does. */
const MAY_NAME_DESCRIPTORS = /^LISTEN_|^[^=]*FD|--jobserver-|\/fd\/\d/;
const MOST_POSSIBLE_SCRIPTS = 16;

/** `null` if the table may not be read, and `undefined` if the process was killed meanwhile. */
export function scanTracee(pid: number, parts: number): Row[] | null | undefined {
  const rows = readableRows(binding.scan(pid, parts));
  if (rows?.[2]?.fd === 2) return rows;
  // Even a stopped process can be killed, and then its stdio only seems closed.
  return readProcStat(pid) ? (rows ?? null) : undefined;
}

export function sharesTable(pid: number, other: number): boolean {
  return binding.kcmpThreads(pid, other, Resource.table) === 0;
}

/** With the `files` that tell its script from an option's value. */
export function readProgramAndFiles(pid: number): Program {
  const program = readProgram(pid);
  const words = possibleScripts(program);
  if (words.length === 0) return program;
  const served = readServedDevices(pid);
  const files = words
    .slice(0, MOST_POSSIBLE_SCRIPTS)
    .filter((word) => mayBeFile(pid, word, served));
  return { ...program, files };
}

/** Only what may name a descriptor is kept, since the rest may be secret. */
export function readAnnouncingVariables(pid: number): Environment {
  return Object.fromEntries(readEnviron(pid, MAY_NAME_DESCRIPTORS));
}

export function readInnerPid(pid: number): number {
  return readProcStatus(pid).innerTgid ?? pid;
}
