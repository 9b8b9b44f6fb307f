/** /proc/PID/auxv, which is what the kernel told a program as it started. */
import { type Pid, readProc } from './read';

const AT_SECURE = 23;

/** Whether the program is set-ID or has capabilities, even if the kernel then withheld them. */
export function readAtSecure(pid: Pid): boolean {
  const bytes = new Uint8Array(Buffer.from(readProc(pid, 'auxv'), 'latin1'));
  // Entries are pairs of 32-bit or 64-bit words. Dropping the zero halves makes both look alike.
  const words = [...new Uint32Array(bytes.buffer)].filter((word) => word !== 0);
  return words.some((word, at) => word === AT_SECURE && words[at + 1] === 1);
}
