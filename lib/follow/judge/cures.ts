/** How to stop a leak, in the terms of the program that let it through. */
import type { Kind } from '../../core/kernel/stat';
import { HIGHEST_IN_A_SHELL, THROUGH_RUN } from '../../audit/rules/advice';
import type { ExecLeak } from './leaks';
import { type Language, languageOf, nameOf } from '../../process/program/identity';

const CLOEXEC_IN_C: Partial<Record<Kind, string>> = {
  file: 'open it with O_CLOEXEC, or with "e" in the mode of fopen',
  directory: 'open it with O_CLOEXEC',
  socket: 'make or accept it with SOCK_CLOEXEC',
  pipe: 'make it with pipe2 and O_CLOEXEC',
};

const CLOEXEC_IN: Partial<Record<Language, (fd: number) => string>> = {
  python: (fd) => `call os.set_inheritable(${fd}, False)`,
  perl: () => 'call fcntl(HANDLE, F_SETFD, FD_CLOEXEC), and leave $^F at 2',
  ruby: () => 'set close_on_exec = true on its IO',
  node: (fd) => `call fdmode's setCloexec(${fd}, true)`,
  php: () => 'add "e" to the mode of fopen',
};

function shellCure({ source, numbers }: ExecLeak, receiver: string): string {
  const closing = [...numbers].map((fd) => `${fd}>&-`).join(' ');
  const canName = (fd: number): boolean =>
    fd <= HIGHEST_IN_A_SHELL || source.program.executable?.endsWith('/bash') === true;
  const whose = source.isCaller ? 'fdmode follow' : receiver;
  if (![...numbers].every(canName)) return `start ${whose} ${THROUGH_RUN}`;
  return `add ${closing} to the command that starts ${whose}`;
}

/** `receiver` names the programs that got it, to follow the word "starts". */
export function cureFor(leak: ExecLeak, receiver: string): string {
  const { source, descriptor, numbers } = leak;
  const ifMeant = `If it is meant to be passed, give --allow ${[...numbers].join(',')}`;
  const language = languageOf(source.program);
  const name = nameOf(source.program);
  if (source.isCaller) return `In the caller, ${shellCure(leak, receiver)}. ${ifMeant}`;
  if (language === 'shell') return `In ${name}, ${shellCure(leak, receiver)}. ${ifMeant}`;
  if (name === 'flock') return `Give flock the option -o, and not -F. ${ifMeant}`;
  // An awk program cannot set close-on-exec.
  if (language === 'awk') return `In ${name}, start ${receiver} ${THROUGH_RUN}. ${ifMeant}`;

  const inC = CLOEXEC_IN_C[descriptor.kind] ?? 'set FD_CLOEXEC on it with fcntl';
  const own = (language && CLOEXEC_IN[language]?.(descriptor.fd)) ?? inC;
  return `In ${name}, ${own}. Or have it start ${receiver} ${THROUGH_RUN}. ${ifMeant}`;
}
