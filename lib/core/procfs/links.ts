/** The links of /proc: `self`, and a process's `exe`, `cwd`, `root`, `fd/N` and `ns/KIND`. */
import fs = require('node:fs');
import { binding } from '../addon/binding';
import { readRows, Row } from '../addon/rows';
import { type Pid, procPath } from './read';

/** What a link such as `cwd` or `exe` leads to. */
export function readLink(pid: Pid, name: string): Row | undefined {
  const table = binding.describeLink(procPath(pid, name));
  return typeof table === 'number' ? undefined : readRows(table)[0];
}

/** Such as `mnt` or `net`. A namespace that cannot be seen counts as another. */
export function sharesNamespace(pid: Pid, kind: string): boolean {
  return pid === 0 || readLink(pid, `ns/${kind}`)?.name === readLink(0, `ns/${kind}`)?.name;
}

/** This process's number in the PID namespace that /proc was mounted for. */
export function readSelf(): number {
  return Number(fs.readlinkSync('/proc/self'));
}
