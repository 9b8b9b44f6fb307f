/**
 * Whether a number is one of Node's own, as it is when a user names one and forgets to pass it.
 * Writing to libuv's signal pipe crashes the process, and reading its lock hangs it.
 */
import { binding } from '../addon/binding';
import { readRows } from '../addon/rows';
import { otherRuntime } from '../addon/runtime';
import { scanQuietly } from '../addon/scan';
import { Parts } from '../addon/types';
import { fdmodeError } from '../errors';
import { cachedStat, type Stat } from '../kernel/stat';
import { modeOf } from '../mode';
import { readLoopDescriptors, readThreadView } from './event-loop';
import { findLaterLoops, mayBeLoopKind } from './loop-parts';
import type { LoopSnapshot } from './snapshot';
import { findStartup, type Startup, survivors } from './startup';
import { ownWitnesses } from './witnesses';

/** It is kept, since descriptors that are closed or reused later only make it harder to find. */
let startup: Startup | undefined;

/** By number, the inode of the last pipe that was not Node's, so that it costs only one scan. */
const otherPipes = new Map<number, string>();

/** `undefined` if it may belong to a loop that is still starting, and so cannot be told yet. */
function findInTable(fd: number): boolean | undefined {
  const rows = scanQuietly(0, Parts.stat);
  const snapshot: LoopSnapshot = {
    platform: process.platform,
    rows,
    inside: readThreadView(),
    ask: ownWitnesses(process.ppid),
  };
  const early = survivors(rows, readRows(binding.firstTable()));
  startup ??= findStartup([...early.values()], snapshot);
  if (early.has(fd) && startup?.runtime.has(fd)) return true;

  const later = rows.filter((row) => !early.has(row.fd) || row.fd > (startup?.watermark ?? 0));
  const { claimed, proven } = findLaterLoops(later, snapshot);
  if (proven.has(fd)) return true;
  return claimed.has(fd) ? undefined : false;
}

function tryToStat(fd: number): Stat | undefined {
  try {
    return cachedStat(fd);
  } catch {
    return undefined;
  }
}

/** It is true only on proof. A caller that has the descriptor's stat saves a call by passing it. */
export function isNodesOwn(fd: number, stat?: Stat): boolean {
  // On Windows, Node's own handles have no numbers.
  if (fd <= 2 || otherRuntime || process.platform === 'win32') return false;
  stat ??= tryToStat(fd);
  if (!stat) return false;
  const { kind, ino } = stat;
  if (kind === 'pipe' && otherPipes.get(fd) === ino) return false;
  const mayBePart = mayBeLoopKind(kind, process.platform);
  // A loop's spare descriptor is /dev/null.
  if (!mayBePart && kind !== 'char-device') return false;
  if (readLoopDescriptors().some((held) => held.fd === fd)) return true;
  if (!mayBePart) return false;

  const found = findInTable(fd);
  if (found === false && kind === 'pipe') otherPipes.set(fd, ino);
  return found === true;
}

/** @throws `ERR_FDMODE_WRONG_MODE`, with `fields`, if `fd` is Node's own. */
export function refuseNodesOwn(fd: number, fields?: object): void {
  if (!isNodesOwn(fd)) return;
  throw fdmodeError(
    'ERR_FDMODE_WRONG_MODE',
    `Descriptor ${fd} is Node's own, and was not passed to this process. Pass it with a ` +
      `redirection such as ${fd}>FILE or ${fd}<FILE, and not through npm or sudo, which drop it`,
    { fd, mode: modeOf(binding.getFlags(fd)), ...fields },
  );
}
