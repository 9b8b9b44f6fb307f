/** Prints a policy that is learnt from a running daemon. */
import { setTimeout } from 'node:timers/promises';
import { Learner } from '../audit/learn';
import { codeOf } from '../core/errors';
import { readPolicyFile } from '../policy/file';
import {
  addEntries,
  compactPolicy,
  EMPTY_POLICY,
  patternText,
  printablePolicy,
} from '../policy/text';
import {
  type Command,
  ExitStatus,
  parseCount,
  parseSeconds,
  TREE_OPTION,
  UsageError,
} from './command';
import { untilInterrupted } from './interruption';
import { complain, print } from './output';
import { warnOfEmptyEntries } from './policy-options';

const MILLISECONDS_BETWEEN_LOOKS = 50;

/** Looks at least once more. What was seen is worth printing even if the process exits. */
async function keepLooking(learner: Learner, milliseconds: number): Promise<ExitStatus> {
  const end = performance.now() + milliseconds;
  const interrupted = untilInterrupted();
  try {
    do {
      await setTimeout(MILLISECONDS_BETWEEN_LOOKS);
      learner.look();
    } while (performance.now() < end && !interrupted.aborted);
  } catch (error) {
    if (codeOf(error) !== 'ESRCH') throw error;
    complain(error);
    return ExitStatus.failed;
  }
  return ExitStatus.fine;
}

export const policyCommand: Command = {
  name: 'policy',
  summary: 'print a strict policy that describes a healthy daemon',
  options: [
    { name: 'pid', short: 'p', value: 'PID', help: 'the daemon, on Linux' },
    TREE_OPTION,
    { name: 'for', value: 'SECONDS', help: 'learn from all that is seen in that time' },
    { name: 'merge', value: 'FILE', help: 'print this policy, widened to fit the daemon too' },
  ],
  example: 'fdmode policy --pid $PID --tree >policy.json',
  statuses: [
    [0, 'the policy was printed'],
    [2, 'the process exited or may not be read, or the usage is wrong'],
  ],
  async run(args) {
    const [pid] = args.values('pid');
    if (pid === undefined) throw new UsageError('policy needs --pid');
    const learner = new Learner({ pid: parseCount('pid', pid), tree: args.has('tree') });
    const milliseconds = args.has('for') ? parseSeconds('for', args.values('for')[0]!) : 0;
    const known = args.has('merge') ? readPolicyFile(args.path('merge')) : undefined;
    warnOfEmptyEntries(known?.policy);

    learner.look();
    const status = await keepLooking(learner, milliseconds);
    const entries = learner.entries(known?.policy);
    const patterns = entries.map(({ pattern }) => pattern);
    const text = addEntries(known?.text ?? EMPTY_POLICY, patterns);
    print(args.has('json') ? compactPolicy(text) : printablePolicy(text.trimEnd()));

    for (const { pattern, caution } of entries) {
      if (caution) complain(`${patternText(pattern)} ${caution}`);
    }
    if (known && entries.length === 0) complain('the policy already fits: nothing was added');
    else
      complain(
        'read this policy before you commit it: it allows whatever the process held, leaks too',
      );
    return status;
  },
};
