/** Where the report of `follow` goes. That is never stdout, which is the command's, unless asked. */
import fs = require('node:fs');
import { stripVTControlCharacters } from 'node:util';
import { binding } from '../../core/addon/binding';
import { checkWrite } from '../../core/check-write';
import { dup } from '../../core/controls';
import { codeOf } from '../../core/errors';
import { quote } from '../../core/escape';
import { writeSome } from '../../core/kernel/io';
import { cachedStat } from '../../core/kernel/stat';
import { descriptorNamedBy } from '../../core/symlinks';
import { findPassed } from '../as-passed';

/** A pipe that has any room takes this much without waiting. */
const PIPE_BUF = 4096;
const POLL_MS = 10;

/** A reader that has left is no reason to refuse, since that depends on timing. */
function requireWritable(fd: number, path: string): void {
  const refuse = (why: string): Error =>
    new Error(`cannot write the report to ${quote(path)}: descriptor ${fd} ${why}`);
  if (!findPassed([fd])[0]) throw refuse(`was not passed. Add ${fd}>FILE`);
  const { reason } = checkWrite(fd);
  if (['not-writable', 'not-connected', 'sealed'].includes(reason))
    throw refuse(`takes no writes (${reason}). Pass one that does, as with ${fd}>FILE`);
}

/** It is opened first, so that a mistake in its name does not cost the run. */
export function openOutput(path: string | Buffer | undefined): { fd: number; named?: number } {
  if (path === undefined) return { fd: 2 };
  const named = descriptorNamedBy(path);
  if (named === undefined) return { fd: fs.openSync(path, 'w') };
  requireWritable(named, path.toString());
  // Opening /dev/stdout again would truncate what the command writes there.
  return { fd: dup(named), named };
}

/** Whether writing the report may have to wait for its reader. */
export function mayStall(fd: number, text: string): boolean {
  if (cachedStat(fd).kind === 'file') return false;
  return Buffer.byteLength(text) > PIPE_BUF || binding.poll(fd, 1, 0) === 0;
}

/** Calls `serve` while it waits, since a slow reader must not hold the traced processes up. */
export function writeReport(fd: number, text: string, serve: () => void): void {
  const bytes = Buffer.from(cachedStat(fd).kind === 'tty' ? text : stripVTControlCharacters(text));
  try {
    for (let done = 0; done < bytes.length;) {
      serve();
      if (binding.poll(fd, 1, POLL_MS) === 0) continue;
      done += writeSome(fd, bytes, done, Math.min(bytes.length - done, PIPE_BUF), true);
    }
  } catch (error) {
    if (codeOf(error) !== 'EPIPE' && codeOf(error) !== 'ECONNRESET') throw error;
  }
}
