/** Gives each row of a snapshot its origin, for this process or another. It reads nothing itself. */
import { isNullDevice, isPtyMaster, isRandomDevice } from '../../core/kernel/devices';
import { findLaterLoops, mayBeLoopPart } from '../../core/libuv/loop-parts';
import type { SnapshotRow } from '../../core/libuv/snapshot';
import { findStartup, mainLoopOf, type Startup, survivors } from '../../core/libuv/startup';
import type { Provenance } from '../listed';
import type { Snapshot } from './snapshot';
import { type Announcements, readAnnouncements } from './announced';
import {
  EVENT_LOOP,
  inheritedBy,
  INSPECTOR,
  LIKE_RUNTIMES,
  NO_EVIDENCE,
  OPENED,
  RUNTIME_FILE,
  STARTUP,
  STDIO,
  TIE,
} from './provenance';
import { runtimeFileTest } from './runtime-files';

export interface Origins {
  isNode: boolean;
  /** `undefined` if the process is not Node, or its start-up could not be recognised. */
  startup: Startup | undefined;
  announcements: Announcements;
  /** Whether a thread other than the one that asks has a loop, and so may hold descriptors. */
  hasOtherLoops: boolean;
  of(this: void, row: SnapshotRow): Provenance;
  /** Whether it is inherited on evidence that is enough to close it. */
  isProvenInherited(this: void, row: SnapshotRow): boolean;
}

/** libuv sets close-on-exec on every descriptor below this, and from here up to the first gap. */
const ALWAYS_MARKED = 16;

/**
 * The origin that a row's number implies, or `undefined` if it is above those of Node's start-up.
 */
function byPlace({ fd, kind }: SnapshotRow, startup: Startup): Provenance | undefined {
  if (startup.runtime.has(fd)) return STARTUP;
  if (startup.tied.has(fd)) return TIE;
  if (fd > startup.watermark) return undefined;
  // Some of Node's loops may have failed to get an io_uring, so one outside the pattern may be
  // Node's.
  if (kind === 'io_uring') return TIE;
  // libuv stops setting close-on-exec at the first free number from 16 up. Above that, the flag
  // means that the number was reused, or that other code set it.
  for (const taken of startup.runtime) if (taken >= ALWAYS_MARKED && taken < fd) return TIE;
  return inheritedBy('below-watermark');
}

/** The fallback where start-up is not recognised. It ended with the main loop's descriptors. */
function byMainLoop(row: SnapshotRow, snapshot: Snapshot): Provenance | undefined {
  const mainLoop = mainLoopOf(snapshot);
  if (!mainLoop) return NO_EVIDENCE;
  if (mainLoop.includes(row.fd)) return EVENT_LOOP;
  if (row.fd > Math.max(...mainLoop)) return undefined;
  return mayBeLoopPart(row, snapshot) ? TIE : inheritedBy('below-watermark');
}

/** The origin of a descriptor of a Node process that lacks close-on-exec, and is no log of V8's. */
function byFlag(row: SnapshotRow, { inside, platform }: Snapshot): Provenance {
  // From outside it proves nothing: an addon may have opened it at any time.
  if (!inside) return isRandomDevice(row, platform) ? LIKE_RUNTIMES : NO_EVIDENCE;
  // libuv sets the flag on these numbers at start-up, so it was opened or changed since.
  if (row.fd < ALWAYS_MARKED) return TIE;
  if (inside.earlierAddons > 0 && isPtyMaster(row, platform)) return TIE;
  return inheritedBy('no-cloexec');
}

/** Returns what tells Node's own from the program's, among what was opened after start-up. */
function laterOrigins(
  snapshot: Snapshot,
  laterLoops: Set<number>,
): (row: SnapshotRow) => Provenance {
  const { rows, inside, platform, ask } = snapshot;
  const otherwise = inside ? OPENED : NO_EVIDENCE;
  const uses = new Map(inside?.held.map(({ fd, use }) => [fd, use]));
  const stdio = [...rows.slice(0, 3), ...(inside?.firstRows.slice(0, 3) ?? [])];
  const terminals = stdio.filter(({ fd, kind }) => fd <= 2 && kind === 'tty');
  // Each loop may hold a spare /dev/null, and the main loop reopened terminals. A thread can ask
  // libuv only about its own loop.
  const seesEveryLoop = inside?.mainThread && laterLoops.size === 0;

  function isInspectors(socket: SnapshotRow): boolean {
    const port = laterLoops.size > 0 ? ask.inspectorPort() : null;
    const local = port === null ? null : ask.socketOf(socket).local;
    return !!local && 'port' in local && local.port === port;
  }

  return (row) => {
    const { fd, kind } = row;
    if (kind === 'file') return otherwise;
    const use = uses.get(fd);
    if (use === 'loop' || use === 'spare' || laterLoops.has(fd)) return EVENT_LOOP;
    // JavaScript cannot open these kinds. libuv opens them for a loop, and keeps them while it
    // lives.
    if (kind === 'io_uring' || kind === 'inotify' || kind === 'kqueue') return EVENT_LOOP;
    if (kind === 'socket') return isInspectors(row) ? INSPECTOR : otherwise;
    if (kind === 'tty' && terminals.some(({ rdev }) => rdev === row.rdev)) {
      if (use === 'terminal') return EVENT_LOOP;
      return inside?.mainThread ? otherwise : LIKE_RUNTIMES;
    }
    const likeSpare = row.mode?.access === 'rdonly' && isNullDevice(row, platform);
    return likeSpare && !seesEveryLoop ? LIKE_RUNTIMES : otherwise;
  };
}

