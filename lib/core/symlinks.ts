/** Where a path leads. Paths are bytes here, since the target of a link need not be UTF-8. */
import fs = require('node:fs');
import nodePath = require('node:path');
import { namedError } from './errors';
import { fileIdentity } from './kernel/identity';
import { refuseNodesOwn } from './libuv/nodes-own';
import { procPath } from './procfs/read';
import { fdByName } from './queries';

/** The kernel's limit on the symbolic links in one path. */
export const MOST_LINKS = 40;

const toBytes = (path: string): Buffer => Buffer.from(path, 'latin1');

/** A working directory may be in use though its real path is too long, or may not be searched. */
function realIfReachable(directory: Buffer): Buffer {
  try {
    const real = fs.realpathSync.native(directory, 'buffer');
    return fileIdentity(real) === fileIdentity(directory) ? real : directory;
  } catch {
    return directory;
  }
}

/** The directory of `path`, by its real path if possible, and its last part. */
export function splitPath(path: Buffer): [directory: Buffer, name: Buffer] {
  const text = path.toString('latin1');
  const directory = realIfReachable(toBytes(nodePath.dirname(text)));
  return [directory, toBytes(nodePath.basename(text))];
}

/** Not `path.join`, which would drop a `..` that follows a link. */
export function joinPath(directory: Buffer, name: Buffer): Buffer {
  if (nodePath.isAbsolute(name.toString('latin1'))) return name;
  return Buffer.concat([directory, toBytes(nodePath.sep), name]);
}

/** `path`, and each that it leads to as a symbolic link. The last need not exist. */
export function* followLinks(path: Buffer): Generator<Buffer> {
  for (let links = 0; links <= MOST_LINKS; links++) {
    yield path;
    if (!fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()) return;
    path = joinPath(splitPath(path)[0], fs.readlinkSync(path, 'buffer'));
  }
  throw namedError('ELOOP', 'open', { path: path.toString() });
}

/** The descriptor that a link in procfs stands for, if it is this process's. */
function descriptorInProcfs(link: Buffer): number | undefined {
  if (!/(^|\/)\d+$/.test(link.toString())) return undefined;
  const [directory, name] = splitPath(link);
  const owner = /^(\/proc\/\d+)(\/task\/\d+)?\/fd$/.exec(directory.toString())?.[1];
  const isOurs = owner !== undefined && owner === fs.realpathSync.native(procPath(0, '.'));
  return isOurs ? fdByName(name.toString()) : undefined;
}

function findDescriptor(path: string | Buffer): number | undefined {
  try {
    for (const step of followLinks(Buffer.from(path))) {
      const text = step.toString();
      const fd = (text.startsWith('/') ? fdByName(text) : undefined) ?? descriptorInProcfs(step);
      if (fd !== undefined) return fd;
    }
  } catch {
    // Opening it says what is wrong.
  }
  return undefined;
}

/**
 * The descriptor that `path` names, as `/dev/stdout`, `/dev/fd/3` or a link to one does.
 * @throws `ERR_FDMODE_WRONG_MODE` if that descriptor is Node's own.
 */
export function descriptorNamedBy(path: string | Buffer): number | undefined {
  const fd = findDescriptor(path);
  if (fd !== undefined) refuseNodesOwn(fd, { path: path.toString() });
  return fd;
}

/** For a caller that opens `path` afresh, whatever it names. */
export function refuseNameOfNodesOwn(path: string | Buffer): void {
  descriptorNamedBy(path);
}
