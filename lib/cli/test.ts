import type { ModeFlag } from '../core/mode';
import { findPassed } from './as-passed';
import { type Command, ExitStatus, type Option, parseDescriptor, UsageError } from './command';
import { printJson } from './output';

const TESTS: (Option & { name: ModeFlag })[] = [
  { name: 'readable', short: 'r', help: 'it is open for reading' },
  { name: 'writable', short: 'w', help: 'it is open for writing' },
  { name: 'append', help: 'it is in append mode' },
  { name: 'nonblock', help: 'it is non-blocking' },
  { name: 'sync', help: 'it has O_SYNC' },
];

export const testCommand: Command = {
  name: 'test',
  operands: 'FD',
  summary: 'exit with 0 if every test given holds, and 1 if not',
  options: [...TESTS, { name: 'open', help: 'it is open, which every test implies' }],
  example: 'fdmode test -w 1 && echo writable',
  statuses: [
    [0, 'every test holds'],
    [1, 'one does not, or the descriptor is closed'],
    [2, 'the usage is wrong, or it cannot be told what the shell passed'],
  ],
  run(args) {
    const [operand, extra] = args.operands;
    if (operand === undefined || extra !== undefined) {
      throw new UsageError('test needs one descriptor, as in "fdmode test -w 1"');
    }
    const [descriptor] = findPassed([parseDescriptor(operand)]);
    const ok =
      !!descriptor && TESTS.every(({ name }) => !args.has(name) || descriptor.mode?.[name]);
    if (args.has('json'))
      printJson({ ok, pid: process.pid, descriptors: descriptor ? [descriptor] : [] });
    return ok ? ExitStatus.fine : ExitStatus.negative;
  },
};