/**
 * For a program that is not Node, the only evidence is socket activation and the parent's table.
 */
function foreignOrigins(snapshot: Snapshot, announcements: Announcements): Origins {
  function of(row: SnapshotRow): Provenance {
    // A daemon may close 0, 1 or 2 and open a file there. Real stdio lacks close-on-exec, or is
    // /dev/null.
    const isReused = !snapshot.inside && row.cloexec === 1 && !isNullDevice(row, snapshot.platform);
    if (row.fd <= 2 && !isReused) return STDIO;
    // Bun and Deno imitate Node's API but not its start-up, and nothing is claimed there.
    if (snapshot.inside) return NO_EVIDENCE;
    // LISTEN_PID names this very process. MAKEFLAGS and NODE_CHANNEL_FD may be an ancestor's.
    const announced = announcements.evidenceFor(row);
    if (announced === 'socket-activation') return inheritedBy(announced);
    return snapshot.ask.sharedWithParent(row) ? inheritedBy('shared-with-parent') : NO_EVIDENCE;
  }
  return {
    isNode: false,
    startup: undefined,
    announcements,
    hasOtherLoops: false,
    of,
    isProvenInherited: () => false,
  };
}

/**
 * `known` is an earlier result for the same process's start-up. It is preferred, since descriptors
 * that are closed or reused later only make start-up harder to recognise.
 */
export function findOrigins(snapshot: Snapshot, known?: Startup): Origins {
  const { rows, inside, runtime, ask } = snapshot;
  const announcements = readAnnouncements(snapshot);
  if (runtime === 'other') return foreignOrigins(snapshot, announcements);
  const early = inside && survivors(rows, inside.firstRows);
  const isAnnounced = (fd: number): boolean => announcements.activationName(fd) !== undefined;
  const startup = known ?? findStartup(early ? [...early.values()] : rows, snapshot, isAnnounced);
  if (runtime === 'like-node' && !startup) return foreignOrigins(snapshot, announcements);

  const isRuntimeFile = runtimeFileTest(snapshot);

  /** `undefined` if it was opened after start-up. */
  function atStartup(row: SnapshotRow): Provenance | undefined {
    const first = early ? early.get(row.fd) : row;
    if (!first || announcements.replacedChannel(row)) return undefined;
    if (first.cloexec === 0) return isRuntimeFile(first) ? RUNTIME_FILE : byFlag(first, snapshot);
    return startup ? byPlace(first, startup) : byMainLoop(first, snapshot);
  }

  const later = rows.filter((row) => mayBeLoopPart(row, snapshot) && !atStartup(row));
  const laterLoops = findLaterLoops(later, snapshot).claimed;
  const afterStartup = laterOrigins(snapshot, laterLoops);

  function of(row: SnapshotRow): Provenance {
    if (row.fd <= 2) return STDIO;
    const placed = atStartup(row);
    const found = placed ?? (isRuntimeFile(row) ? RUNTIME_FILE : afterStartup(row));
    if (found.origin === 'runtime' || found.origin === 'opened') return found;
    // What this process opened after start-up is not inherited, whoever else holds it.
    if (inside && !placed) return found;

    const announced = placed && announcements.evidenceFor(row);
    if (found.origin === 'inherited') return announced ? inheritedBy(announced) : found;
    // From outside, an activated socket that was given close-on-exec looks like one opened later.
    const addressed = !inside && announcements.evidenceFor(row) === 'socket-activation';
    if (addressed) return inheritedBy('socket-activation');
    if (ask.sharedWithParent(row)) return inheritedBy(announced ?? 'shared-with-parent');
    // Node gives close-on-exec to its own pipes and sockets, so an announced one without it was
    // passed.
    return announced && !inside && row.cloexec === 0 ? inheritedBy(announced) : found;
  }

  function isProvenInherited(row: SnapshotRow): boolean {
    const { origin, evidence } = of(row);
    if (origin !== 'inherited') return false;
    // An addon that was loaded earlier may have opened it without the flag.
    return evidence !== 'no-cloexec' || inside?.earlierAddons === 0 || ask.sharedWithParent(row);
  }

  const hasOtherLoops = !inside?.mainThread || laterLoops.size > 0;
  return { isNode: true, startup, announcements, hasOtherLoops, of, isProvenInherited };
}
