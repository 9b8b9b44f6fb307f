/** Whether anyone has a pipe's other end. Only `poll` tells of a process that is out of sight. */
import fs = require('node:fs');
import { binding, Readiness } from '../../core/addon/binding';
import type { Row } from '../../core/addon/rows';
import { codeOf } from '../../core/errors';
import { constants } from '../../core/mode';
import { readLink } from '../../core/procfs/links';
import { readServedDevices } from '../../core/procfs/mountinfo';
import { procPath } from '../../core/procfs/read';

const { O_NONBLOCK, O_PATH, O_RDONLY, O_WRONLY } = constants;

/** Opens the same end again for a moment. It is `undefined` where that cannot be done. */
export function isOtherEndOfPipeOpen(
  thread: number,
  fd: number,
  { ino, mode }: Pick<Row, 'ino' | 'mode'>,
): boolean | undefined {
  const opened: number[] = [];
  try {
    // O_PATH opens nothing, in case the number has been reused for a device.
    opened.push(fs.openSync(procPath(thread, `fd/${fd}`), O_PATH!));
    const row = readLink(0, `fd/${opened[0]}`);
    if (row?.ino !== ino || (row.kind !== 'pipe' && row.kind !== 'fifo')) return undefined;
    // Opening a FIFO may ask its file server, which may be followed too.
    if (row.namedByPath && readServedDevices(thread).has(row.dev)) return undefined;
    const access = mode?.writable ? O_WRONLY : O_RDONLY;
    opened.push(fs.openSync(procPath(0, `fd/${opened[0]}`), access | O_NONBLOCK));
    const events = binding.poll(opened[1]!, mode?.writable ? 1 : 0, 0);
    return (events & (Readiness.failed | Readiness.hungUp)) === 0;
  } catch (error) {
    // A FIFO with no reader cannot be opened. Another user's pipe may have one.
    if (codeOf(error) === 'ENXIO') return false;
    return codeOf(error) === 'EACCES' ? true : undefined;
  } finally {
    for (const one of opened) fs.closeSync(one);
  }
}
