/** Descriptors that a parent passed on purpose, and named in the environment. */
import { fdmodeError } from '../../core/errors';
import { quote } from '../../core/escape';
import type { SnapshotRow } from '../../core/libuv/snapshot';
import type { Environment } from '../../core/procfs/environ';
import { type Evidence, FIRST_ACTIVATION_FD } from '../listed';
import type { Snapshot } from './snapshot';

/** Sockets from a service manager, numbered from `FIRST_ACTIVATION_FD`. */
export interface Activation {
  count: number;
  names: string[] | undefined;
}

export function activationError(problem: string, fields?: object): Error {
  return fdmodeError('ERR_FDMODE_ACTIVATION', `Socket activation is broken: ${problem}`, fields);
}

function notWhole(name: string, text: string): Error {
  return activationError(`${name} is ${quote(text)}, but must be a whole number`);
}

function wholeNumber(env: Environment, name: string): number | undefined {
  const text = env[name];
  if (text === undefined) return undefined;
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw notWhole(name, text);
}

/** A pid can be reused, so newer systemd also names the inode of the process's pidfd. */
function isAddressedTo(env: Environment, pid: number, pidfdInode: () => string | null): boolean {
  if (wholeNumber(env, 'LISTEN_PID') !== pid) return false;
  const wanted = env.LISTEN_PIDFDID;
  if (wanted === undefined) return true;
  if (!/^\d{1,20}$/.test(wanted)) throw notWhole('LISTEN_PIDFDID', wanted);
  const own = pidfdInode();
  return own === null || BigInt(own) === BigInt(wanted);
}

/**
 * Reads the variables as `sd_listen_fds_with_names` does, and throws where it would fail,
 * except that a count of 0 is no error, as it was not in older systemd.
 */
export function parseActivation(
  env: Environment,
  pid: number,
  pidfdInode: () => string | null,
): Activation {
  const count = isAddressedTo(env, pid, pidfdInode) ? (wholeNumber(env, 'LISTEN_FDS') ?? 0) : 0;
  const names = count === 0 ? undefined : env.LISTEN_FDNAMES?.split(':');
  if (names && names.length !== count) {
    throw activationError(
      `LISTEN_FDS is ${count}, but LISTEN_FDNAMES has ${names.length} name(s). ` +
        'Give one name for each descriptor, joined by colons',
    );
  }
  return { count, names };
}

/** The read and write ends of make's jobserver pipe, unless it uses a named one, or none. */
export function parseJobserver(env: Environment): [number, number] | undefined {
  // Words after `--` are variables, and the last option wins.
  const words = (env.MAKEFLAGS ?? '').split(/(?:^| )-- /)[0]!.split(' ');
  const option = words.findLast((word) => /^--jobserver-(auth|fds)=/.test(word));
  const [, read, write] = /=(\d{1,9}),(\d{1,9})$/.exec(option ?? '') ?? [];
  return read === undefined ? undefined : [Number(read), Number(write)];
}

export interface Announcements {
  jobserver: [number, number] | undefined;
  /** Sockets that were announced to another process, such as a wrapper that did not `exec`. */
  misaddressed: { pid: number; count: number } | undefined;
  activationName(this: void, fd: number): string | undefined;
  /** The kind must fit too, since a variable stays set after its number is closed and reused. */
  evidenceFor(row: SnapshotRow): Evidence | undefined;
  /** Whether its number was the IPC channel's, which has since been closed. */
  replacedChannel(row: SnapshotRow): boolean;
}

function findMisaddressed({ environment, pid }: Snapshot): Announcements['misaddressed'] {
  const addressee = Number(environment.LISTEN_PID);
  const count = Number(environment.LISTEN_FDS);
  return addressee > 0 && addressee !== pid && count > 0 ? { pid: addressee, count } : undefined;
}

export function readAnnouncements(snapshot: Snapshot): Announcements {
  const { environment, pid, inside, ask } = snapshot;
  let activation: Activation = { count: 0, names: undefined };
  try {
    activation = parseActivation(environment, pid, ask.pidfdInode);
  } catch {
    // Broken variables name nothing. listenFds() is where they are reported.
  }
  const jobserver = parseJobserver(environment);
  // Node unsets the variable. Where the first environment cannot be read, libuv still knows.
  const heldChannels = (inside?.held ?? []).filter(({ use }) => use === 'channel');
  const isChannelNumber = (fd: number): boolean =>
    fd === Number(environment.NODE_CHANNEL_FD) || heldChannels.some((held) => held.fd === fd);

  function looksLikeChannel(row: SnapshotRow): boolean {
    if (row.kind !== 'socket') return false;
    const { family, listening, local, peer } = ask.socketOf(row);
    return (family === 'unix' || family === 'unknown') && !listening && !local && !peer;
  }

  function activationName(fd: number): string | undefined {
    const index = fd - FIRST_ACTIVATION_FD;
    if (index < 0 || index >= activation.count) return undefined;
    return activation.names?.[index] ?? 'unknown';
  }

  return {
    jobserver,
    misaddressed: findMisaddressed(snapshot),
    activationName,
    evidenceFor(row) {
      const { fd, kind } = row;
      if (kind === 'pipe') return jobserver?.includes(fd) ? 'jobserver' : undefined;
      if (kind !== 'socket' && kind !== 'fifo') return undefined;
      if (kind === 'socket' && isChannelNumber(fd)) return 'ipc-channel';
      return activationName(fd) === undefined ? undefined : 'socket-activation';
    },
    replacedChannel(row) {
      if (row.fd !== Number(environment.NODE_CHANNEL_FD)) return false;
      const stillHeld = heldChannels.some(({ fd }) => fd === row.fd);
      return inside?.mainThread ? !stillHeld : !looksLikeChannel(row);
    },
  };
}
