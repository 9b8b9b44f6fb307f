/** Follows a command or a running daemon, and judges what crosses each `exec`. */
import fs = require('node:fs');
import { devNull } from 'node:os';
import { toCandidates } from '../../audit/gather/candidates';
import { binding } from '../../core/addon/binding';
import { dup } from '../../core/controls';
import { hasReader } from '../../follow/judge/events';
import { wouldLosePrivileges } from '../../follow/ptrace/privileges';
import type { ProcessDescriptor } from '../../process/listed';
import { describeFully, readTable, requireOrigins } from '../../process/table/table';
import {
  type Arguments,
  type Command,
  ExitStatus,
  parseCount,
  parseSeconds,
  TREE_OPTION,
  UsageError,
} from '../command';
import { FAIL_ON_OPTION, parseFailOn } from '../fail-on';
import { choosePassed, failedToExec, LAUNCH_STATUSES, passOnly, toExecWords } from '../launch';
import { complain } from '../output';
import { allowOption, POLICY_OPTION, policyFrom } from '../policy-options';
import { mayStall, openOutput, writeReport } from './destination';
import { renderFollowReport } from './report';
import { FollowSession } from './session';

const EXIT_WITHIN_MS = 200;

const LOSES_PRIVILEGES =
  'without CAP_SYS_PTRACE, a set-user-ID program that the process starts from now on, such as ' +
  'sudo, runs without its privileges';

function pidFrom(args: Arguments): number | undefined {
  const [pid] = args.values('pid');
  if ((pid === undefined) === (args.operands.length === 0)) {
    throw new UsageError('follow needs either a command, as in "fdmode follow -- nginx", or --pid');
  }
  if (pid === undefined && args.has('tree')) throw new UsageError('--tree needs --pid');
  return pid === undefined ? undefined : parseCount('pid', pid);
}

/** A pipe's other end must see it closed as soon as the command closes it, and a lock must end. */
function letGoOf(passed: Set<ProcessDescriptor>): void {
  for (const { fd, kind, evidence } of passed) {
    if (evidence === 'ipc-channel') process.disconnect?.();
    else if (fd > 2) binding.close(fd);
    else if (fd < 2 && hasReader({ kind })) {
      const nothing = fs.openSync(devNull, 'r+');
      dup(nothing, { to: fd });
      fs.closeSync(nothing);
    }
  }
}

/** `reportFd` was passed for the report, and so is not the command's unless it is stdio. */
function startCommand(session: FollowSession, words: string[], reportFd: number | undefined): void {
  requireOrigins();
  const table = readTable({}, true);
  const descriptors = describeFully(table);
  const passed = choosePassed(
    toCandidates(table, descriptors),
    ({ descriptor: { fd } }) => fd <= 2 || fd !== reportFd,
  );
  passOnly(passed, descriptors);
  session.start(toExecWords(words));
  letGoOf(passed);
}

async function follow(args: Arguments): Promise<number> {
  const pid = pidFrom(args);
  const fails = parseFailOn(args);
  const [seconds] = args.values('for');
  const forMs = seconds === undefined ? undefined : parseSeconds('for', seconds);
  const session = new FollowSession(policyFrom(args), args.has('strict'), forMs);
  const output = openOutput(args.path('output'));
  if (pid === undefined) startCommand(session, args.operands, output.named);
  else session.attach(pid, args.has('tree'));
  // A line before it would spoil JSON on stderr.
  const isJsonOnStderr = args.has('json') && (output.named ?? output.fd) === 2;
  if (pid !== undefined && !isJsonOnStderr && wouldLosePrivileges(pid)) complain(LOSES_PRIVILEGES);

  const { complete, execs, findings, crossings } = await session.finish();
  const { status, signals } = session;
  // A child that could not exec exits with the error number.
  if (execs === 0 && status !== null && status < 128)
    return failedToExec(-status, args.operands[0]!);
  const ok = !findings.some(fails);
  const report = { ok, complete, status, execs, findings, crossings };
  const text = renderFollowReport(report, args.has('json'));
  const wasInterrupted = await signals.wasInterrupted(status);
  if (mayStall(output.fd, text)) signals.restoreEnding();
  writeReport(output.fd, text, session.serve);
  if (!ok) return ExitStatus.negative;
  if (wasInterrupted) signals.dieOfInterrupt();
  return status ?? ExitStatus.fine;
}

export const followCommand: Command = {
  name: 'follow',
  operands: '-- COMMAND...',
  summary: 'watch a daemon start, and judge what crosses each exec',
  options: [
    { name: 'pid', short: 'p', value: 'PID', help: 'instead, a running daemon, from now on' },
    TREE_OPTION,
    POLICY_OPTION,
    allowOption('these may cross an exec'),
    { name: 'strict', help: 'nothing else may, even if it is handed or announced' },
    { name: 'for', value: 'SECONDS', help: 'follow for this long, even after the command exits' },
    { name: 'output', value: 'FILE', help: 'write the report there, and not to stderr' },
    { name: 'json', help: 'write the report as JSON' },
    FAIL_ON_OPTION,
  ],
  launches: true,
  example: 'fdmode follow --for 30 -- ./start.sh',
  statuses: [
    [0, 'no finding fails, and the command succeeded or still runs'],
    [1, 'a finding fails'],
    ...LAUNCH_STATUSES,
  ],
  async run(args) {
    const status = await follow(args).catch((error: unknown) => {
      if (error instanceof UsageError) throw error;
      complain(error);
      return ExitStatus.refused;
    });
    // At exit, Node would undo what the command did to the terminal's modes and to O_NONBLOCK.
    for (const fd of [0, 1, 2]) binding.close(fd);
    // Not process.exit, where Node 24 can wait for ever for a compiler thread, and so hold up all
    // that is traced. The kernel detaches those when this process ends.
    process.exitCode = status;
    // In case a module that was preloaded keeps the event loop alive.
    return new Promise(() => setTimeout(() => process.exit(), EXIT_WITHIN_MS).unref());
  },
};
