/** Who this process is to the file system. On Windows, every file and process is user 0. */
import { type Capability, readCapability } from '../../core/kernel/capabilities';

export const effectiveUser = (): number => process.geteuid?.() ?? 0;

/** Node counts the effective group among them. */
export const groups = (): number[] => process.getgroups?.() ?? [0];

/** Whether `access(2)`, which goes by the real ones, would speak of someone else. */
export function hasOtherRealIds(): boolean {
  return process.getuid?.() !== process.geteuid?.() || process.getgid?.() !== process.getegid?.();
}

/** Where capabilities cannot be read, root has them all. */
export function hasCapability(name: Capability): boolean {
  return readCapability(name) ?? effectiveUser() === 0;
}
