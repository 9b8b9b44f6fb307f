/** `withInput`: a `Handle` on any source, for as long as a function runs. */
import { isUint8Array } from 'node:util/types';
import { constants } from '../core/mode';
import { isPath, toPath } from '../core/path';
import type { HandleLike } from '../core/objects/resolve';
import { requireFunction, requireOptions } from '../core/validate';
import { borrow, isUntouched } from './borrow';
import { Channel } from './buffers/channel';
import { openReaderOf, openReaders } from './files/open-readers';
import { ifReady, whenReady } from './devices/async-input';
import { DescriptorDevice } from './devices/descriptor';
import type { Device } from './devices/device';
import { MemoryDevice } from './devices/memory';
import { RewindableInput } from './devices/rewindable-input';
import { giveToStandardInput, isStandardInput } from './streams/stdio';
import { keepLeftovers, type StreamChunks } from './streams/stream-input';
import { channelOf, Handle, handleOn, readableChannelOf } from './handle';
import { openDevice } from './open';
import { type Outcome, runThen } from './scope';
import { encodingOf, isResumable, type Source, streamReaderOf } from './source';
import {
  checkInputOptions,
  overlay,
  TEXT_OPTIONS,
  type TextOptions,
  type TextSettings,
} from './text/options';
import type { SourceEncoding } from './text/source-encoding';

type Body = (handle: Handle) => unknown;

/** While `fn` runs, the handle's file cannot be truncated under it. */
function readWith(handle: Handle, fn: Body, finish: () => void): unknown {
  const openReader = openReaderOf(channelOf(handle));
  openReaders.add(openReader);
  return runThen(
    () => fn(handle),
    () => {
      openReaders.delete(openReader);
      finish();
    },
  );
}

function readDevice(
  device: Device,
  fn: Body,
  settings: TextSettings,
  encoding?: SourceEncoding,
): unknown {
  const handle = handleOn(new Channel(device, constants.O_RDONLY, settings, encoding));
  return readWith(handle, fn, () => handle.close());
}

/** The options hold while `fn` runs. An encoding that the handle was given is kept. */
function readHandle(handle: Handle, fn: Body, options: TextOptions): unknown {
  const channel = readableChannelOf(handle);
  const before = { ...channel.settings };
  const encoding = before.asked === undefined ? options.encoding : undefined;
  const wanted = overlay(before, { ...options, encoding });
  const names = Object.keys(wanted) as (keyof TextSettings)[];
  // Only these are put back, so that what fn sets lasts.
  const changed = names.filter((name) => wanted[name] !== before[name]);
  channel.configure(wanted);
  return readWith(handle, fn, () =>
    channel.configure(Object.fromEntries(changed.map((name) => [name, before[name]]))),
  );
}

/** Reads a stream into memory first. What `fn` leaves is kept for the stream's next reader. */
async function readWhole(
  source: object,
  chunks: StreamChunks,
  fn: Body,
  settings: TextSettings,
): Promise<unknown> {
  const encoding = encodingOf(source);
  const rewindable = new RewindableInput(() => chunks.name());
  try {
    for (let chunk; (chunk = await chunks.next()) !== null;) {
      if (typeof chunk === 'string') encoding.isDecoded = true;
      rewindable.append(typeof chunk === 'string' ? Buffer.from(chunk) : chunk);
    }
  } finally {
    await chunks.finish(Buffer.alloc(0));
  }
  try {
    return await readDevice(rewindable, fn, settings, encoding);
  } finally {
    if (isResumable(source)) keepLeftovers(source, rewindable.unread());
  }
}

/** A terminal is left to the stream, which lets signal handlers run while it waits. */
function canReadAround(source: object): source is NodeJS.ReadStream {
  if (!isStandardInput(source) || source.isTTY || !isUntouched(source)) return false;
  return (source.readableEncoding ?? 'utf8') === 'utf8';
}

/** Reads descriptor 0 as `fn` asks for it, and leaves the rest to `process.stdin`. */
async function readStandardInput(fn: Body, settings: TextSettings): Promise<unknown> {
  const { stdin } = process;
  const encoding = encodingOf(stdin);
  if (stdin.readableEncoding) encoding.isDecoded = true;
  const device = new DescriptorDevice(0, { lender: 0 });
  const rewindable = new RewindableInput(() => device.name(), device);
  await whenReady(
    () => device.seekable || ifReady(0, (outlook) => outlook !== 'try' || rewindable.pull(false)),
  );
  if (device.seekable) return readDevice(device, fn, settings, encoding);
  try {
    return await readDevice(rewindable, fn, settings, encoding);
  } finally {
    const unread = Buffer.concat(rewindable.unread());
    if (unread.length > 0) await giveToStandardInput(unread);
  }
}

/**
 * Checks that `source` can be read, gives `fn` a `Handle` on it, and returns what `fn` does. A
 * string is a path and a `Uint8Array` is content. For a stream the result is a promise: it is
 * read into memory first, unless it is an untouched `process.stdin`.
 *
 * Beyond 4 GiB of a stream it throws `EFBIG`. What `fn` leaves unread is kept for the next
 * `withInput` or `readLines` of that stream. An untouched `process.stdin` on a file or a pipe is
 * read as `fn` asks, which blocks the thread, and a pipe can then be rewound by 4 MiB. A `Handle`
 * keeps its settings, but for the options that are given.
 */
export function withInput<Given extends Source, T>(
  source: Given,
  fn: (handle: Handle) => T,
  options?: TextOptions,
): Outcome<Given, T>;
export function withInput(source: Source, fn: Body, options: TextOptions = {}): unknown {
  requireFunction('fn', fn);
  const settings = checkInputOptions(requireOptions(options, TEXT_OPTIONS));
  if (isPath(source))
    return readDevice(openDevice(toPath('path', source), constants.O_RDONLY), fn, settings);
  if (isUint8Array(source))
    return readDevice(new MemoryDevice(Buffer.from(source), 0), fn, settings);
  if (source instanceof Handle) return readHandle(source, fn, options);
  const readStream = streamReaderOf(source);
  if (!readStream) return readDevice(borrow(source as HandleLike, 'r', {}).device, fn, settings);
  if (canReadAround(source as object)) return readStandardInput(fn, settings);
  return readWhole(source as object, readStream(), fn, settings);
}
