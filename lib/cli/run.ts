/** Starts a command in this process's place, with only the descriptors that it is meant to have. */
import {
  type CheckedPolicy,
  describeFully,
  isNamed,
  judge,
  mayBePassed,
  type ProcessDescriptor,
  readEnvironment,
  readTable,
  requireOrigins,
  type Table,
  toCandidates,
} from '../audit/for-command';
import { binding } from '../core/addon/binding';
import { checked, codeOf, systemError } from '../core/errors';
import { readProc } from '../core/kernel/procfs';
import { asPassed } from './as-passed';
import { type Command, ExitStatus, UsageError } from './command';
import { complain } from './output';
import { allowOption, POLICY_OPTION, policyFrom } from './policy-options';
import { targetText } from './render';

/** Node decodes its arguments as UTF-8, which loses other bytes. Linux still has them. */
function asBytes(words: string[]): string[] {
  const raw = readProc(0, 'cmdline').split('\0').slice(0, -1).slice(-words.length);
  return words.map((word, at) => {
    const bytes = raw[at];
    const isSame = bytes !== undefined && Buffer.from(bytes, 'latin1').toString() === word;
    return isSame ? bytes : Buffer.from(word).toString('latin1');
  });
}

function refuseUnmet(table: Table, descriptors: ProcessDescriptor[], policy: CheckedPolicy): void {
  if (policy.require.length === 0) return;
  const unmet = judge(table, descriptors, { policy, judgingForShell: true }).findings.filter(
    ({ rule, severity }) => severity === 'error' && (rule === 'missing' || rule === 'mismatch'),
  );
  if (unmet.length > 0)
    throw new Error(unmet.map(({ message, fix }) => `${message}. ${fix}`).join('. '));
}

function chooseKept(
  table: Table,
  descriptors: ProcessDescriptor[],
  policy: CheckedPolicy | undefined,
): ProcessDescriptor[] {
  const { jobserver } = table.origins.announcements;
  const kept = toCandidates(table, descriptors).filter((candidate) => {
    const { fd, kind, evidence } = candidate.descriptor;
    if (!mayBePassed(candidate.descriptor) || candidate.likeRuntimes) return false;
    const servesJobs = (kind === 'pipe' || kind === 'fifo') && jobserver?.includes(fd);
    const announced = candidate.name !== undefined || servesJobs || evidence === 'ipc-channel';
    return fd <= 2 || announced || (policy && isNamed(policy, candidate));
  });
  const tie = kept.find(({ descriptor }) => descriptor.origin === 'unknown')?.descriptor;
  if (tie)
    throw new Error(
      `cannot tell whether descriptor ${tie.fd} (${tie.kind}) was passed or is Node's own`,
    );
  return kept.map(({ descriptor }) => descriptor);
}

/** Node has unset the variables that told it of its channel, which are the command's to read. */
function announceChannel({ fd }: ProcessDescriptor): void {
  process.env.NODE_CHANNEL_FD = `${fd}`;
  process.env.NODE_CHANNEL_SERIALIZATION_MODE =
    readEnvironment(0).NODE_CHANNEL_SERIALIZATION_MODE ?? 'json';
}

export const runCommand: Command = {
  name: 'run',
  operands: '-- COMMAND...',
  summary: 'start a program with only the descriptors it should have',
  options: [POLICY_OPTION, allowOption('keep these, beside stdio and what is announced')],
  launches: true,
  statuses: `Exit status: the command's own; 125 if fdmode refuses or fails, 126 if the
command cannot be run, and 127 if it is not found.`,
  run(args) {
    const [program] = args.operands;
    if (program === undefined)
      throw new UsageError('run needs a command, as in "fdmode run -- nginx"');
    const policy = policyFrom(args);
    requireOrigins();
    const table = readTable({}, true);
    const descriptors = describeFully(table).map(asPassed);
    if (policy) refuseUnmet(table, descriptors, policy);
    const kept = new Set(chooseKept(table, descriptors, policy));

    // The kernel closes the rest at exec, so none is pulled from under Node's threads before.
    for (const descriptor of descriptors) {
      const { fd, origin, evidence } = descriptor;
      checked(binding.setCloexec(fd, kept.has(descriptor) ? 0 : 1), 'fcntl', fd);
      if (evidence === 'ipc-channel') announceChannel(descriptor);
      if (kept.has(descriptor) || !mayBePassed(descriptor)) continue;
      const aside = origin === 'unknown' ? ", which may be Node's own" : '';
      complain(`closed descriptor ${fd} (${targetText(descriptor)})${aside}`);
    }

    const errno = binding.exec(
      asBytes(args.operands)
        .map((word) => `${word}\0`)
        .join(''),
    );
    const error = systemError(errno, 'exec', { path: program });
    complain(error);
    return codeOf(error) === 'ENOENT' ? ExitStatus.notFound : ExitStatus.cannotRun;
  },
};
