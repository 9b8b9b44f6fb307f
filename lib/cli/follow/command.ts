/** Follows a command or a running daemon, and judges what crosses each `exec`. */
import { constants } from 'node:os';
import { binding } from '../../core/addon/binding';
import { printable } from '../../core/escape';
import { cachedStat } from '../../core/kernel/stat';
import { Judge } from '../../follow/judge/judge';
import type { FollowFinding } from '../../follow/judge/verdict';
import { wouldLosePrivileges } from '../../follow/ptrace/privileges';
import type { CheckedPolicy } from '../../policy/check';
import type { DescriptorPattern } from '../../policy/matcher';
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
import { failedToExec, LAUNCH_STATUSES, toExecWords } from '../launch';
import { complain } from '../output';
import { allowOption, POLICY_OPTION } from '../policy-options';
import { mayStall, openOutput, writeReport } from './destination';
import { type Aftermath, endingSentences } from './ending';
import { Learning } from './learning';
import { CallersDescriptors } from './passing';
import { showProgress } from './progress';
import { renderJson, renderText } from './report';
import { FollowSession } from './session';
import { termsFrom, wholePolicyFrom } from './terms';
import { TestProcess } from './test-process';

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

/** An unset variable would otherwise give a test that always passes. */
function refuseEmpty(args: Arguments): void {
  const empty = ['test', 'learn'].find((name) => args.values(name)[0]?.trim() === '');
  if (empty) throw new UsageError(`--${empty} is given an empty value`);
}

function begin(
  session: FollowSession,
  args: Arguments,
  pid: number | undefined,
  policy: CheckedPolicy | undefined,
  reportFd: number | undefined,
): void {
  const code = args.path('test');
  if (pid !== undefined && !code) return session.attach(pid, args.has('tree'));
  const descriptors = new CallersDescriptors(reportFd);
  if (code) {
    descriptors.passToTest();
    session.setTest(new TestProcess(code));
  }
  if (pid !== undefined) return session.attach(pid, args.has('tree'));
  if (code) descriptors.passMeantToCommand(policy);
  else descriptors.passAllToCommand();
  session.start(toExecWords(args.operands));
  descriptors.letGo();
}

async function runToEnd(session: FollowSession, pid: number | undefined): Promise<Aftermath> {
  const ending = await session.finish().catch(async (error: unknown) => {
    await session.stopWithTest(undefined);
    throw error;
  });
  const stopped = await session.stopWithTest(ending.cause);
  await session.unwindStacks();
  session.signals.restoreJobControl();
  return { ...ending, pid, stopped };
}

/** A failure is returned, so that the report is still written. */
function learn(
  learning: Learning,
  entries: DescriptorPattern[],
): { said?: string; error?: unknown } {
  try {
    learning.save(entries);
  } catch (error) {
    return { error };
  }
  const file = printable(learning.path.toString());
  if (entries.length === 0) return { said: `There was nothing to add to ${file}` };
  const count = entries.length === 1 ? '1 entry' : `${entries.length} entries`;
  return {
    said: `Learnt ${count}, so those leaks do not fail the run. Read ${file} before you commit it`,
  };
}

function statusOfTest({ cause, test, first }: Aftermath): number {
  if (cause === 'test-ended') return test!.status;
  if (cause === 'time') return ExitStatus.timedOut;
  // The command was killed before its exec, so the test never began.
  if (cause === 'all-exited' || cause === 'first-exited') return first!.status;
  return 128 + constants.signals[cause];
}

async function follow(args: Arguments): Promise<number> {
  const pid = pidFrom(args);
  const isSevere = parseFailOn(args);
  const [seconds] = args.values('for');
  const forMs = seconds === undefined ? undefined : parseSeconds('for', seconds);
  const terms = termsFrom(args);
  refuseEmpty(args);
  const learning = args.has('learn') ? new Learning(args.path('learn')!) : undefined;
  const policy = wholePolicyFrom(args, learning?.policy);
  const judge = new Judge(policy, terms);
  const session = new FollowSession(judge, policy, forMs, args.has('stacks'));
  const output = openOutput(args.path('output'));
  begin(session, args, pid, policy, output.named);
  // A line before it would spoil JSON on stderr.
  const mayTell = pid !== undefined && !(args.has('json') && (output.named ?? output.fd) === 2);
  if (mayTell && wouldLosePrivileges(pid)) complain(LOSES_PRIVILEGES);
  const endProgress = mayTell ? showProgress(pid, judge.sightings) : undefined;

  const aftermath = await runToEnd(session, pid).finally(endProgress);
  const verdict = judge.verdict();
  const status = pid === undefined ? (aftermath.first?.status ?? null) : null;
  // A child that could not exec exits with the error number.
  if (verdict.execs === 0 && status !== null && status < 128)
    return failedToExec(-status, args.operands[0]!);
  const sentences = endingSentences(aftermath, verdict);
  const learnt = learning && learn(learning, verdict.entries);
  if (learnt?.said) sentences.push(learnt.said);
  const fails = (finding: FollowFinding): boolean =>
    isSevere(finding) && !(learnt?.said && finding.entry);
  const ok = !verdict.findings.some(fails);

  let text = args.has('json') ? renderJson(verdict, ok, status) : renderText(verdict, sentences);
  // The terminal has echoed ^C.
  if (aftermath.cause === 'SIGINT' && cachedStat(output.fd).kind === 'tty') text = `\n${text}`;
  const { signals } = session;
  const ownStatus = aftermath.stopped ? statusOfTest(aftermath) : status;
  const wasInterrupted = await signals.wasInterrupted(ownStatus);
  if (mayStall(output.fd, text)) signals.restoreEnding();
  writeReport(output.fd, text, session.serve);
  if (learnt?.error) {
    complain(learnt.error);
    return ExitStatus.refused;
  }
  if (!ok) return ExitStatus.negative;
  if (wasInterrupted) signals.dieOfInterrupt();
  return ownStatus ?? ExitStatus.fine;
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
    { name: 'learn', value: 'FILE', help: "add today's leaks to that policy, and let them pass" },
    { name: 'test', value: 'CODE', help: 'run this shell code, and then stop the command' },
    {
      name: 'expect',
      value: 'NAME,...',
      repeats: true,
      help: 'fail unless these programs were started',
    },
    { name: 'for', value: 'SECONDS', help: 'follow for this long, or give the test this long' },
    { name: 'stacks', help: 'name the function that opened each leak. It is slow' },
    { name: 'output', value: 'FILE', help: 'write the report there, and not to stderr' },
    { name: 'json', help: 'write the report as JSON' },
    FAIL_ON_OPTION,
  ],
  launches: true,
  remarks: "With a test, the exit status is the test's and not the command's.",
  example: "fdmode follow --learn known.json --test 'sleep 1' -- ./start.sh",
  statuses: [
    [0, 'no finding fails, and the command succeeded or still runs'],
    [1, 'a finding fails'],
    [ExitStatus.timedOut, 'the test ran out of time'],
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
