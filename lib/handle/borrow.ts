/** Channels on what someone else opened: numbers, their holders, and streams. */
import { binding } from '../core/addon/binding';
import { describeValue, wrongValue } from '../core/errors';
import { constants, modeOf } from '../core/mode';
import { parseMode } from '../core/parse-mode';
import { assertMode, fdByName } from '../core/queries';
import { descriptorOf, type HandleLike, openStateOf } from '../core/objects/resolve';
import { fstat } from '../core/kernel/stat';
import { requireBoolean, requireOptions } from '../core/validate';
import { Channel } from './buffers/channel';
import { DescriptorDevice } from './devices/descriptor';
import { StreamDevice } from './streams/stream-device';
import { hasLeftovers } from './streams/stream-input';
import { checkTextOptions, givenOptions, TEXT_OPTIONS, type TextOptions } from './text/options';

/** A Perl mode (`'>>'`), an `fopen` mode (`'a'`), or O_* flags. */
export type OpenMode = string | number;

/** Options of `Handle.fdopen`. */
export interface FdopenOptions extends TextOptions {
  /** Makes closing the handle close the descriptor. Only for a number or a name. */
  own?: boolean | undefined;
}

interface ReadStream {
  fd?: unknown;
  start?: number;
  end?: unknown;
  readableEncoding?: string | null;
  readableFlowing?: unknown;
  readableLength?: number;
  readableDidRead?: boolean;
}

export function namedDescriptor(name: string): number {
  const fd = fdByName(name);
  if (fd !== undefined) return fd;
  throw wrongValue(
    `${describeValue(name)} names no descriptor. Use a number, stdin, stdout or stderr, or Handle.open for a path`,
  );
}

/** Whether a stream has taken nothing from its descriptor, and is not about to. */
export function isUntouched(stream: ReadStream): boolean {
  if (typeof stream.fd !== 'number' || hasLeftovers(stream)) return false;
  return stream.readableFlowing === null && !stream.readableLength && !stream.readableDidRead;
}

/** What a stream would do to its descriptor's bytes that a handle cannot. */
function whyNotPlain(stream: ReadStream, fd: number): string | undefined {
  const { start, end, readableEncoding } = stream;
  if (fd < 0 || !isUntouched(stream)) return 'A stream';
  if (Number.isFinite(end) || (start !== undefined && start !== binding.seek(fd, 0, 1)))
    return 'A stream with a start or an end';
  if (!['utf8', 'latin1', 'utf16le'].includes(readableEncoding ?? 'utf8'))
    return `A stream of ${readableEncoding}`;
  return undefined;
}

function refuseToRead(subject: string): Error {
  return wrongValue(
    `${subject} cannot be read synchronously. Use withInput or readLines, which read through it`,
  );
}

/** Whose closing ends the loan. A `Handle` that only borrows passes on its own lender. */
function lenderOf(handle: HandleLike, channel: Channel | undefined): HandleLike {
  const device = channel?.device;
  return device instanceof DescriptorDevice && device.isBorrowed ? device.options.lender! : handle;
}

/** `channel` is that of `source`, if it is a `Handle`. */
export function borrow(
  source: HandleLike | string,
  mode: OpenMode | undefined,
  options: FdopenOptions,
  channel?: Channel,
): Channel {
  const handle = typeof source === 'string' ? namedDescriptor(source) : source;
  const { through, fd, flush } = openStateOf(handle, 'fdopen');
  const { own = false } = requireOptions(options, [...TEXT_OPTIONS, 'own']);
  let settings = checkTextOptions(options);
  if (requireBoolean('options.own', own) && typeof handle !== 'number') {
    throw wrongValue('options.own needs a number: an object closes its own descriptor');
  }

  const real = assertMode(handle, {});
  const asked = mode === undefined ? real : modeOf(parseMode(mode));
  // Appending means nothing to a pipe or a terminal.
  const appends = asked.append && fd >= 0 && fstat(fd).kind === 'file';
  assertMode(handle, {
    readable: asked.readable || undefined,
    writable: asked.writable || undefined,
    append: appends || undefined,
  });

  if (through && asked.writable) {
    if (mode !== undefined && asked.readable) throw refuseToRead('A stream');
    return new Channel(new StreamDevice(through), constants.O_WRONLY, settings);
  }
  if (through) {
    const stream: ReadStream = through.object;
    const obstacle = whyNotPlain(stream, fd);
    if (obstacle) throw refuseToRead(obstacle);
    const encoding = stream.readableEncoding ?? undefined;
    settings = checkTextOptions({ encoding, ...givenOptions(options) });
  }
  flush?.();
  const device = new DescriptorDevice(descriptorOf(handle, 'fdopen'), {
    closer: own ? 'fs' : undefined,
    lender: lenderOf(handle, channel),
  });
  return new Channel(device, asked.raw | (real.raw & constants.O_APPEND), settings);
}
