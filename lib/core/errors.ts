import { binding } from './addon/binding';
import { quote } from './escape';

/** The stable codes of fdmode's own errors. */
export type ErrorCode =
  | 'ERR_FDMODE_INVALID_ARG_TYPE'
  | 'ERR_FDMODE_INVALID_ARG_VALUE'
  | 'ERR_FDMODE_OUT_OF_RANGE'
  | 'ERR_FDMODE_NO_DESCRIPTOR'
  | 'ERR_FDMODE_WRONG_MODE'
  | 'ERR_FDMODE_CANNOT_SYNC'
  | 'ERR_FDMODE_UNSUPPORTED'
  | 'ERR_FDMODE_NO_BINARY'
  | 'ERR_FDMODE_INVALID_POLICY'
  | 'ERR_FDMODE_POLICY_VIOLATION'
  | 'ERR_FDMODE_ACTIVATION'
  | 'ERR_FDMODE_LEAK'
  | 'ERR_FDMODE_RECORD_TOO_LONG'
  | 'ERR_FDMODE_ENCODING'
  | 'ERR_FDMODE_FORMAT';

interface Subject {
  fd?: number;
  path?: string;
  pid?: number;
}

// Loaded only when something fails, to keep them out of this package's load time.
/* eslint-disable @typescript-eslint/no-require-imports */
const util = (): typeof import('node:util') => require('node:util') as never;
const os = (): typeof import('node:os') => require('node:os') as never;
/* eslint-enable @typescript-eslint/no-require-imports */

let systemErrors: Map<number, [string, string]> | undefined;

function describeErrno(errno: number): [code: string, description: string] {
  systemErrors ??= util().getSystemErrorMap();
  const known = systemErrors.get(errno);
  if (known) return known;
  // libuv has no name for some, such as ESTALE and EDQUOT.
  const entry = Object.entries(os().constants.errno).find(([, value]) => value === -errno);
  return [entry?.[0] ?? 'UNKNOWN', `system error ${-errno}`];
}

/** The name of a negative error number, such as `'EBADF'`. */
export function errnoName(errno: number): string {
  return describeErrno(errno)[0];
}

/** The negative number of an error name. */
export function errnoNamed(code: string): number {
  systemErrors ??= util().getSystemErrorMap();
  for (const [errno, [name]] of systemErrors) if (name === code) return errno;
  throw new Error(`Unknown error name ${code}`);
}

/** The `code` of whatever was thrown. */
export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | null | undefined)?.code;
}

export function fdmodeError(code: ErrorCode, message: string, fields: object = {}): Error {
  return Object.assign(new Error(message), { code }, fields);
}

export function unsupported(what: string, where: string = process.platform): Error {
  return fdmodeError('ERR_FDMODE_UNSUPPORTED', `${what} is not supported on ${where}`);
}

/** An error shaped like those of `fs`, from a negative result of the addon. */
export function systemError(
  errno: number,
  syscall: string,
  subject: Subject = {},
  advice?: string,
): Error {
  if (errno === binding.unsupported) return unsupported(syscall);
  const [code, description] = describeErrno(errno);
  let message = `${code}: ${description}, ${syscall}`;
  if (subject.path !== undefined) message += ` ${quote(subject.path)}`;
  else if (subject.fd !== undefined) message += ` on descriptor ${subject.fd}`;
  if (advice) message += `: ${advice}`;
  return Object.assign(new Error(message), { code, errno, syscall }, subject);
}

/** The same, for a failure that is found without a system call. */
export function namedError(
  code: string,
  syscall: string,
  subject?: Subject,
  advice?: string,
): Error {
  return systemError(errnoNamed(code), syscall, subject, advice);
}

/** Like Node's own. `path` is the file that was waited for. */
export function abortError({ reason }: AbortSignal, path?: string): Error {
  const detail = path === undefined ? '' : ` while waiting for ${quote(path)}`;
  const error = Object.assign(new Error(`The operation was aborted${detail}`, { cause: reason }), {
    name: 'AbortError',
    code: 'ABORT_ERR',
  });
  return path === undefined ? error : Object.assign(error, { path });
}

/** Passes a result of the addon through, or throws if it is an error. */
export function checked(result: number, syscall: string, fd: number): number {
  if (result < 0) throw systemError(result, syscall, { fd });
  return result;
}

/** Names a value for a message without running any of its code. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') return quote(value.length > 60 ? `${value.slice(0, 60)}…` : value);
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'symbol') return 'a symbol';
  if (typeof value === 'bigint') return `${value}n`;
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

export function wrongType(name: string, expected: string, value: unknown, cause?: unknown): Error {
  const message = `${name} must be ${expected}; received ${describeValue(value)}`;
  return Object.assign(new TypeError(message, cause === undefined ? {} : { cause }), {
    code: 'ERR_FDMODE_INVALID_ARG_TYPE',
  });
}

export function wrongValue(message: string): Error {
  return Object.assign(new TypeError(message), { code: 'ERR_FDMODE_INVALID_ARG_VALUE' });
}

export function outOfRange(name: string, expected: string, value: unknown): Error {
  const message = `${name} must be ${expected}; received ${describeValue(value)}`;
  return Object.assign(new RangeError(message), { code: 'ERR_FDMODE_OUT_OF_RANGE' });
}
