/** Reads this process. Test runners hand out copies of `process`, so only its plain data is used. */
import { binding } from '../../core/addon/binding';
import { readRows } from '../../core/addon/rows';
import { otherRuntime } from '../../core/addon/runtime';
import { Parts } from '../../core/addon/types';
import { ownDetails } from '../../core/descriptor';
import { systemError } from '../../core/errors';
import { describeSocket } from '../../core/kernel/socket';
import { readThreadView } from '../../core/libuv/event-loop';
import { ownWitnesses } from '../../core/libuv/witnesses';
import { once } from '../../core/once';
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
