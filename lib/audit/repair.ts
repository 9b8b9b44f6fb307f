/** `sealInherited` and `closeInherited`. */
import { binding } from '../core/addon/binding';
import type { Row } from '../core/addon/rows';
import { checked, wrongType } from '../core/errors';
import { type HandleLike, stateOf } from '../core/objects/resolve';
import { requireOptions } from '../core/validate';
import { type Activity, type Use, useOf } from '../process/origins/in-use';
import { readActivity } from '../process/table/activity';
import { readTable, requireOrigins, type Table } from '../process/table/table';

/** Options of `sealInherited` and `closeInherited`. */
export interface RepairOptions {
  /** What to leave alone: numbers, the results of `listenFds`, or any other handles. */
  keep?: readonly HandleLike[] | undefined;
}

/** The table, and its rows that are neither kept nor Node's IPC channel. */
function prepare(options: RepairOptions): { table: Table; unkept: Row[] } {
  const { keep = [] } = requireOptions(options, ['keep']);
  if (!Array.isArray(keep)) throw wrongType('options.keep', 'an array of handles', keep);
  const kept = new Set(keep.map((handle) => stateOf(handle).fd));
  requireOrigins();
  const table = readTable({}, false);
  const unkept = table.rows.filter(
    (row) => !kept.has(row.fd) && table.origins.of(row).evidence !== 'ipc-channel',
  );
  return { table, unkept };
}

/** What socket activation passed. If its variables also name what was not, only sockets and FIFOs. */
function findActivated({ rows, origins }: Table): Set<Row> {
  const named = rows.filter(({ fd }) => origins.announcements.activationName(fd) !== undefined);
  if (named.every((row) => origins.of(row).origin === 'inherited')) return new Set(named);
  return new Set(named.filter((row) => origins.of(row).evidence === 'socket-activation'));
}

/** Why a descriptor that may be inherited is not closed, or whether it is free to be. */
function verdictOn(row: Row, { origins }: Table, activity: Activity): Use {
  const { origin } = origins.of(row);
  if (origin === 'unknown' && !origins.startup) {
    return { doubt: "Node's own start-up descriptors could not be recognised" };
  }
  if (origin !== 'inherited') return 'busy';
  const use = useOf(row, activity, origins.hasOtherLoops);
  if (use !== 'free' || origins.isProvenInherited(row)) return use;
  return { doubt: 'an addon that was loaded before fdmode may have opened it' };
}

function warnOfDoubts(doubts: Map<string, number[]>): void {
  for (const [doubt, numbers] of doubts) {
    process.emitWarning(
      `closeInherited() left ${numbers.join(', ')} open, since ${doubt}. Load fdmode and call it ` +
        'before anything else, name what you use in `keep`, or start with "fdmode run"',
      { code: 'FDMODE_LEFT_OPEN' },
    );
  }
}

/**
 * Sets close-on-exec on inherited descriptors, so that children do not get them. Returns the
 * numbers that it changed: Node has already set the flag on the low ones.
 */
export function sealInherited(options: RepairOptions = {}): number[] {
  const { table, unkept } = prepare(options);
  const leaking = unkept
    .filter((row) => row.cloexec === 0 && table.origins.of(row).origin === 'inherited')
    .map(({ fd }) => fd);
  for (const fd of leaking) checked(binding.setCloexec(fd, 1), 'fcntl', fd);
  return leaking;
}

/**
 * Closes inherited descriptors and returns their numbers. It leaves stdio, Node's IPC channel,
 * what socket activation passed, anything of unknown origin, and whatever libuv, V8 or another
 * thread is using. Where it only suspects a use, it leaves the descriptor and emits a warning.
 *
 * These are the ones that it only suspects:
 * - terminals, non-blocking sockets and pipes, and files that have changed, while there are workers
 *   or an inspector;
 * - every file, pipe, socket and device, while an `fs.read` or `fs.write` is pending and is not
 *   seen waiting in the kernel;
 * - what only lacks close-on-exec, if another addon was loaded first, unless the parent holds it or
 *   the environment names it;
 * - whatever could be part of an event loop, if Node's start-up cannot be recognised.
 */
export function closeInherited(options: RepairOptions = {}): number[] {
  const { table, unkept } = prepare(options);
  const activity = readActivity(table, (row) => table.origins.of(row).origin !== 'inherited');
  const activated = findActivated(table);
  const numbers: number[] = [];
  const doubts = new Map<string, number[]>();
  for (const row of unkept) {
    if (activated.has(row)) continue;
    const verdict = verdictOn(row, table, activity);
    if (verdict === 'free') numbers.push(row.fd);
    if (typeof verdict === 'string') continue;
    doubts.set(verdict.doubt, [...(doubts.get(verdict.doubt) ?? []), row.fd]);
  }
  warnOfDoubts(doubts);
  // An error from close() still frees the number, so it must not spare the rest.
  const results = numbers.map((fd) => binding.close(fd));
  results.forEach((result, at) => checked(result, 'close', numbers[at]!));
  return numbers;
}
