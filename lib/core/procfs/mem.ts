/** /proc/PID/mem. */
import fs = require('node:fs');
import { type Pid, procPath } from './read';

/** As many of those bytes as can be read, which may be none. */
export function readMem(pid: Pid, address: number, size: number): Buffer {
  const bytes = Buffer.allocUnsafe(size);
  let fd: number | undefined;
  try {
    fd = fs.openSync(procPath(pid, 'mem'), 'r');
    return bytes.subarray(0, fs.readSync(fd, bytes, 0, size, BigInt(address)));
  } catch {
    return bytes.subarray(0, 0);
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}
