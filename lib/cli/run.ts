/** Starts a command in this process's place, with only the descriptors that it is meant to have. */
import { judge } from '../audit/audit';
import { toCandidates } from '../audit/gather/candidates';
import { binding } from '../core/addon/binding';
import { codeOf, systemError } from '../core/errors';
import type { CheckedPolicy } from '../policy/check';
import { mayBePassed, type ProcessDescriptor } from '../process/listed';
import { describeFully, readTable, requireOrigins, type Table } from '../process/table/table';
import { asPassed } from './as-passed';
import { type Command, parseCount, UsageError } from './command';
import {
  choosePassed,
  failedToExec,
  isMeantTest,
  LAUNCH_STATUSES,
  passOnly,
  toExecWords,
} from './launch';
import { complain } from './output';
import { allowOption, POLICY_OPTION, policyFrom, warnOfEmptyEntries } from './policy-options';
import { targetText } from './render';

function refuseUnmet(table: Table, descriptors: ProcessDescriptor[], policy: CheckedPolicy): void {
  if (policy.require.length === 0) return;
  const unmet = judge(table, descriptors, { policy, judgingForShell: true }).report.findings.filter(
    ({ rule, severity, fd }) =>
      severity === 'error' && (rule === 'missing' || (rule === 'mismatch' && fd !== null)),
  );
  if (unmet.length > 0)
    throw new Error(unmet.map(({ message, fix }) => `${message}. ${fix}`).join('. '));
}

function setLimit(limit: number): void {
  const errno = binding.setDescriptorLimit(limit);
  if (errno >= 0) return;
  const code = codeOf(systemError(errno, 'setrlimit'));
  throw new Error(
    `cannot set the limit on descriptors to ${limit} (${code}). It may not be above the hard limit, which "ulimit -Hn" shows`,
  );
}

export const runCommand: Command = {
  name: 'run',
  operands: '-- COMMAND...',
  summary: 'start a program with only the descriptors it should have',
  options: [
    POLICY_OPTION,
    allowOption('keep these, beside stdio and what is announced'),
    { name: 'nofile', value: 'N', help: 'start it with this soft limit on descriptors' },
  ],
  launches: true,
  remarks: `Node raises the soft limit to the hard one before fdmode can see it, and the
command would inherit that. A program that uses select() needs --nofile 1024.`,
  example: 'fdmode run --nofile 1024 -- ./start.sh',
  statuses: [...LAUNCH_STATUSES],
  run(args) {
    const [program] = args.operands;
    if (program === undefined)
      throw new UsageError('run needs a command, as in "fdmode run -- nginx"');
    const policy = policyFrom(args);
    warnOfEmptyEntries(policy);
    const limit = args.has('nofile') ? parseCount('nofile', args.values('nofile')[0]!) : undefined;
    requireOrigins();
    const table = readTable({}, true);
    const descriptors = describeFully(table).map(asPassed);
    if (policy) refuseUnmet(table, descriptors, policy);
    const kept = choosePassed(toCandidates(table, descriptors), isMeantTest(table, policy));
    const words = toExecWords(args.operands);
    if (limit !== undefined) setLimit(limit);
    passOnly(kept, descriptors);
    for (const descriptor of descriptors) {
      if (kept.has(descriptor) || !mayBePassed(descriptor)) continue;
      const aside = descriptor.origin === 'unknown' ? ", which may be Node's own" : '';
      complain(`closed descriptor ${descriptor.fd} (${targetText(descriptor)})${aside}`);
    }
    return failedToExec(binding.exec(words), program);
  },
};
