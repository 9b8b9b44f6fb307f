/** Whether a new program's environment or arguments name a descriptor, so that it expects it. */
import type { ExecEvent } from './events';
import { FIRST_ACTIVATION_FD, type ProcessDescriptor } from '../../process/listed';
import { parseActivation, parseJobserver } from '../../process/origins/announced';

/** `/dev/fd/63`, `fd://3` or `fd@3` for a listener, `--status-fd=3`, and `>&3` in a shell's code. */
const NAMED_IN_TEXT =
  /(?:\/dev\/fd\/|\/proc\/self\/fd\/|\bfd(?::\/\/|[:@])|fd=|[<>]&)(\d+)(?![\w-])/gi;
const OPTION_FOR_A_NUMBER = /^-[\w-]*fd$/i;
/** As `NODE_CHANNEL_FD` and `GUNICORN_FD` are. `LISTEN_FDS` is a count. */
const VARIABLE_OF_NUMBERS = /^(?!LISTEN_FDS$)(?:\w*_)?FDS?(?:_\w*)?$/;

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

function namedByVariables({ environment }: ExecEvent): number[] {
  return Object.entries(environment).flatMap(([name, value = '']) => {
    const isList = VARIABLE_OF_NUMBERS.test(name) && /^\d+([,;: ]\d+)*$/.test(value);
    return isList ? value.split(/\D/).map(Number) : numbersIn(value);
  });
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

/** Returns a test of whether one of the new program's descriptors was announced to it. */
export function announcementTest(event: ExecEvent): (descriptor: ProcessDescriptor) => boolean {
  const named = new Set([...namedByArguments(event), ...namedByVariables(event)]);
  // Cargo has make's jobserver in a variable of its own.
  const jobserver = Object.values(event.environment).flatMap(
    (MAKEFLAGS) => parseJobserver({ MAKEFLAGS }) ?? [],
  );
  const channel = Number(event.environment.NODE_CHANNEL_FD);

  return ({ fd, kind }) => {
    if (activationName(event, fd) !== undefined) return true;
    // A variable stays set after its number is closed and reused, so the kind must fit too.
    if (jobserver.includes(fd) && (kind === 'pipe' || kind === 'fifo')) return true;
    return named.has(fd) && (fd !== channel || kind === 'socket');
  };
}
