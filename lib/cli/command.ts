/** What a subcommand is, and how its arguments are read. */
import { isUtf8 } from 'node:buffer';
import { parseArgs } from 'node:util';
import { readRawArguments } from '../core/procfs/cmdline';
import { suggest } from '../core/suggest';
import { describeValue } from '../core/errors';
import { fdByName } from '../core/queries';
import { INT32_MAX } from '../core/validate';

export const ExitStatus = {
  fine: 0,
  negative: 1,
  failed: 2,
  timedOut: 124,
  // A launcher keeps clear of its command's statuses, as env does.
  refused: 125,
  cannotRun: 126,
  notFound: 127,
} as const;
export type ExitStatus = (typeof ExitStatus)[keyof typeof ExitStatus];

const MILLISECONDS_IN_A_DAY = 86_400_000;

export class UsageError extends Error {}

export interface Option {
  name: string;
  short?: string;
  /** What its value is called in the help. Without it, the option is a switch. */
  value?: string;
  repeats?: boolean;
  help: string;
}

export interface Arguments {
  operands: string[];
  has(name: string): boolean;
  values(name: string): string[];
  /**
   * An option's value, or with no name the first operand, as a file's name: bytes if it is not
   * UTF-8.
   */
  path(name?: string): string | Buffer | undefined;
}

export interface Command {
  name: string;
  /** As the help shows them. Without it, the command takes none. */
  operands?: string;
  summary: string;
  options: Option[];
  /** Whether its operands are a command, which ends its own options. Its stdout is then not its own. */
  launches?: boolean;
  /** For the help: a paragraph after the options, lines to type, and what each exit status means. */
  remarks?: string;
  example: string;
  statuses: [status: ExitStatus | string, meaning: string][];
  run(args: Arguments): ExitStatus | Promise<ExitStatus>;
}

export const COMMON_OPTIONS: Option[] = [
  { name: 'json', help: 'print JSON' },
  { name: 'help', short: 'h', help: 'show help' },
  { name: 'version', short: 'V', help: 'show the version' },
];

export const PID_OPTION: Option = {
  name: 'pid',
  short: 'p',
  value: 'PID',
  repeats: true,
  help: 'another process, on Linux; may repeat',
};

export const TREE_OPTION: Option = { name: 'tree', help: 'with its descendants' };

export const PARENT_OPTION: Option = {
  name: 'parent',
  value: 'PID',
  help: 'compare with this process, not the present parent',
};

export function optionsOf({ options, launches }: Command): Option[] {
  return [...options, ...COMMON_OPTIONS.filter(({ name }) => !launches || name !== 'json')];
}

/**
 * `text` is the argument at `index`, or its end. Node decodes arguments as UTF-8, but Linux still
 * has the bytes.
 */
function toExactPath(argv: string[], index: number, text: string): string | Buffer {
  const raw = text.includes('\ufffd') ? readRawArguments(0).at(index - argv.length) : undefined;
  const bytes = Buffer.from(raw?.slice(argv[index]!.length - text.length) ?? '', 'latin1');
  return bytes.toString() === text && !isUtf8(bytes) ? bytes : text;
}

/** How many of a launcher's words can be its own. parseArgs overflows the stack on 130,000. */
function ownWordCount(argv: string[], known: Option[]): number {
  for (let at = 0; at < argv.length; at++) {
    const word = argv[at]!;
    if (word === '--') return at + 2;
    if (!word.startsWith('-')) return at + 1;
    const takesNext = ({ name, short, value }: Option): boolean =>
      value !== undefined &&
      (word === `--${name}` ||
        (short !== undefined && /^-\w+$/.test(word) && word.endsWith(short)));
    if (known.some(takesNext)) at++;
  }
  return argv.length;
}

export function parseArguments(command: Command, argv: string[]): Arguments {
  const known = optionsOf(command);
  const options = Object.fromEntries(
    known.map(({ name, short, value }) => [
      name,
      { type: value ? 'string' : 'boolean', ...(short && { short }) } as const,
    ]),
  );
  // Not strict, since its messages would echo arguments raw and suggest nothing.
  const args = command.launches ? argv.slice(0, ownWordCount(argv, known)) : argv;
  const { tokens, positionals } = parseArgs({ args, options, strict: false, tokens: true });
  const given = new Map<string, string[]>();
  const paths = new Map<string | undefined, [index: number, text: string]>();
  let operands = positionals;
  for (const token of tokens) {
    if (token.kind === 'positional' && !paths.has(undefined))
      paths.set(undefined, [token.index, token.value]);
    if (command.launches && token.kind === 'positional') {
      operands = argv.slice(token.index);
      break;
    }
    if (token.kind !== 'option') continue;
    const option = known.find(({ name }) => name === token.name);
    if (!option) {
      const hint = suggest(
        token.rawName,
        known.map(({ name }) => `--${name}`),
      );
      throw new UsageError(
        `${command.name} has no option ${describeValue(token.rawName)}. ${hint}`,
      );
    }
    const { name, value, repeats } = option;
    if (value && token.value === undefined)
      throw new UsageError(`--${name} needs a value: ${value}`);
    if (!value && token.value !== undefined) throw new UsageError(`--${name} takes no value`);
    if (value && !repeats && given.has(name)) throw new UsageError(`--${name} is given twice`);
    given.set(name, [...(given.get(name) ?? []), token.value ?? '']);
    if (value) paths.set(name, [token.index + (token.inlineValue ? 0 : 1), token.value!]);
  }
  if (!command.operands && positionals.length > 0) {
    const [word = ''] = positionals;
    const isPid = /^\d+$/.test(word) && known.some(({ name }) => name === 'pid');
    const hint = isPid ? `. For a process, write --pid ${word}` : '';
    throw new UsageError(
      `${command.name} takes only options, but got ${describeValue(word)}${hint}`,
    );
  }
  return {
    operands,
    has: (name) => given.has(name),
    values: (name) => given.get(name) ?? [],
    path: (name) => (paths.has(name) ? toExactPath(argv, ...paths.get(name)!) : undefined),
  };
}

export function parseDescriptor(text: string): number {
  const fd = fdByName(text);
  if (fd !== undefined) return fd;
  throw new UsageError(
    `${describeValue(text)} is not a descriptor: give a number, stdin, stdout or stderr`,
  );
}

export function parseCount(option: string, text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= INT32_MAX) return Number(text);
  throw new UsageError(
    `--${option} must be a whole number from 1 up, but is ${describeValue(text)}`,
  );
}

/** Returns milliseconds. */
export function parseSeconds(option: string, text: string): number {
  const [, amount, unit] = /^(\d*\.?\d+)(ms|s)?$/.exec(text) ?? [];
  const milliseconds = Number(amount) * (unit === 'ms' ? 1 : 1000);
  if (milliseconds > 0 && milliseconds <= MILLISECONDS_IN_A_DAY) return milliseconds;
  throw new UsageError(
    `--${option} must be seconds, such as 2, 0.5 or 100ms, up to a day, but is ${describeValue(text)}`,
  );
}

/** The items of an option that may repeat, and may hold a list: `--pid 1,2 --pid 3`. */
export function listOf(args: Arguments, option: string): string[] {
  return args.values(option).flatMap((value) => value.trim().split(/\s*,\s*|\s+/));
}

export function parsePids(args: Arguments): number[] {
  if (args.has('tree') && !args.has('pid')) throw new UsageError('--tree needs --pid');
  return [...new Set(listOf(args, 'pid').map((text) => parseCount('pid', text)))];
}
