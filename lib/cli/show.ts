import { findPassed } from './as-passed';
import { type Command, ExitStatus, parseDescriptor, UsageError } from './command';
import { complain, print, printJson } from './output';
import { renderTable } from './render';

export const showCommand: Command = {
  name: 'show',
  operands: 'FD...',
  summary: 'show the mode and target of the named descriptors',
  options: [],
  example: 'fdmode show 0 1 2',
  statuses: [
    [0, 'all are open'],
    [2, 'one is closed, or the usage is wrong'],
  ],
  run(args) {
    if (args.operands.length === 0)
      throw new UsageError('show needs a descriptor, as in "fdmode show 0"');
    const numbers = args.operands.map(parseDescriptor);
    const found = findPassed(numbers);
    const descriptors = found.filter((descriptor) => descriptor !== undefined);
    if (args.has('json')) printJson({ pid: process.pid, descriptors });
    else if (descriptors.length > 0) print(renderTable(descriptors, ['kind', 'mode']));

    const closed = numbers.filter((_, at) => !found[at]);
    for (const fd of closed) complain(`descriptor ${fd} is not open`);
    return closed.length > 0 ? ExitStatus.failed : ExitStatus.fine;
  },
};
