/** `listenFds`: the descriptors of socket activation. */
import { setCloexec } from '../core/controls';
import { type Descriptor, inspect } from '../core/descriptor';
import { requireBoolean, requireOptions } from '../core/validate';
import { readPidfdInode } from '../process/table/scan';
import { FIRST_ACTIVATION_FD, type Origin } from '../process/listed';
import { activationError, parseActivation } from '../process/origins/announced';
import { readTable, requireOrigins } from '../process/table/table';

/** Options of `listenFds`. */
export interface ListenFdsOptions {
  /** Removes the `LISTEN_*` variables, even on failure, so that children do not see them. */
  unsetEnv?: boolean | undefined;
}

/** A descriptor from socket activation. Its `name` is `'unknown'` if it was given none. */
export type ActivatedDescriptor = Descriptor & { name: string };

const DROPPED = 'A launcher such as npm or sudo drops descriptors: start node directly';

const PROBLEMS: Partial<Record<Origin | 'closed', string>> = {
  closed: `is closed. ${DROPPED}`,
  runtime: `is Node's own. ${DROPPED}`,
  opened: `was opened later. ${DROPPED}`,
  unknown:
    "is of a kind that Node also makes, and cannot be told from Node's own. Keep it open in the parent until this process has started",
};

/**
 * The descriptors that a service manager passed, as `sd_listen_fds_with_names(3)` finds them, with
 * close-on-exec set. Each is ready for `server.listen({ fd })`. Empty if there are none for this
 * process.
 * @throws `ERR_FDMODE_ACTIVATION` if the variables are malformed or name what was not passed.
 */
export function listenFds(options: ListenFdsOptions = {}): ActivatedDescriptor[] {
  const { unsetEnv = false } = requireOptions(options, ['unsetEnv']);
  const env = { ...process.env };
  if (requireBoolean('options.unsetEnv', unsetEnv)) {
    for (const name of ['PID', 'PIDFDID', 'FDS', 'FDNAMES']) delete process.env[`LISTEN_${name}`];
  }
  const { count, names } = parseActivation(env, process.pid, () => readPidfdInode(process.pid));
  if (count === 0) return [];

  requireOrigins();
  const table = readTable({}, false);
  const origins = new Map(table.rows.map((row) => [row.fd, table.origins.of(row).origin]));
  for (let fd = FIRST_ACTIVATION_FD; fd < FIRST_ACTIVATION_FD + count; fd++) {
    const problem = PROBLEMS[origins.get(fd) ?? 'closed'];
    if (problem)
      throw activationError(`LISTEN_FDS is ${count}, but descriptor ${fd} ${problem}`, { fd });
  }
  return Array.from({ length: count }, (_, index) => {
    const fd = FIRST_ACTIVATION_FD + index;
    setCloexec(fd, true);
    return { ...inspect(fd), name: names?.[index] ?? 'unknown' };
  });
}
