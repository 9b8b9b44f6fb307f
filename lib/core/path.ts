/** Checks the paths that callers give. */
import { describeValue, wrongType, wrongValue } from './errors';

export function isPath(value: unknown): value is string | URL {
  if (typeof value === 'string') return true;
  // By shape, as in fs: under jsdom the global URL is another class. url.parse() adds `path`.
  const { href, protocol, path } = (value ?? {}) as Record<string, unknown>;
  return typeof href === 'string' && typeof protocol === 'string' && path === undefined;
}

/** A string as it is, or the path of a `file:` URL. */
export function toPath(name: string, value: unknown): string {
  if (!isPath(value)) throw wrongType(name, 'a path or a file: URL', value);
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- too slow to load for all
  const url = (): typeof import('node:url') => require('node:url') as never;
  const path = typeof value === 'string' ? value : url().fileURLToPath(value);
  if (path !== '' && !path.includes('\0')) return path;
  throw wrongValue(`${name} must not be empty or hold a NUL; received ${describeValue(path)}`);
}

/** The same, or a `Buffer`, for a name that need not be UTF-8. */
export function toPathOrBytes(name: string, value: unknown): string | Buffer {
  if (!Buffer.isBuffer(value)) return toPath(name, value);
  toPath(name, value.toString());
  return value;
}
