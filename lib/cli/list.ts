import { PeerFinder } from '../holders/peers';
import { mayBePassed } from '../process/listed';
import { describeLazily } from '../process/table/table';
import { type Command, PARENT_OPTION, PID_OPTION, TREE_OPTION } from './command';
import { reportEachProcess } from './each-process';
import { complain } from './output';
import { type ColumnName, renderTable, unreadableText } from './render';

export const listCommand: Command = {
  name: 'list',
  summary: "list stdio and what was inherited, or all of a process's",
  options: [
    PID_OPTION,
    TREE_OPTION,
    PARENT_OPTION,
    { name: 'peers', help: 'show who holds the other end of pipes and Unix sockets' },
    { name: 'all', short: 'a', help: "add the descriptors of Node's runtime" },
  ],
  example: 'fdmode list --pid $PID',
  statuses: [
    [0, 'everything was listed'],
    [2, 'a process is gone or may not be read, or the usage is wrong'],
  ],
  run(args) {
    const everything = args.has('all') || args.has('pid');
    const columns: ColumnName[] = ['kind', 'mode', 'origin'];
    if (everything) columns.push('cloexec');
    const peers = args.has('peers') ? new PeerFinder() : undefined;
    const status = reportEachProcess(args, {
      report(table, describe) {
        const { pid } = table;
        if (pid !== process.pid && !peers) return { pid, descriptors: describeLazily(table) };
        const descriptors = everything ? describe() : describe().filter(mayBePassed);
        peers?.addTo(pid, descriptors);
        return { pid, descriptors };
      },
      render: ({ descriptors }) => renderTable(descriptors, columns),
    });
    if (peers?.unreadable) complain(unreadableText(peers.unreadable));
    return status;
  },
};
