/** This process's effective capabilities, on Linux. */
import { readProcStatus } from '../procfs/status';

const BITS = { CAP_CHOWN: 0n, CAP_FOWNER: 3n, CAP_SYS_PTRACE: 19n };

export type Capability = keyof typeof BITS;

/** `undefined` where they cannot be read. */
export function readCapability(name: Capability): boolean | undefined {
  const mask = readProcStatus(0).mask('CapEff');
  return mask === undefined ? undefined : (mask & (1n << BITS[name])) !== 0n;
}
