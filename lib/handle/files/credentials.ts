/** Who this process is to the file system. On Windows, every file and process is user 0. */
import { readProc } from '../../core/kernel/procfs';

const CAPABILITY_BITS = { CAP_CHOWN: 1 << 0, CAP_FOWNER: 1 << 3 };

export const effectiveUser = (): number => process.geteuid?.() ?? 0;

/** Node counts the effective group among them. */
export const groups = (): number[] => process.getgroups?.() ?? [0];

/** Whether `access(2)`, which goes by the real ones, would speak of someone else. */
export function hasOtherRealIds(): boolean {
  return process.getuid?.() !== process.geteuid?.() || process.getgid?.() !== process.getegid?.();
}

/** Where capabilities cannot be read, root has them all. */
export function hasCapability(name: keyof typeof CAPABILITY_BITS): boolean {
  const lowBits = /^CapEff:\s*\w*(\w{4})$/m.exec(readProc(0, 'status'))?.[1];
  if (lowBits === undefined) return effectiveUser() === 0;
  return (parseInt(lowBits, 16) & CAPABILITY_BITS[name]) !== 0;
}
