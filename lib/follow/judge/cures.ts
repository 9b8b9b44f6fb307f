/** How to stop a leak, in the terms of the program that let it through. */
import { HIGHEST_IN_A_SHELL, THROUGH_RUN } from '../../audit/rules/advice';
import type { Kind } from '../../core/kernel/stat';
import { isListener, type ProcessDescriptor } from '../../process/listed';
import { type Language, languageOf } from '../../process/program/identity';
import { jobserverOf } from './announced';
import { curesOfCalls, WITH_FCNTL } from './call-cures';
import type { Run } from './run';
import type { Step } from './steps';
import { commandsOf, isShell, listInWords, MOST_TO_EDIT, placeOf } from './wording';

/** One program's part in a leak. */
interface Passing {
  sender: Run;
  descriptor: ProcessDescriptor;
  numbers: number[];
  receivers: Run[];
  /** Whether the sender was passed it, and so has no call that opened it. */
  wasReceived: boolean;
  /** Whether it is a copy of stdio, which `dup` may have made and no call opened. */
  isCopy: boolean;
  /** Whether the sender passed it on purpose. */
  wasHanded: boolean;
  isJobserver: boolean;
  isLocked: boolean;
}

const CLOEXEC_IN_C: Partial<Record<Kind, string>> = {
  file: 'open it with O_CLOEXEC, or with "e" in the mode of fopen',
  directory: 'open it with O_CLOEXEC',
  socket: 'make or accept it with SOCK_CLOEXEC',
  pipe: 'make it with pipe2 and O_CLOEXEC',
};

/** `fd` is a number, or the word FD where it varies. */
const CLOEXEC_IN: Partial<Record<Language, (fd: string) => string>> = {
  python: (fd) => `call os.set_inheritable(${fd}, False)`,
  perl: () => 'call fcntl(HANDLE, F_SETFD, FD_CLOEXEC), and leave $^F at 2',
  ruby: () => 'set close_on_exec = true on its IO',
  node: (fd) => `call fdmode's setCloexec(${fd}, true)`,
};

/** `steps` have one sender. */
function toPassing(steps: Step[]): Passing {
  const receipts = steps.map(({ receipt }) => receipt);
  const { sender, receiver, arrival } = receipts[0]!;
  const { descriptor } = arrival;
  const jobserver = descriptor.kind === 'pipe' ? jobserverOf(receiver.environment) : [];
  const isJobserver = jobserver.includes(descriptor.fd);
  // With one end closed, a make among the receivers would fail.
  const numbers = isJobserver ? jobserver : receipts.map(({ arrival }) => arrival.descriptor.fd);
  return {
    sender,
    descriptor,
    numbers: [...new Set(numbers)],
    receivers: receipts.map(({ receiver }) => receiver),
    wasReceived: steps[0]!.previous !== undefined,
    isCopy: arrival.copyOfStdio,
    wasHanded: steps[0]!.how === 'handed' && steps[0]!.previous === undefined,
    isJobserver,
    isLocked: arrival.locks.length > 0,
  };
}

const namesOf = ({ receivers }: Passing): string[] => receivers.map(({ name }) => name);
const receiversOf = (passing: Passing): string => listInWords(namesOf(passing), MOST_TO_EDIT);

/** `system()` starts a shell, which would keep the leak while it waits for `fdmode run`. */
function goesThroughShell({ sender, receivers }: Passing): boolean {
  return !isShell(sender) && receivers.some(({ isShellCommand }) => isShellCommand);
}

/** It follows "have it". */
function throughRun(passing: Passing): string {
  // fdmode run keeps a jobserver that it is told of.
  const run = `${passing.isJobserver ? 'env -u MAKEFLAGS ' : ''}fdmode run -- COMMAND`;
  if (goesThroughShell(passing)) return `give the shell "exec ${run}"`;
  const started = passing.sender.isCaller ? 'fdmode follow' : receiversOf(passing);
  return `start ${started} ${passing.isJobserver ? `through "${run}"` : THROUGH_RUN}`;
}

function sysopenOf({ mode }: ProcessDescriptor): string {
  if (!mode?.writable) return '-r -o cloexec';
  if (mode.append) return '-a -o cloexec,creat';
  return mode.readable ? '-rw -o cloexec,creat' : '-w -o cloexec,creat,trunc';
}

function shellCure(passing: Passing): string {
  const { sender, descriptor, numbers } = passing;
  const runs = (shell: string): boolean =>
    sender.program.executable?.endsWith(`/${shell}`) === true;
  if (runs('bash') || numbers.every((fd) => fd <= HIGHEST_IN_A_SHELL)) {
    const closing = numbers.map((fd) => `${fd}>&-`).join(' ');
    return `add ${closing} to ${commandsOf(sender, namesOf(passing))}`;
  }
  const wasOpened = !passing.wasReceived && !passing.isCopy && descriptor.path !== null;
  if (!runs('zsh') || !wasOpened) return throughRun(passing);
  const sysopen = `zmodload zsh/system; sysopen ${sysopenOf(descriptor)} -u VARIABLE FILE`;
  return `open it with "${sysopen}". Or ${throughRun(passing)}`;
}

function cloexecCure(passing: Passing, language: Language | undefined): string {
  const { descriptor, numbers, wasReceived, isCopy } = passing;
  // A pipe or a connection has whichever number was free, and so another in each worker.
  const mayVary = numbers.length > 1 || (descriptor.path === null && !isListener(descriptor));
  if (language === 'python' && mayVary && goesThroughShell(passing)) {
    return 'use subprocess.run(COMMAND, shell=True), which passes only stdio';
  }
  const own = language && CLOEXEC_IN[language]?.(numbers.length > 1 ? 'FD' : `${descriptor.fd}`);
  if (own) return own;
  if (wasReceived || isCopy) return WITH_FCNTL;
  return language === 'php'
    ? 'add "e" to the mode of fopen'
    : (CLOEXEC_IN_C[descriptor.kind] ?? WITH_FCNTL);
}

/** Its sentences. `steps` have one sender. */
export function cureFor(steps: Step[]): string[] {
  const passing = toPassing(steps);
  const { sender, wasReceived, isLocked } = passing;
  const language = languageOf(sender.program);
  const place = `In ${placeOf(sender)}`;
  if (isShell(sender)) return [`${place}, ${shellCure(passing)}`];
  if (sender.name === 'flock' && isLocked && !wasReceived) return ['Give flock the option -o'];
  // PHP itself keeps its script open, and make needs its jobserver to be inheritable.
  const isScript = language === 'php' && passing.descriptor.path?.endsWith(`/${sender.name}`);
  const cannotSetIt = language === 'awk' || language === 'other' || isScript;
  if (cannotSetIt || passing.isJobserver) return [`${place}, ${throughRun(passing)}`];
  if (passing.wasHanded) return [`${place}, do not pass it to ${receiversOf(passing)}`];
  const ofCalls = curesOfCalls(
    steps.map(({ receipt }) => receipt.arrival),
    sender,
  );
  if (ofCalls) return [...ofCalls, `Or have ${sender.name} ${throughRun(passing)}`];
  return [`${place}, ${cloexecCure(passing, language)}`, `Or have it ${throughRun(passing)}`];
}
