/** How to recognise each thing that `holders` can look for. */
import fs = require('node:fs');
import { Parts } from '../../core/addon/types';
import { systemError } from '../../core/errors';
import { constants } from '../../core/mode';
import type { Row } from '../../core/addon/rows';
import { readUnixSockets } from '../../core/kernel/unix-sockets';
import { deviceNumber } from '../../core/kernel/devices';
import type { Mapping } from './mappings';
import { isWithin, type Mount, pathOnDevice, readMounts } from '../gather/mounts';
import { onceEach } from '../gather/once';
import { readProc } from '../../core/kernel/procfs';
import { readLink, sharesNamespace } from '../gather/process-files';
import { parseUnixTable } from '../gather/socket-tables';
import { readInternetSockets } from '../gather/sockets';

export interface QueryMatcher {
  /** What must be read of every descriptor. */
  parts: number;
  is(row: Row, pid: number): boolean;
  /** Which of a process's links can lead to it. */
  links?: ('cwd' | 'root' | 'exe')[];
  /** If it can be mapped. `clue` is text that such a line of /proc/PID/maps must hold. */
  mapped?: { clue: string; is(mapping: Mapping, pid: number): boolean };
}

/** What the kernel calls deleted only because it never had a name. */
const NEVER_NAMED = /^\/(memfd:|SYSV[\da-f]{8}$|dev\/zero$|\[aio\]$|anon_hugepage$)/;

function byLabel(labels: string[]): QueryMatcher {
  const wanted = new Set(labels);
  return { parts: Parts.name, is: ({ name }) => wanted.has(name) };
}

export function portMatcher(port: number): QueryMatcher {
  const bound = readInternetSockets().filter(
    ([, { local }]) => local && 'port' in local && local.port === port,
  );
  return byLabel(bound.map(([inode]) => `socket:[${inode}]`));
}

export function pipeMatcher(inode: string): QueryMatcher {
  return byLabel([`pipe:[${inode}]`]);
}

export const deletedMatcher: QueryMatcher = {
  parts: Parts.stat | Parts.name,
  is: (row) => row.deleted && row.kind === 'file' && row.stat.nlink === 0,
  links: ['exe'],
  mapped: { clue: ' (deleted)', is: ({ name, deleted }) => deleted && !NEVER_NAMED.test(name) },
};

/** The inodes of the Unix sockets whose name passes a test. */
function socketsNamed(test: (name: string) => boolean): string[] {
  const sockets = [...parseUnixTable(readProc(0, 'net/unix'))];
  return sockets.flatMap(([inode, { local }]) => {
    const name = local && 'path' in local ? Buffer.from(local.path).toString('latin1') : '';
    return test(name) ? [inode] : [];
  });
}

/** A socket file is not the socket: that has an inode of its own, which its holders show. */
function socketFileMatcher({ dev, ino, name }: Row): QueryMatcher {
  const sockets = readUnixSockets();
  const lowBits = Number(BigInt.asUintN(32, BigInt(ino)));
  const bound = [...(sockets ?? [])].filter(
    ([, { file }]) => file?.inode === lowBits && deviceNumber(file.major, file.minor) === dev,
  );
  const inodes = sockets
    ? bound.map(([inode]) => `${inode}`)
    : socketsNamed((other) => other === name);
  return byLabel(inodes.map((inode) => `socket:[${inode}]`));
}

function fileMatcher({ dev, ino, name, kind }: Row): QueryMatcher {
  return {
    parts: Parts.stat,
    is: (row) => row.ino === ino && row.dev === dev,
    links: kind === 'file' ? ['exe'] : [],
    mapped: {
      clue: ` ${ino} `,
      // On btrfs and overlayfs, a mapping shows another device than stat does.
      is: (mapping) => mapping.ino === ino && (mapping.dev === dev || mapping.name === name),
    },
  };
}

function directoryMatcher({ dev, name, mount }: Row): QueryMatcher {
  const mountsOf = onceEach(readMounts);
  const ownMounts = mountsOf(0);
  const onDevice = (path: string, through: Mount | undefined): string | undefined =>
    through && pathOnDevice(path, through);
  const top = onDevice(name, ownMounts.get(mount));
  const sockets = new Set(
    socketsNamed((path) => isWithin(path, name)).map((inode) => `socket:[${inode}]`),
  );
  // In another mount namespace, the same name may be another directory.
  const isOurName = (file: { name: string; dev: string }, pid: number): boolean =>
    isWithin(file.name, name) && (file.dev === dev || sharesNamespace(pid, 'mnt'));

  function isUnder(row: Row, pid: number): boolean {
    if (!row.namedByPath) return sockets.has(row.name);
    if (row.kind === 'memfd') return false;
    const ownMount = ownMounts.get(row.mount);
    if (ownMount && isWithin(row.name, name)) return true;
    // Through a bind mount, here or in a container, it has another name.
    const onSameDevice = top !== undefined && row.dev === dev;
    const path = onSameDevice
      ? onDevice(row.name, ownMount ?? mountsOf(pid).get(row.mount))
      : undefined;
    return path === undefined ? isOurName(row, pid) : isWithin(path, top!);
  }

  return {
    parts: Parts.stat | Parts.name,
    is: isUnder,
    links: ['cwd', 'root', 'exe'],
    mapped: {
      clue: name.replaceAll('\n', '\\012'),
      is: (mapping, pid) => !NEVER_NAMED.test(mapping.name) && isOurName(mapping, pid),
    },
  };
}

export function pathMatcher(path: string): QueryMatcher {
  // O_PATH opens nothing, so it needs no permission on the file and does not wait for a writer.
  const fd = fs.openSync(path, constants.O_PATH!);
  const row = readLink(0, `fd/${fd}`)!;
  fs.closeSync(fd);
  if (row.errno < 0) throw systemError(row.errno, 'stat', { path });
  if (row.kind === 'directory') return directoryMatcher(row);
  return row.kind === 'socket' && row.namedByPath ? socketFileMatcher(row) : fileMatcher(row);
}
