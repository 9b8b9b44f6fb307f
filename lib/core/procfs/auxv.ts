/** /proc/PID/auxv, which is what the kernel told a program as it started. */
import { type Pid, readProc } from './read';

const AT_EXECFD = 2;
const AT_SECURE = 23;

export interface Auxv {
  /** The descriptor that binfmt_misc opened for an interpreter. */
  execFd: number | undefined;
  /** Whether the program is set-ID, even if the kernel then withheld its privileges. */
  secure: boolean;
}

export function readAuxv(pid: Pid): Auxv {
  const words = new Uint32Array(
    new Uint8Array(Buffer.from(readProc(pid, 'auxv'), 'latin1')).buffer,
  );
  // An entry is a type and a value. In a 64-bit program, the high half of each type is 0.
  const wordsEach = words.every((word, at) => at % 4 !== 1 || word === 0) ? 2 : 1;
  const values = new Map<number, number | undefined>();
  for (let at = 0; words[at]; at += 2 * wordsEach) values.set(words[at]!, words[at + wordsEach]);
  return { execFd: values.get(AT_EXECFD), secure: values.get(AT_SECURE) === 1 };
}
