import { learnPolicy } from '../audit/for-command';
import { printableJson } from '../core/escape';
import { type Command, ExitStatus, parseCount, TREE_OPTION, UsageError } from './command';
import { complain, print } from './output';

function oneLine(pattern: unknown): string {
  const fields = Object.entries(pattern as object).map(
    ([key, value]) => `"${key}": ${printableJson(value)}`,
  );
  return `{ ${fields.join(', ')} }`;
}

/** One line for each entry, which reads and diffs well. */
function layOut({ version, strict, allow = [] }: ReturnType<typeof learnPolicy>): string {
  const entries = allow.map((pattern) => `\n    ${oneLine(pattern)}`).join(',');
  const list = allow.length === 0 ? '[]' : `[${entries}\n  ]`;
  return `{\n  "version": ${version},\n  "strict": ${strict},\n  "allow": ${list}\n}`;
}

export const policyCommand: Command = {
  name: 'policy',
  summary: 'print a strict policy that describes a healthy daemon',
  options: [{ name: 'pid', short: 'p', value: 'PID', help: 'the daemon, on Linux' }, TREE_OPTION],
  run(args) {
    const [pid] = args.values('pid');
    if (pid === undefined) throw new UsageError('policy needs --pid');
    const policy = learnPolicy({ pid: parseCount('pid', pid), tree: args.has('tree') });
    print(args.has('json') ? printableJson(policy) : layOut(policy));
    complain(
      'read this policy before you commit it: it allows whatever the process held, leaks too',
    );
    return ExitStatus.fine;
  },
};
