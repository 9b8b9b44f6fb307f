import { describeValue, outOfRange, wrongType, wrongValue } from './errors';

export const INT32_MAX = 0x7fffffff;

export function requireInteger(
  name: string,
  value: unknown,
  min = 0,
  max: number = Number.MAX_SAFE_INTEGER,
): number {
  if (typeof value !== 'number') throw wrongType(name, 'a number', value);
  if (!Number.isInteger(value) || value < min || value > max) {
    throw outOfRange(name, `an integer from ${min} to ${max}`, value);
  }
  return value;
}

export function requireBoolean(name: string, value: unknown): boolean {
  if (typeof value !== 'boolean') throw wrongType(name, 'true or false', value);
  return value;
}

export function requireString(name: string, value: unknown): string {
  if (typeof value !== 'string') throw wrongType(name, 'a string', value);
  return value;
}

export function requireFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw wrongType(name, 'a function', value);
}

/** Calling one runs none of its body, which would then run too late, if at all. */
export function refuseGenerator(name: string, fn: object): void {
  if (/GeneratorFunction]$/.test(Object.prototype.toString.call(fn)))
    throw wrongValue(
      `${name} is a generator, which nothing would run. Pass a plain or async function`,
    );
}

/** By shape, since a test runner's realm has an `AbortSignal` class of its own. */
export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal === undefined) return;
  if (typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function') return;
  throw wrongType('options.signal', 'an AbortSignal', signal);
}

export function requireOneOf<T extends string>(name: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value;
  throw wrongValue(
    `${name} must be one of ${choices.join(', ')}; received ${describeValue(value)}`,
  );
}

/** Refuses unknown keys: a misspelt `keep` or `append` would otherwise destroy something. */
export function requireOptions<T extends object>(
  options: T,
  keys: readonly (keyof T & string)[],
  name = 'options',
): T {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw wrongType(name, `an object with any of ${keys.join(', ')}`, options);
  }
  for (const key of Object.keys(options)) requireOneOf<string>(`A key of ${name}`, key, keys);
  return options;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}
