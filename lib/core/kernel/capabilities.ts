/** This process's effective capabilities, on Linux. */
import { readProc } from '../procfs/read';

const BITS = { CAP_CHOWN: 0, CAP_FOWNER: 3, CAP_SYS_PTRACE: 19 };

export type Capability = keyof typeof BITS;

/** `undefined` where they cannot be read. */
export function readCapability(name: Capability): boolean | undefined {
  const lowWord = /^CapEff:\s*\w*(\w{8})$/m.exec(readProc(0, 'status'))?.[1];
  if (lowWord === undefined) return undefined;
  return (parseInt(lowWord, 16) & (1 << BITS[name])) !== 0;
}
