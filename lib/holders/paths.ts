/** How to recognise what a path names: a file, a directory, or what had that name. */
import fs = require('node:fs');
import { posix } from 'node:path';
import type { Row } from '../core/addon/rows';
import { Parts } from '../core/addon/types';
import { codeOf } from '../core/errors';
import { readLink } from '../core/procfs/links';
import { asInMaps, deviceInMaps, type Mapping, NEVER_NAMED } from '../core/procfs/maps';
import { type Pid, procPath } from '../core/procfs/read';
import { MOST_LINKS } from '../core/symlinks';
import { mountAt } from '../process/table/mounts';
import { blockDeviceMatcher, mountOther } from './block-devices';
import { kernelUses } from './kernel-uses';
import { strayLockFinder } from './locks';
import { isSameFile, locate, lowBits, Subtree, tryLocate } from './subtree';
import { either, type QueryMatcher } from './query-matchers';
import { hasAbstractName, isBoundIn, isBoundTo, socketMatcher } from './socket-files';

const toBuffer = (bytes: string): Buffer => Buffer.from(bytes, 'latin1');

function mappedIn(subtree: Subtree): NonNullable<QueryMatcher['mapped']> {
  return {
    clues: [
      ...subtree.names.map(asInMaps),
      ...(subtree.isFileSystem ? [deviceInMaps(subtree.device)] : []),
    ],
    is: (mapping, pid) => !NEVER_NAMED.test(mapping.name) && subtree.hasFile(mapping, pid),
  };
}

const WAITER_UNSEEN =
  'A process that is waiting to open this FIFO has no descriptor for it yet, and cannot be seen';

/** The file itself, by any name. */
function fileMatcher(file: Row, subtree: Subtree): QueryMatcher {
  const { dev, ino, name, kind } = file;
  const strayLocks = strayLockFinder(file, subtree.device);

  function isMapped(mapping: Mapping, pid: Pid): boolean {
    if (mapping.ino !== ino) return false;
    if (mapping.dev === dev) return true;
    // Before Linux 6.8, a mapping on an overlay shows the device of its layer.
    if (mapping.dev !== subtree.device) return mapping.name === name;
    // Subvolumes of btrfs and layers of an overlay share the device, and repeat inode numbers.
    const link = readLink(pid, `map_files/${mapping.range}`);
    const row = link?.errno === 0 ? link : tryLocate(procPath(pid, `root${mapping.name}`));
    return row ? isSameFile(row, file) : subtree.hasName(mapping.name);
  }

  // Only a name on the same file system is followed, since another's server may have stopped.
  const isFile = (other: string): boolean =>
    (other === name || mountAt(other, subtree.mounts)?.device === subtree.device) &&
    isSameFile(tryLocate(other), file);

  return {
    parts: Parts.stat,
    is: (row) => row.ino === ino && row.dev === dev,
    links: kind === 'file' ? ['exe'] : [],
    mapped: { clues: [` ${ino} `], is: isMapped },
    others: (held) => [
      ...strayLocks(held),
      ...(kind === 'file' ? kernelUses(({ name, deleted }) => !deleted && isFile(name)) : []),
    ],
    caveats: () => (kind === 'fifo' ? [WAITER_UNSEEN] : []),
  };
}

/** The deleted files that were at or under a subtree. */
function formerMatcher(subtree: Subtree, exists: boolean): QueryMatcher {
  // Reading every name nearly doubles the time, and a deleted file mostly has no link left.
  const needsNames = !exists || subtree.mount?.type === 'overlay';
  const mapped = mappedIn(subtree);

  function is(row: Row, pid: Pid): boolean {
    const named = row.name === '' && row.stat.nlink === 0 ? readLink(pid, `fd/${row.fd}`) : row;
    return named !== undefined && named.deleted && subtree.hasRow(named, pid);
  }

  return {
    parts: needsNames ? Parts.stat | Parts.name : Parts.stat,
    is,
    links: exists ? ['exe'] : ['cwd', 'root', 'exe'],
    mapped: { ...mapped, is: (mapping, pid) => mapping.deleted && mapped.is(mapping, pid) },
    others: () => kernelUses(({ name, deleted }) => deleted && subtree.hasName(name)),
  };
}

