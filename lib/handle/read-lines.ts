/** `readLines`: the records of any source, for `for await`. */
import fs = require('node:fs');
import { promisify } from 'node:util';
import { isUint8Array } from 'node:util/types';
import { constants } from '../core/mode';
import { isPath, toPath } from '../core/path';
import { fileno } from '../core/queries';
import { descriptorOf, type HandleLike } from '../core/objects/resolve';
import { checkSignal, requireOptions } from '../core/validate';
import { channelChunks } from './buffers/channel-input';
import { cancelCleanup, whenCollected } from './buffers/lifetime';
import { LineIterator } from './buffers/line-iterator';
import { readOnce } from './buffers/unbuffered';
import { type OpenReader, openReaderOf, openReaders } from './files/open-readers';
import { type ChunkSource, DescriptorChunks } from './devices/async-input';
import { DescriptorDevice } from './devices/descriptor';
import { channelOf, Handle, readableChannelOf } from './handle';
import { descriptorFor, openDevice } from './open';
import { encodingOf, type Source, streamReaderOf } from './source';
import { isUnreadStandardInput } from './streams/stdio';
import type { StreamChunks } from './streams/stream-input';
import type { InputDetails } from './text/decoder';
import {
  checkInputOptions,
  overlay,
  TEXT_OPTIONS,
  type TextOptions,
  type TextSettings,
} from './text/options';
import { SourceEncoding } from './text/source-encoding';

/** Options of `readLines`. */
export interface ReadLinesOptions extends TextOptions {
  /** Makes the loop throw an `AbortError`, even while it waits for input. */
  signal?: AbortSignal | undefined;
}

const { O_RDONLY, O_NONBLOCK } = constants;

/** Opening a FIFO waits for a writer. Linux lets that wait be left to `poll`, which can be stopped. */
function openForReading(path: string): DescriptorDevice | Promise<DescriptorDevice> {
  const isFifo = fs.existsSync(path) && fs.statSync(path).isFIFO();
  if (!isFifo || descriptorFor(path, O_RDONLY) !== undefined) return openDevice(path, O_RDONLY);
  if (process.platform === 'linux') return openDevice(path, O_RDONLY | O_NONBLOCK);
  const adopt = (fd: number): DescriptorDevice => new DescriptorDevice(fd, { closer: 'fs', path });
  return promisify(fs.open)(path, 'r').then(adopt);
}

/** A source other than a `Handle`: its chunks, where they come from, and their file. */
interface Input extends Pick<OpenReader, 'file' | 'ownsFile'> {
  chunks: ChunkSource;
  origin: InputDetails;
}

const isAtStart = (device: DescriptorDevice): boolean =>
  !device.seekable || device.seek(0, 1) === 0;

/** It opens the file at the first read, so that a loop that never runs leaves nothing open. */
function inputOfPath(path: string): Input {
  const encoding = new SourceEncoding();
  let opened: DescriptorChunks | undefined;
  let finished = false;
  const chunks: ChunkSource = {
    async next() {
      if (!opened) {
        const opening = openForReading(path);
        opened = new DescriptorChunks(opening instanceof Promise ? await opening : opening);
        // It may be a name for stdin.
        encoding.atStart = isAtStart(opened.device);
        if (finished) await opened.finish(Buffer.alloc(0));
      }
      return opened.next();
    },
    finish(unread) {
      finished = true;
      return opened?.finish(unread);
    },
  };
  return {
    chunks,
    origin: {
      encoding,
      name: () => opened!.device.name(),
      readAt: (...args) => opened?.device.readAt(...args),
    },
    file: () => opened?.device.fd ?? path,
    ownsFile: () => !opened?.device.isBorrowed,
  };
}

function inputOfStream(stream: object, chunks: StreamChunks): Input {
  return {
    chunks,
    origin: { encoding: encodingOf(stream), name: () => chunks.name(), readAt: () => undefined },
    // A file stream has no descriptor until it has opened.
    file: () => fileno(stream) ?? pathOf(stream),
  };
}

function inputOfDescriptor(lender: HandleLike): Input {
  const device = new DescriptorDevice(descriptorOf(lender, 'read'), { lender });
  const encoding = new SourceEncoding();
  encoding.atStart = isAtStart(device);
  return {
    chunks: new DescriptorChunks(device),
    origin: { encoding, name: () => device.name(), readAt: (...args) => device.readAt(...args) },
    file: () => (device.isIntact() ? device.fd : undefined),
  };
}

