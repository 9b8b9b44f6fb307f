/** The last lines of the text: why following ended, and what became of the processes. */
import { constants } from 'node:os';
import type { Exit } from '../../follow/judge/events';
import type { FollowVerdict, NamedProcess } from '../../follow/judge/verdict';
import { listInWords } from '../../follow/judge/wording';
import type { Ending } from './session';
import type { Stopped } from './stopping';

const MOST_FAILURES = 3;

export interface Aftermath extends Ending {
  /** That of `--pid`. */
  pid: number | undefined;
  /** Only with a test. */
  stopped: Stopped | undefined;
}

const nameAndPid = ({ name, pid }: NamedProcess): string => `${name} (${pid})`;

function exitInWords({ status, signal }: Exit): string {
  if (signal === undefined) return `exited with status ${status}`;
  const [name] = Object.entries(constants.signals).find(([, number]) => number === signal) ?? [];
  return `was killed by ${name ?? `signal ${signal}`}`;
}

function whyEnded({ cause, test, stopped }: Aftermath, first: string): string {
  const early = stopped && !test ? ', before the test had finished' : '';
  if (cause === 'all-exited') return 'when every process had exited';
  if (cause === 'first-exited') return `a second after ${first} had exited`;
  if (cause === 'time') return `when the time of --for ran out${early}`;
  if (cause !== 'test-ended') return `at ${cause}${early}`;
  return `with the test, which ${test!.status === 0 ? 'passed' : exitInWords(test!)}`;
}

function fateOfRunning({ pid, stopped }: Aftermath, running: NamedProcess[]): string[] {
  if (running.length === 0) return stopped ? ['Nothing that was followed still ran by then'] : [];
  const names = listInWords(running.map(nameAndPid));
  return [stopped && pid === undefined ? `Stopped ${names}` : `Still running: ${names}`];
}

function troubleStopping({ killed, survivors }: Stopped): string[] {
  return [
    ...(killed.length > 0
      ? [`SIGTERM did not end ${listInWords(killed)}, so SIGKILL was sent`]
      : []),
    ...(survivors.length > 0 ? [`Could not stop ${listInWords(survivors)}`] : []),
  ];
}

/** None where the command succeeded and left nothing behind. */
export function endingSentences(
  aftermath: Aftermath,
  { running, failures }: FollowVerdict,
): string[] {
  const { cause, pid, first: exit, stopped } = aftermath;
  const isPlain = cause === 'all-exited' && pid === undefined && exit?.status === 0;
  if (isPlain && failures.length === 0) return [];
  const first = pid === undefined ? 'the command' : `process ${pid}`;
  const died = failures.map((one) => `${nameAndPid(one)} had detached, and ${exitInWords(one)}`);
  const more = died.splice(MOST_FAILURES).length;
  return [
    `Following ended ${whyEnded(aftermath, first)}`,
    ...(exit?.status
      ? [`${first.replace(/^./, (initial) => initial.toUpperCase())} ${exitInWords(exit)}`]
      : []),
    ...died,
    ...(more > 0 ? [`${more} more failed`] : []),
    ...fateOfRunning(aftermath, running),
    ...(stopped ? troubleStopping(stopped) : []),
  ];
}
