/** Reads this process. Test runners hand out copies of `process`, so only its plain data is used. */
import { binding } from '../../core/addon/binding';
import { readRows, type Row } from '../../core/addon/rows';
import { otherRuntime } from '../../core/addon/runtime';
import { readableRows } from '../../core/addon/scan';
import { Parts } from '../../core/addon/types';
import { ownDetails } from '../../core/descriptor';
import { systemError } from '../../core/errors';
import { describeSocket } from '../../core/kernel/socket';
import { readThreadView } from '../../core/libuv/event-loop';
import { ownWitnesses } from '../../core/libuv/witnesses';
import { once, onceEach } from '../../core/once';
import { type Environment, readEnvironment } from '../../core/procfs/environ';
import type { Witnesses } from '../origins/snapshot';
import { optionsFrom, readPidfdInode, type Scan } from './scan';

function activationIn(env: Environment): Environment | undefined {
  const { LISTEN_PID, LISTEN_PIDFDID, LISTEN_FDS, LISTEN_FDNAMES } = env;
  if (LISTEN_PID === undefined) return undefined;
  return { LISTEN_PID, LISTEN_PIDFDID, LISTEN_FDS, LISTEN_FDNAMES };
}

// Node unsets NODE_CHANNEL_FD, and listenFds() may unset its variables, but the descriptors stay.
const firstEnvironment = once(() => readEnvironment(0));
const activationAtLoad = activationIn(process.env);

function announcingVariables(): Environment {
  const first = firstEnvironment();
  return {
    ...(activationIn(process.env) ?? activationAtLoad ?? activationIn(first)),
    NODE_CHANNEL_FD: first.NODE_CHANNEL_FD,
    MAKEFLAGS: process.env.MAKEFLAGS,
  };
}

function isSharedBuild(): boolean {
  const { config } = process as { config?: { variables?: { node_shared?: unknown } } };
  return config?.variables?.node_shared === true;
}

function inspectorPort(): number | null {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- some builds lack it
    const url = (require('node:inspector') as typeof import('node:inspector')).url();
    return url ? Number(new URL(url).port) : null;
  } catch {
    return null;
  }
}

function witnesses(parent: number): Witnesses {
  return {
    ...ownWitnesses(parent),
    socketOf: ({ fd }) => describeSocket(fd),
    pidfdInode: () => readPidfdInode(process.pid),
    nodeOptions: () => [...optionsFrom(process.env), ...process.execArgv],
    inspectorPort: once(inspectorPort),
  };
}

/** Whether two readings of a number agree on the file, and on the rights to it. */
function agree(row: Row, again: Row): boolean {
  const traitsOf = ({ name, dev, ino, mode, cloexec }: Row): string =>
    [name, dev, ino, mode?.access, mode?.append, cloexec].join();
  return traitsOf(row) === traitsOf(again);
}

/**
 * Another thread may reuse a number while it is read, and the row then mixes two files. This keeps
 * the rows that a slower reading confirms.
 */
export function withoutMixedRows<Own extends Scan>(scan: Own): Own {
  // First, since a socket's inode is never that of a later one.
  const socket = onceEach(({ fd }: Row) => describeSocket(fd));
  for (const row of scan.rows) if (row.kind === 'socket') socket(row);
  const confirming = readableRows(binding.scan(0, Parts.allUnmixed));
  if (!confirming) return scan;
  const byNumber = new Map(confirming.map((row) => [row.fd, row]));
  const rows = scan.rows.filter((row) => {
    const again = byNumber.get(row.fd);
    if (row.fd <= 2 || row.errno < 0) return true;
    return again !== undefined && (again.errno < 0 || agree(row, again));
  });
  return { ...scan, rows, details: { ...ownDetails, socket } };
}

export function scanOwnProcess(details: boolean, parent: number = process.ppid): Scan {
  const table = binding.scan(0, details ? Parts.all : Parts.stat);
  if (typeof table === 'number') throw systemError(table, 'Listing descriptors');
  const rows = readRows(table);
  return {
    pid: process.pid,
    source: 0,
    parent,
    rows,
    details: ownDetails,
    snapshot: {
      platform: process.platform,
      pid: process.pid,
      runtime: otherRuntime ? 'other' : 'node',
      rows,
      environment: announcingVariables(),
      inside: {
        ...readThreadView(),
        firstRows: readRows(binding.firstTable()),
        earlierAddons: binding.earlierAddons(),
        isSharedBuild: isSharedBuild(),
        resolver: process.versions.ares ?? '',
      },
      ask: witnesses(parent),
    },
  };
}
