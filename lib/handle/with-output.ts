/** `withOutput`: a function's output to a path or a handle, checked first and flushed after. */
import fs = require('node:fs');
import { checkWrite, type WriteObstacle } from '../core/check-write';
import { namedError, wrongValue } from '../core/errors';
import { constants } from '../core/mode';
import { isPath, toPathOrBytes } from '../core/path';
import { assertMode } from '../core/queries';
import { type HandleLike, type HandleState, stateOf } from '../core/objects/resolve';
import {
  isThenable,
  refuseGenerator,
  requireBoolean,
  requireFunction,
  requireOptions,
} from '../core/validate';
import { Channel } from './buffers/channel';
import { requireNoReader } from './files/open-readers';
import { DescriptorDevice } from './devices/descriptor';
import { Replacement } from './files/replacement';
import { StreamDevice } from './streams/stream-device';
import { channelOf, Handle, handleOn } from './handle';
import { checkPermissions, descriptorFor, planRewrite } from './open';
import { type Outcome, runThen } from './scope';
import { throwIfFailed } from './source';
import type { EncodingLabel } from './text/labels';
import { checkTextOptions } from './text/options';
import { watchWritables } from './to-stream';

/** A path, a `file:` URL or any writable handle. */
export type Target = string | URL | Buffer | HandleLike;

/** Options of `withOutput`. */
export interface OutputOptions {
  /** Adds to a path instead of replacing it, and starts at the end of a file that is passed open. */
  append?: boolean | undefined;
  /**
   * Leaves the file at a path whole until the new one is complete and synced. With an async
   * `fn`, the wait for the disk is on another thread.
   *
   * It is refused with `append`, on an open handle, and for a generator function. It is an error if
   * a `pipe()`, or a `pipeline()` that is to end the stream, still runs when `fn` returns. Within
   * one thread, saves of a path take effect in the order that their `fn`s finished.
   * - A `chmod` or `chown` of the old file during the save is kept. If another file takes its
   *   place, the new file gets only the permissions that both have.
   * - Under Node's permission model a save cannot set a mode or an owner. Where it needs to, it
   *   throws `ERR_ACCESS_DENIED` and leaves the old file.
   * - In a user namespace, without `CAP_SETFCAP`, group 65534 always counts as lost, since an
   *   unmapped group looks the same.
   * - On macOS, a file whose ACL denies `delete` is refused. There and on Windows, the directory's
   *   ACL stays, with a warning, if the old file's cannot be set.
   * - NFS is untested. An NFSv4 ACL is copied whole, and if the group is lost only the owner has
   *   access.
   */
  atomic?: boolean | undefined;
  /**
   * Defaults to `'utf8'`, or in appending, to what the file's BOM names. `'auto'` keeps a file's
   * encoding and BOM. A `Handle` keeps its own.
   *
   * Name the encoding in these cases:
   * - A rewrite under `'auto'` supposes that the file was read by lines or whole. A short,
   *   ambiguous text that was read through a stream can change without a warning.
   * - An append under `'auto'` takes a last byte above 127 for a character that was cut short. If
   *   that is the only sign of Windows-1252, it adds UTF-8.
   * - A write-only handle opens its file again to see the BOM, which drops this process's `fcntl`
   *   locks on it. If that fails, or outside Linux if the descriptor has no path, the text is
   *   UTF-8.
   */
  encoding?: EncodingLabel | undefined;
  /** For a new file, before the umask. Defaults to `0o666`. */
  permissions?: number | undefined;
}

type Body = (handle: Handle) => unknown;

const CERTAIN_FAILURES: { [Reason in WriteObstacle]?: { code: string; why: string } } = {
  'broken-pipe': { code: 'EPIPE', why: 'its reader has gone' },
  'not-connected': { code: 'ENOTCONN', why: 'it is a socket with no peer' },
  'not-writable': { code: 'EINVAL', why: 'its kind takes no writes' },
  sealed: { code: 'EPERM', why: 'it is sealed against writing' },
};

function requireWritable(target: HandleLike, state: HandleState): void {
  throwIfFailed(state);
  assertMode(target, { writable: true });
  const { fd, stream } = state;
  // A stream may still be connecting, and only Linux can poll every kind of descriptor.
  if (stream || fd < 0 || process.platform !== 'linux') return;
  const check = checkWrite(fd);
  const failure = check.ok ? undefined : CERTAIN_FAILURES[check.reason];
  if (failure) throw namedError(failure.code, 'write', { fd }, failure.why);
}

/** A virtual file cannot be moved to its end, and one that can be read may have content. */
function requireEndInReach({ through, readable, flags }: HandleState): void {
  if (through?.reads !== 'file' || !readable || flags & constants.O_APPEND) return;
  throw wrongValue("options.append cannot move a virtual file to its end. Open it with 'a'");
}

/** Even if `fn` caught it or closed the handle, a failed write means that the file is not whole. */
function requireComplete(channel: Channel): void {
  if (channel.error) throw channel.error;
  if (!channel.writer.isEmpty) throw namedError('EIO', 'write', {}, 'some output was not written');
}

/** Whether it is an iterator, or a stream that has not ended: work that is yet to be done. */
function isPending(result: unknown): boolean {
  const { next, pipe, readableEnded, writableEnded } = (result ?? {}) as Record<string, unknown>;
  if (typeof next === 'function') return true;
  return typeof pipe === 'function' && !readableEnded && !writableEnded;
}

