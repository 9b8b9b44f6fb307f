/** Checks that a value is a policy, and says where it is not. */
import { describeValue } from '../core/errors';
import { TCP_STATES } from '../core/kernel/socket';
import { KINDS } from '../core/kernel/stat';
import { ACCESSES, MODE_FLAGS, type ModeRequirement } from '../core/mode';
import { isDescriptorNumber } from '../core/objects/state';
import { suggest } from '../core/suggest';
import { type DescriptorPattern, type Matcher, namesProgram, PROTOCOLS } from './matcher';
import { type AnyRuleName, RULE_NAMES, SEVERITIES, type Severity } from './rule-names';

/** What a process may and must be started with. Stdio and Node's IPC channel are always allowed. */
export interface Policy {
  /** For editors: the path of `fdmode/policy.schema.json`. */
  $schema?: string;
  /** The format's version. Leaving it out means 1. */
  version?: 1;
  /** Fail closed: every descriptor but stdio and Node's own must be named, whatever its origin. */
  strict?: boolean;
  /** What may be inherited, or under `strict` held. A number is short for `{ fd }`. */
  allow?: readonly (number | DescriptorPattern)[];
  /** What must be passed, and so is also allowed. */
  require?: readonly (number | DescriptorPattern)[];
  /** Another severity for a rule, or `'off'`. */
  rules?: { [Name in AnyRuleName]?: Severity | 'off' };
}

export interface CheckedPolicy {
  strict?: boolean;
  allow: Matcher[];
  require: Matcher[];
  rules: NonNullable<Policy['rules']>;
}

/** The keys and indexes that lead to a value. */
export type Place = readonly (string | number)[];

/** A mistake in a policy, before its place has been put into words. */
export class PolicyProblem extends Error {
  constructor(
    readonly place: Place,
    message: string,
  ) {
    super(message);
  }
}

function refuse(place: Place, expected: string, value: unknown): never {
  const found = Array.isArray(value) ? 'an array' : describeValue(value);
  throw new PolicyProblem(place, `must be ${expected}, but is ${found}`);
}

function oneOf<Name extends string>(
  place: Place,
  value: unknown,
  names: readonly Name[],
  what: string,
): Name {
  if (typeof value !== 'string') refuse(place, `one of ${names.join(', ')}`, value);
  if (names.includes(value as Name)) return value as Name;
  throw new PolicyProblem(
    place,
    `unknown ${what} ${describeValue(value)}. ${suggest(value, names)}`,
  );
}

type Checks<T> = { [Key in keyof T]-?: (place: Place, value: unknown) => T[Key] };

/** Checks an object's keys against `checks`, and each value with the check for its key. */
function fields<T>(
  place: Place,
  value: unknown,
  expected: string,
  checks: Checks<T>,
  what = 'key',
): Partial<T> {
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    refuse(place, expected, value);
  const result: Partial<T> = {};
  for (const [name, field] of Object.entries(value)) {
    const key = oneOf([...place, name], name, Object.keys(checks), what) as keyof T;
    if (field !== undefined) result[key] = checks[key]([...place, name], field);
  }
  return result;
}

function sameFor<Key extends string, Check>(
  keys: readonly Key[],
  check: Check,
): Record<Key, Check> {
  return Object.fromEntries(keys.map((key) => [key, check])) as Record<Key, Check>;
}

function checkText(place: Place, value: unknown): string {
  return typeof value === 'string' && value !== ''
    ? value
    : refuse(place, 'a string that is not empty', value);
}

function checkNumber(place: Place, value: unknown): number {
  return isDescriptorNumber(value) ? value : refuse(place, 'a descriptor number, such as 3', value);
}

function checkFlag(place: Place, value: unknown): boolean {
  return typeof value === 'boolean' ? value : refuse(place, 'true or false', value);
}

function checkPort(place: Place, value: unknown): number {
  const valid = isDescriptorNumber(value) && value >= 1 && value <= 65535;
  return valid ? value : refuse(place, 'a port, from 1 to 65535', value);
}

function checkMax(place: Place, value: unknown): number {
  const valid = isDescriptorNumber(value) && value >= 1;
  return valid ? value : refuse(place, 'a whole number from 1 up', value);
}

function checkProgram(place: Place, value: unknown): string {
  const name = checkText(place, value);
  return name.includes('/') ? refuse(place, "a program's file name, with no /", name) : name;
}

