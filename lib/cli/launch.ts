/** What `run` and `follow` share: giving a command its arguments and descriptors exactly. */
import { binding } from '../core/addon/binding';
import { checked, codeOf, systemError } from '../core/errors';
import { readRawArguments } from '../core/procfs/cmdline';
import { readEnvironment } from '../core/procfs/environ';
import type { CheckedPolicy } from '../policy/check';
import type { Candidate } from '../policy/matcher';
import { isNamed } from '../policy/naming';
import { mayBePassed, type ProcessDescriptor } from '../process/listed';
import type { Table } from '../process/table/table';
import { type Command, ExitStatus } from './command';
import { complain } from './output';

export const LAUNCH_STATUSES: Command['statuses'] = [
  [ExitStatus.refused, 'fdmode refused or failed'],
  [ExitStatus.cannotRun, 'the command cannot be run'],
  [ExitStatus.notFound, 'the command was not found'],
  ['other', "the command's own"],
];

/**
 * The last of this process's arguments, as the addon's `exec` takes them. Node decodes them as
 * UTF-8, which loses other bytes. Linux still has them.
 */
export function toExecWords(words: string[]): string {
  const raw = readRawArguments(0).slice(-words.length);
  const exact = words.map((word, at) => {
    const bytes = raw[at];
    const isSame = bytes !== undefined && Buffer.from(bytes, 'latin1').toString() === word;
    return isSame ? bytes : Buffer.from(word).toString('latin1');
  });
  return exact.map((word) => `${word}\0`).join('');
}

/** The descriptors that the caller passed and that `isWanted` picks. */
export function choosePassed(
  candidates: Candidate[],
  isWanted: (candidate: Candidate) => boolean,
): Set<ProcessDescriptor> {
  const chosen = candidates
    .filter(({ descriptor, likeRuntimes }) => mayBePassed(descriptor) && !likeRuntimes)
    .filter(isWanted)
    .map(({ descriptor }) => descriptor);
  const tie = chosen.find(({ origin }) => origin === 'unknown');
  if (!tie) return new Set(chosen);
  throw new Error(
    `cannot tell whether descriptor ${tie.fd} (${tie.kind}) was passed or is Node's own`,
  );
}

/** Returns a test for what a command is meant to get: stdio, and what is announced or named. */
export function isMeantTest(
  table: Table,
  policy: CheckedPolicy | undefined,
): (candidate: Candidate) => boolean {
  const { jobserver } = table.origins.announcements;
  return (candidate) => {
    const { fd, kind, evidence } = candidate.descriptor;
    const servesJobs = (kind === 'pipe' || kind === 'fifo') && jobserver?.includes(fd);
    const announced = candidate.name !== undefined || servesJobs || evidence === 'ipc-channel';
    return fd <= 2 || announced || (policy !== undefined && isNamed(policy, candidate));
  };
}

/** Node has unset the variables that told it of its channel, which are the command's to read. */
function announceChannel({ fd }: ProcessDescriptor): void {
  process.env.NODE_CHANNEL_FD = `${fd}`;
  process.env.NODE_CHANNEL_SERIALIZATION_MODE =
    readEnvironment(0).NODE_CHANNEL_SERIALIZATION_MODE ?? 'json';
}

/** The kernel closes the rest at `exec`, so none is pulled from under Node's threads before. */
export function passOnly(kept: Set<ProcessDescriptor>, all: ProcessDescriptor[]): void {
  for (const descriptor of all) {
    const { fd, evidence } = descriptor;
    checked(binding.setCloexec(fd, kept.has(descriptor) ? 0 : 1), 'fcntl', fd);
    if (evidence === 'ipc-channel' && kept.has(descriptor)) announceChannel(descriptor);
  }
}

/** Says why a command did not start, and returns the status that a shell would. */
export function failedToExec(errno: number, program: string): ExitStatus {
  const error = systemError(errno, 'exec', { path: program });
  complain(error);
  return codeOf(error) === 'ENOENT' ? ExitStatus.notFound : ExitStatus.cannotRun;
}
