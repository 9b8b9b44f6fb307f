/** The errors of every entry point, as types. It stands above the layers, and loads none of them. */
import type { ErrorCode } from './core/errors';
import type { Mode, ModeRequirement } from './core/mode';
import type { Finding, Leak } from './fdmode-audit';

/** What each code has beside `code` and `message`. */
interface Fields {
  ERR_FDMODE_NO_DESCRIPTOR: { syscall: string };
  ERR_FDMODE_WRONG_MODE: { mode: Mode; fd?: number; want?: ModeRequirement; syscall?: string };
  ERR_FDMODE_CANNOT_SYNC: { fd?: number; errno?: number; syscall?: string };
  ERR_FDMODE_INVALID_POLICY: { path?: string; line?: number; column?: number };
  ERR_FDMODE_POLICY_VIOLATION: { findings: Finding[] };
  ERR_FDMODE_ACTIVATION: { fd?: number };
  ERR_FDMODE_LEAK: { leaks: Leak[] };
  ERR_FDMODE_RECORD_TOO_LONG: { limit: number };
  ERR_FDMODE_ENCODING: { line?: number };
}

/** One of fdmode's own errors. Testing its `code` narrows it to the fields of that code. */
export type FdmodeError<Code extends ErrorCode = ErrorCode> = Code extends unknown
  ? Error & { code: Code } & (Code extends keyof Fields ? Fields[Code] : unknown)
  : never;

/**
 * Whether `error` has one of fdmode's own codes, or that `code`. A failed system call, such as
 * `EBADF`, is not one of them. It takes any value, and never throws.
 */
export function isFdmodeError<Code extends ErrorCode = ErrorCode>(
  error: unknown,
  code?: Code,
): error is FdmodeError<Code> {
  try {
    // Not instanceof, which fails across a test runner's realms.
    const { code: found, message } = error as NodeJS.ErrnoException;
    const isOurs = typeof message === 'string' && found?.startsWith('ERR_FDMODE_') === true;
    return isOurs && (code === undefined || found === code);
  } catch {
    return false;
  }
}