function socketFileMatcher(file: Row, subtree: Subtree): QueryMatcher {
  const isCurrent = isBoundTo(file, subtree);
  const hadName = isBoundIn(subtree);
  const sockets = socketMatcher(
    (socket, pid) => isCurrent(socket, pid) || hadName(socket, pid),
    (socket, pid) => !isCurrent(socket, pid),
  );
  const caveats = (): string[] => [
    ...sockets.caveats!(),
    'While this file exists, bind fails with EADDRINUSE, even if no socket is bound to it',
  ];
  return { ...sockets, caveats };
}

function directoryMatcher(directory: Row, subtree: Subtree): QueryMatcher {
  const strayLocks = strayLockFinder(directory, subtree.device);
  const files: QueryMatcher = {
    parts: Parts.stat | Parts.name,
    is: (row, pid) => subtree.hasRow(row, pid),
    links: ['cwd', 'root', 'exe'],
    mapped: mappedIn(subtree),
    others: (held) => [
      ...Array.from(subtree.mountsBeneath, (mount) => mountOther(mount)),
      ...kernelUses(({ name }) => subtree.hasName(name)),
      ...strayLocks(held),
    ],
    caveats: () => (subtree.mount?.point === subtree.name ? [BUSY_UNSEEN] : []),
  };
  return either(files, socketMatcher(isBoundIn(subtree)));
}

const BUSY_UNSEEN =
  'If umount still fails, the cause cannot be seen: a call that has not returned, such as the ' +
  'opening of a FIFO, a socket bound by a relative name, or a user in the kernel, such as NFS';

/** Where a path that leads nowhere would lead, through what is left of its directories and links. */
function formerSubtree(path: string): Subtree | undefined {
  let rest = '';
  for (let links = 0; ;) {
    const row = tryLocate(path);
    if (row) return new Subtree(row, posix.resolve(row.name, rest));
    const isLink = fs.lstatSync(toBuffer(path), { throwIfNoEntry: false })?.isSymbolicLink();
    if (isLink && links++ < MOST_LINKS) {
      const target = fs.readlinkSync(toBuffer(path), 'latin1');
      path = target.startsWith('/') ? target : `${posix.dirname(path)}/${target}`;
    } else if (posix.basename(path) === '..') {
      return undefined;
    } else {
      rest = posix.join(posix.basename(path), rest);
      path = posix.dirname(path);
    }
  }
}

function missingMatcher(path: string, subtree: Subtree): QueryMatcher {
  const hadName = isBoundIn(subtree);
  // As `list` and ss write an abstract name.
  const isAbstract = path.startsWith('@') && hasAbstractName(path.slice(1));
  const sockets = socketMatcher(
    (socket, pid) => (isAbstract && isAbstract(socket, pid)) || hadName(socket, pid),
    hadName,
  );
  return either(formerMatcher(subtree, false), sockets);
}

export function pathMatcher(given: string | Buffer): QueryMatcher {
  // From here on, one byte is in each character.
  const path = Buffer.from(given).toString('latin1');
  let row: Row;
  try {
    row = locate(given);
  } catch (error) {
    const former = codeOf(error) === 'ENOENT' && formerSubtree(path);
    if (!former) throw error;
    return { ...missingMatcher(path, former), absence: error as Error };
  }
  const subtree = new Subtree(row);
  if (row.kind === 'directory') return directoryMatcher(row, subtree);
  const file = fileMatcher(row, subtree);
  if (row.kind === 'block-device') return either(file, blockDeviceMatcher(row));
  // Through /proc/PID/fd, a path can lead to what has no name.
  if (!row.namedByPath) return file;
  if (row.kind === 'socket') return either(file, socketFileMatcher(row, subtree));
  const matcher = either(file, formerMatcher(subtree, true));
  // Where names are needed, a deleted file may have a link.
  return matcher.parts & Parts.name ? matcher : { ...matcher, inode: lowBits(row.ino) };
}
