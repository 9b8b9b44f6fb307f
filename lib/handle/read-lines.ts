import fs = require('node:fs');
import { promisify } from 'node:util';
import { isUint8Array } from 'node:util/types';
import { constants } from '../core/mode';
import { isPath, toPath } from '../core/path';
import { fileno } from '../core/queries';
import { descriptorOf, type HandleLike } from '../core/objects/resolve';
import { checkSignal, requireOptions } from '../core/validate';
import { channelChunks } from './buffers/channel-input';
import { LineIterator } from './buffers/line-iterator';
import { type OpenReader, openReaderOf, openReaders } from './files/open-readers';
import { type ChunkSource, DescriptorChunks } from './devices/async-input';
import { DescriptorDevice } from './devices/descriptor';
import { channelOf, Handle, readableChannelOf } from './handle';
import { descriptorFor, openDevice } from './open';
import { type Source, streamReaderOf } from './source';
import {
  checkInputOptions,
  overlay,
  TEXT_OPTIONS,
  type TextOptions,
  type TextSettings,
} from './text/options';

/** Options of `readLines`. */
export interface ReadLinesOptions extends TextOptions {
  /** Makes the loop throw an `AbortError`, even while it waits for input. */
  signal?: AbortSignal;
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

/** It opens the file at the first read, so that a loop that never runs leaves nothing open. */
function pathChunks(path: string): ChunkSource & Pick<OpenReader, 'file'> {
  let chunks: DescriptorChunks | undefined;
  let finished = false;
  return {
    name: () => chunks!.name(),
    file: () => chunks?.device.fd ?? path,
    async next() {
      if (!chunks) {
        const opening = openForReading(path);
        chunks = new DescriptorChunks(opening instanceof Promise ? await opening : opening);
        if (finished) await chunks.finish(Buffer.alloc(0));
      }
      return chunks.next();
    },
    finish(unread) {
      finished = true;
      return chunks?.finish(unread);
    },
  };
}

/** The chunks of a source other than a `Handle`, and the file that they come from. */
function chunksOf(source: Source): [ChunkSource, OpenReader['file']] {
  if (isPath(source)) {
    const chunks = pathChunks(toPath('source', source));
    return [chunks, chunks.file];
  }
  const readStream = streamReaderOf(source);
  // A file stream has no descriptor until it has opened.
  if (readStream) return [readStream(), () => fileno(source) ?? pathOf(source as object)];
  const lender = source as HandleLike;
  const device = new DescriptorDevice(descriptorOf(lender, 'read'), { lender });
  return [new DescriptorChunks(device), () => (device.isIntact() ? device.fd : undefined)];
}

function pathOf(stream: object): string | Buffer | undefined {
  return stream instanceof fs.ReadStream && stream.pending ? stream.path : undefined;
}

/** An iterator that is dropped unfinished is no longer reading. */
const dropped = new FinalizationRegistry<OpenReader>((openReader) =>
  openReaders.delete(openReader),
);

/** Counts `reading` as under way until `chunks` is finished, and then calls `onFinish`. */
function registered(
  chunks: ChunkSource,
  openReader: OpenReader,
  onFinish?: () => void,
): ChunkSource {
  openReaders.add(openReader);
  return {
    name: () => chunks.name(),
    next: () => chunks.next(),
    finish(unread) {
      openReaders.delete(openReader);
      onFinish?.();
      return chunks.finish(unread);
    },
  };
}

type Started = [LineIterator, OpenReader];

function linesOfSource(source: Source, settings: TextSettings, signal?: AbortSignal): Started {
  const [chunks, file] = chunksOf(source);
  const openReader: OpenReader = {
    file,
    wantsMore: (size) => lines.holdsInput || lines.received < size,
  };
  const lines = new LineIterator(registered(chunks, openReader), settings, signal);
  return [lines, openReader];
}

/** It goes on from where the handle is, with its settings, and leaves it able to go on in turn. */
function linesOfHandle(handle: Handle, options: TextOptions, signal?: AbortSignal): Started {
  const channel = readableChannelOf(handle);
  const { decoder } = channel.reader;
  if (!decoder.atStart) decoder.identifyFromHead();
  const settings = overlay(channel.settings, options);
  settings.chomp = settings.given.chomp ?? true;

  const findsEncoding = options.encoding === undefined || settings.guessing;
  const handBack = (): void => {
    if (lines.received === 0 || !findsEncoding) return;
    decoder.follow(lines.reader.decoder);
    channel.settings.codec = settings.codec;
    channel.settings.guessing = settings.guessing;
  };
  const own = openReaderOf(channel);
  const openReader: OpenReader = {
    ...own,
    wantsMore: (size) => lines.holdsInput || own.wantsMore(size),
  };
  const chunks = channelChunks(() => channelOf(handle));
  const lines = new LineIterator(registered(chunks, openReader, handBack), settings, signal);
  lines.reader.decoder.follow(decoder);
  return [lines, openReader];
}

/**
 * The lines of any source, for `for await`. By default it drops line ends (LF and CRLF) and a
 * byte-order mark, and recognises UTF-16 by its mark. It closes only a path that it opened.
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
  dropped.register(iterator, openReader);
  return iterator;
}
