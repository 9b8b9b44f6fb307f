/** Whether a new program's environment or arguments name a descriptor, so that it expects it. */
import type { Environment } from '../../core/procfs/environ';
import { FIRST_ACTIVATION_FD, type ProcessDescriptor } from '../../process/listed';
import { parseActivation, parseJobserver } from '../../process/origins/announced';
import type { ExecEvent } from './events';

/** `/dev/fd/63`, `fd://3` or `fd@3` for a listener, `--status-fd=3`, and `>&3` in a shell's code. */
const NAMED_IN_TEXT =
  /(?:\/dev\/fd\/|\/proc\/self\/fd\/|\bfd(?::\/\/|[:@])|fd=|[<>]&)(\d+)(?![\w-])/gi;
const OPTION_FOR_A_NUMBER = /^-[\w-]*fd$/i;
/** As `NODE_CHANNEL_FD` and `GUNICORN_FD` are. `LISTEN_FDS` is a count. */
const holdsNumbers = (name: string): boolean =>
  name !== 'LISTEN_FDS' && /^\w+$/.test(name) && /(^|_)FDS?(_|$)/.test(name);

const numbersIn = (text: string): number[] =>
  [...text.matchAll(NAMED_IN_TEXT)].map((match) => Number(match[1]));

function namedByArguments({ program }: ExecEvent): number[] {
  const words = program.arguments;
  // A bare number is a descriptor to flock, but not to `sleep 3`.
  const isOperand = (at: number): boolean => program.name === 'flock' && at === words.length - 1;
  return words.flatMap((word, at) => {
    if (!/^\d+$/.test(word)) return numbersIn(word);
    return isOperand(at) || OPTION_FOR_A_NUMBER.test(words[at - 1] ?? '') ? [Number(word)] : [];
  });
}

function namedByVariables(variables: [name: string, value: string | undefined][]): Set<number> {
  const numbers = variables.flatMap(([name, value = '']) => {
    const isList = holdsNumbers(name) && /^\d+([,;: ]\d+)*$/.test(value);
    return isList ? value.split(/\D/).map(Number) : numbersIn(value);
  });
  return new Set(numbers);
}

/** The numbers that begin an option's value, as in `--region=4,4096`. They may mean anything. */
export function numbersInOptions({ program }: ExecEvent): number[] {
  return program.arguments
    .flatMap((word) => /^--[\w-]+=(\d+)(?:[,:]|$)/.exec(word)?.[1] ?? [])
    .map(Number);
}

/** The name that socket activation gave a descriptor, if it passed it to this very process. */
export function activationName(event: ExecEvent, fd: number): string | undefined {
  try {
    const pid = event.innerPid ?? event.pid;
    const { count, names } = parseActivation(event.environment, pid, () => null);
    const index = fd - FIRST_ACTIVATION_FD;
    return index < count ? (names?.[index] ?? 'unknown') : undefined;
  } catch {
    // Broken variables name nothing.
    return undefined;
  }
}

/** What names a descriptor to a new program. An `old-variable` is one that the sender had too. */
export type Announcement = 'argument' | 'activation' | 'jobserver' | 'variable' | 'old-variable';

/** The numbers of each jobserver. Cargo has make's in a variable of its own. */
export function jobserverOf(environment: Environment): number[] {
  return Object.values(environment).flatMap((MAKEFLAGS) => parseJobserver({ MAKEFLAGS }) ?? []);
}

export function isNodesChannel(environment: Environment, { fd, kind }: ProcessDescriptor): boolean {
  return kind === 'socket' && fd === Number(environment.NODE_CHANNEL_FD);
}

/** `earlier` has the variables that the sender started with. */
export function announcementFinder(
  event: ExecEvent,
  earlier: Environment,
): (descriptor: ProcessDescriptor) => Announcement | undefined {
  const { environment } = event;
  const inArguments = new Set(namedByArguments(event));
  const variables = Object.entries(environment);
  const inAny = namedByVariables(variables);
  const inNew = namedByVariables(variables.filter(([name, value]) => earlier[name] !== value));
  const jobserver = jobserverOf(environment);

  return ({ fd, kind }) => {
    if (activationName(event, fd) !== undefined) return 'activation';
    // A variable stays set after its number is closed and reused, so the kind must fit too.
    if (fd === Number(environment.NODE_CHANNEL_FD) && kind !== 'socket') return undefined;
    if (inArguments.has(fd)) return 'argument';
    if (jobserver.includes(fd) && (kind === 'pipe' || kind === 'fifo')) return 'jobserver';
    if (inNew.has(fd)) return 'variable';
    return inAny.has(fd) ? 'old-variable' : undefined;
  };
}