function returnedEarly(): Error {
  return wrongValue(
    'fn returned before its output was written, so nothing was saved. Make it async and await ' +
      'the writing, as in: await pipeline(source, out.toWritable())',
  );
}

function replaceFile(
  path: string | Buffer,
  fn: Body,
  old: fs.Stats | undefined,
  options: OutputOptions,
): unknown {
  const settings = checkTextOptions({ encoding: options.encoding });
  const { encoding, warnIfRecoded } = planRewrite(path, settings);
  const replacement = new Replacement(path, old, checkPermissions(options.permissions));
  const device = new DescriptorDevice(replacement.fd, { path });
  const channel = new Channel(device, constants.O_WRONLY, settings, encoding);
  const handle = handleOn(channel);
  const streams = watchWritables(channel);
  /** Closes the handle, and throws if the file is not whole. */
  const conclude = (succeeded: boolean, result: unknown): void => {
    const busy = streams.filter(({ isBusy }) => isBusy);
    // Their next write would be an uncaught error.
    for (const { stream } of busy) stream.destroy();
    // Before closing, which may write a byte-order mark.
    const isUnbegun =
      isPending(result) && channel.writer.isEmpty && fs.fstatSync(replacement.fd).size === 0;
    handle.close();
    if (!succeeded) return;
    requireComplete(channel);
    for (const { failure } of streams) if (failure) throw failure;
    if (busy.length > 0 || isUnbegun) throw returnedEarly();
  };
  const finishNow = (succeeded: boolean, result: unknown): void => {
    try {
      conclude(succeeded, result);
      if (!succeeded) return;
      replacement.commit();
      warnIfRecoded();
    } finally {
      replacement.discard();
    }
  };
  const finishInBackground = async (result: unknown): Promise<void> => {
    try {
      conclude(true, result);
      await replacement.commitInBackground();
      warnIfRecoded();
    } finally {
      replacement.discard();
    }
  };
  let returned: unknown;
  return runThen(
    () => (returned = fn(handle)),
    (succeeded, result) =>
      succeeded && isThenable(returned) ? finishInBackground(result) : finishNow(succeeded, result),
  );
}

function writePath(path: string | Buffer, fn: Body, options: OutputOptions): unknown {
  refuseGenerator('fn', fn);
  const { append, atomic, encoding, permissions } = options;
  // A name for stdio, like a device or a FIFO, has nothing to truncate or replace.
  if (!append && descriptorFor(path, constants.O_WRONLY) === undefined) {
    if (!atomic) requireNoReader(path, { orHandle: true });
    const old = atomic ? fs.statSync(path, { throwIfNoEntry: false }) : undefined;
    if (atomic && (!old || old.isFile())) return replaceFile(path, fn, old, options);
  }
  const handle = Handle.open(path, append ? 'a' : 'w', { encoding, permissions });
  return runThen(
    () => fn(handle),
    () => handle.close(),
  );
}

function writeHandle(target: HandleLike, fn: Body, { append, encoding }: OutputOptions): unknown {
  const state = stateOf(target);
  requireWritable(target, state);
  if (append) requireEndInReach(state);
  const handle = target instanceof Handle ? target : Handle.fdopen(target, 'w', { encoding });
  const { device } = channelOf(handle);
  if (append && device.seekable) handle.seek(0, 'end');
  const finish = (): void => {
    if (handle !== target) handle.close();
    else if (handle.opened) handle.flush();
  };
  if (!(device instanceof StreamDevice) || device.onlyQueues)
    return runThen(() => fn(handle), finish);

  // A synchronous fn is flushed at once, so that what the caller writes next comes after it.
  const drainAndFinish = async (): Promise<void> => {
    await Promise.all([handle.drain(), new Promise((resolve) => resolve(finish()))]);
  };
  return runThen(() => fn(handle), drainAndFinish);
}

/**
 * Checks that `target` can be written, gives `fn` a `Handle` on it, and flushes. It returns what
 * `fn` does, as a promise if `target` is a stream: that settles once the stream has taken
 * everything, and leaves it open. A string is always a path, and is truncated at once unless
 * `append` or `atomic` is set.
 *
 * Output to `process.stdout` piles up in memory while the stream still queues earlier output, so
 * await `drain()` now and then. A writer that takes only strings throws `ERR_FDMODE_ENCODING` for
 * bytes that are not UTF-8. `/dev/fd/N` above 2 is opened afresh, unless it is a socket or appends.
 * An error from `fn` wins over one from closing.
 * @throws `ERR_FDMODE_WRONG_MODE` or a system error, before `fn` runs.
 */
export function withOutput<Given extends Target, T>(
  target: Given,
  fn: (handle: Handle) => T,
  options?: OutputOptions,
): Outcome<Given, T>;
export function withOutput(target: Target, fn: Body, options: OutputOptions = {}): unknown {
  requireFunction('fn', fn);
  requireOptions(options, ['append', 'atomic', 'encoding', 'permissions']);
  const { append = false, atomic = false } = options;
  requireBoolean('options.append', append);
  requireBoolean('options.atomic', atomic);
  if (atomic && append) throw wrongValue('options.atomic replaces a file, so it cannot append');
  if (isPath(target) || Buffer.isBuffer(target))
    return writePath(toPathOrBytes('path', target), fn, options);
  if (atomic) throw wrongValue('options.atomic needs a path: an open file cannot be replaced');
  return writeHandle(target, fn, options);
}