function inputOf(source: Source): Input {
  if (isPath(source)) return inputOfPath(toPath('source', source));
  const readStream = streamReaderOf(source);
  if (!readStream) return inputOfDescriptor(source as HandleLike);
  if (isUnreadStandardInput(source as object)) return inputOfDescriptor(0);
  return inputOfStream(source as object, readStream());
}

function pathOf(stream: object): string | Buffer | undefined {
  return stream instanceof fs.ReadStream && stream.pending ? stream.path : undefined;
}

/**
 * An iterator that is dropped unfinished is no longer reading, and closes a file that it opened.
 * This is apart from `readLines`, whose scope holds the iterator.
 */
function finishWhenDropped(iterator: object, lines: LineIterator, openReader: OpenReader): void {
  whenCollected(iterator, openReader, () => {
    openReaders.delete(openReader);
    // In turn, since a next() may still be awaited. What is borrowed must not move at some unknown moment.
    if (openReader.ownsFile?.()) lines.return().catch(() => {});
  });
}

/** Counts `openReader` as under way until `chunks` is finished. */
function registered(chunks: ChunkSource, openReader: OpenReader): ChunkSource {
  openReaders.add(openReader);
  return {
    next: () => chunks.next(),
    finish(unread) {
      openReaders.delete(openReader);
      cancelCleanup(openReader);
      return chunks.finish(unread);
    },
  };
}

type Started = [LineIterator, OpenReader];

function linesOfSource(source: Source, settings: TextSettings, signal?: AbortSignal): Started {
  const { chunks, origin, ...ofFile } = inputOf(source);
  const openReader: OpenReader = {
    ...ofFile,
    wantsMore: (size) => lines.holdsInput || lines.received < size,
  };
  const lines = new LineIterator(registered(chunks, openReader), settings, origin, signal);
  return [lines, openReader];
}

/** It goes on from where the handle is, with its settings, and leaves it able to go on in turn. */
function linesOfHandle(handle: Handle, options: TextOptions, signal?: AbortSignal): Started {
  const channel = readableChannelOf(handle);
  const settings = overlay(channel.settings, options);
  settings.chomp = settings.given.chomp ?? true;
  const own = openReaderOf(channel);
  const openReader: OpenReader = {
    ...own,
    wantsMore: (size) => lines.holdsInput || own.wantsMore(size),
  };
  const chunks = channelChunks(() => channelOf(handle), readOnce);
  const lines = new LineIterator(registered(chunks, openReader), settings, channel.origin, signal);
  // For the line that an error names.
  lines.reader.lineNumber = channel.reader.lineNumber;
  return [lines, openReader];
}

/**
 * The lines of any source, for `for await`. By default it drops line ends (LF and CRLF) and a
 * byte-order mark, and recognises UTF-16 by its BOM. It closes only a path that it opened.
 *
 * It listens to a stream from the call on, so a later loop still gets an early failure. Leaving the
 * loop, or aborting `signal`, leaves the source open. What was read ahead:
 * - is given back to a file, a `Handle` or a Node stream;
 * - is kept for the next `readLines` or `withInput` of a web stream, an ended stream or a virtual
 *   `FileHandle`, and other readers miss it;
 * - is lost from a bare pipe or terminal, and from a generator, which is ended.
 *
 * On Windows a thread waits for an idle pipe, and an abort cannot stop its read.
 */
export function readLines(
  source: Source,
  options: ReadLinesOptions = {},
): AsyncIterableIterator<string> {
  const { signal, chomp = true } = requireOptions(options, [...TEXT_OPTIONS, 'signal']);
  const settings = checkInputOptions({ ...options, chomp });
  checkSignal(signal);
  const input = isUint8Array(source) ? Handle.memory(source, 'r') : source;
  const [lines, openReader] =
    input instanceof Handle
      ? linesOfHandle(input, options, signal)
      : linesOfSource(input, settings, signal);
  const iterator: AsyncIterableIterator<string> = {
    next: () => lines.next(),
    return: () => lines.return(),
    [Symbol.asyncIterator]: () => iterator,
  };
  finishWhenDropped(iterator, lines, openReader);
  return iterator;
}