function checkMode(place: Place, value: unknown): ModeRequirement {
  if (typeof value === 'string') {
    const names = value.split(',').map((name) => oneOf(place, name.trim(), MODE_FLAGS, 'flag'));
    return sameFor(names, true);
  }
  return fields<ModeRequirement>(place, value, 'like "wronly, append" or { "writable": true }', {
    access: (at, access) => oneOf(at, access, ACCESSES, 'access'),
    ...sameFor(MODE_FLAGS, checkFlag),
  });
}

/** These say nothing of the descriptor. `numbered` only says how to read a path. */
const NOT_OF_A_DESCRIPTOR = ['from', 'to', 'max', 'numbered'];

/** Whether all that it asks is a mode with no key. Stored policies may have that, so it is no error. */
export function asksNothing({ mode = {}, ...rest }: Matcher): boolean {
  const keys = Object.keys(rest).filter((key) => !NOT_OF_A_DESCRIPTOR.includes(key));
  return keys.length + Object.keys(mode).length === 0;
}

function checkMatcher(place: Place, value: unknown): Matcher {
  if (typeof value === 'number') return { fd: checkNumber(place, value) };
  const expected =
    'a descriptor number, or an object with keys such as fd, name, kind, path and port';
  const matcher = fields<Matcher>(place, value, expected, {
    from: checkProgram,
    to: checkProgram,
    max: checkMax,
    fd: checkNumber,
    name: checkText,
    kind: (at, kind) => oneOf(at, kind, KINDS, 'kind'),
    mode: checkMode,
    path: checkText,
    numbered: checkFlag,
    cloexec: checkFlag,
    paired: checkFlag,
    protocol: (at, protocol) => oneOf(at, protocol, PROTOCOLS, 'protocol'),
    address: checkText,
    port: checkPort,
    ephemeralPort: checkFlag,
    listening: checkFlag,
    state: (at, state) => oneOf(at, state, TCP_STATES, 'state'),
    peerPort: checkPort,
    peerPath: (at, path) => (path === null ? null : checkText(at, path)),
  });
  if (matcher.max !== undefined && !namesProgram(matcher)) {
    throw new PolicyProblem([...place, 'max'], 'needs "from" or "to" beside it');
  }
  if (Object.keys(matcher).some((key) => !NOT_OF_A_DESCRIPTOR.includes(key))) return matcher;
  const problem = namesProgram(matcher)
    ? 'says nothing of the descriptor, and so would match anything. Add a key such as kind or path'
    : `is empty, which would match anything. It must be ${expected}`;
  throw new PolicyProblem(place, problem);
}

function checkMatchers(place: Place, value: unknown): Matcher[] {
  if (!Array.isArray(value)) refuse(place, 'an array', value);
  return Array.from(value, (entry, index) => checkMatcher([...place, index], entry));
}

function checkRequired(place: Place, value: unknown): Matcher[] {
  const matchers = checkMatchers(place, value);
  const index = matchers.findIndex(namesProgram);
  if (index < 0) return matchers;
  throw new PolicyProblem([...place, index], 'has "from" or "to", which are only for "allow"');
}

/** The same for two entries that differ only in `max`, however they are written. */
export function keyOfEntry(entry: DescriptorPattern): string {
  const matcher = checkMatcher([], { ...entry, max: undefined });
  const keys = [...Object.keys(matcher), ...Object.keys(matcher.mode ?? {})];
  return JSON.stringify(matcher, keys.sort());
}

/** @throws `PolicyProblem` at the first mistake. */
export function checkPolicy(policy: unknown): CheckedPolicy {
  // First, since a later format's keys would otherwise be called misspelt.
  const version = (policy as Policy | null | undefined)?.version as unknown;
  if (typeof version === 'number' && version > 1) {
    throw new PolicyProblem(
      ['version'],
      `is ${version}, but this fdmode reads only version 1. Upgrade fdmode`,
    );
  }
  const checkSeverity = (at: Place, severity: unknown): Severity | 'off' =>
    oneOf(at, severity, [...SEVERITIES, 'off'], 'severity');
  const {
    strict,
    allow = [],
    require = [],
    rules = {},
  } = fields<CheckedPolicy & Pick<Policy, '$schema' | 'version'>>([], policy, 'an object', {
    $schema: checkText,
    version: (at, value) => (value === 1 ? 1 : refuse(at, 'the number 1', value)),
    strict: checkFlag,
    allow: checkMatchers,
    require: checkRequired,
    rules: (at, value) =>
      fields<CheckedPolicy['rules']>(
        at,
        value,
        'an object',
        sameFor(RULE_NAMES, checkSeverity),
        'rule',
      ),
  });
  return { allow, require, rules, ...(strict && { strict }) };
}
