/** Chunks from each kind of object that is read through itself. It is left open and usable. */
import { finished, type Readable } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import { codeOf, wrongType } from '../../core/errors';
import type { ReadProtocol } from '../../core/objects/state';
import { quote } from '../../core/escape';
import type { Chunk, ChunkSource } from '../devices/async-input';
import { isStandardInput, restStandardInput } from './stdio';

type Result = { done?: boolean; value?: unknown };

/** One way to read. */
interface Puller {
  pull(): Promise<Result>;
  /** Returns whether the source took the chunk back. */
  putBack?(chunk: Chunk): boolean;
  release?(isPulling: boolean): unknown;
  /** A pull that is pending at the release will still consume a chunk. */
  keepsPulling?: boolean;
}

interface WebReader {
  read(view?: Uint8Array): Promise<Result>;
  releaseLock(): void;
}

interface WebReadable {
  readable?: WebReadable;
  getReader(): WebReader;
}

interface VirtualFile {
  read(...args: [Buffer, number, number, null]): Promise<{ bytesRead: number }>;
}

const CHUNK_SIZE = 65536;
const END: Result = { done: true };

/** What was read from a source that could not take it back, for its next reader here. */
const leftovers = new WeakMap<object, (Result | Promise<Result>)[]>();

export function hasLeftovers(source: object): boolean {
  return (leftovers.get(source)?.length ?? 0) > 0;
}

/** Keeps the rest of a stream that was read to its end, for its next reader here. */
export function keepLeftovers(source: object, chunks: Chunk[]): void {
  leftovers.set(
    source,
    chunks.map((value) => ({ value })),
  );
}

/** It listens at once, so that it misses neither a failure nor what a child wrote before it exited. */
function nodeStreamPuller(stream: Readable): Puller {
  let outcome: { error?: Error | null } | undefined;
  let wake: (() => void) | undefined;
  let released = false;
  const onReadable = (): void => wake?.();
  const stopWatching = finished(stream, { writable: false }, (error) => {
    outcome = { error };
    wake?.();
  });
  // Reading stdin keeps the process alive, so that waits for the first pull.
  let listening = !isStandardInput(stream);
  if (listening) stream.on('readable', onReadable);
  return {
    async pull() {
      if (!listening) stream.on('readable', onReadable);
      listening = true;
      while (!released) {
        const value: unknown = stream.destroyed ? null : stream.read();
        if (value !== null) return { value };
        if (outcome?.error) throw outcome.error;
        if (outcome) break;
        await new Promise<void>((resolve) => (wake = resolve));
      }
      return END;
    },
    putBack(chunk) {
      if (!stream.readable || typeof stream.unshift !== 'function') return false;
      // Node would take a string for UTF-8, and decode it again in the stream's encoding.
      stream.unshift(chunk, stream.readableEncoding ?? undefined);
      return true;
    },
    release() {
      released = true;
      stream.removeListener('readable', onReadable);
      // Its 'error' event may still be due, for the failure that has been thrown.
      if (!outcome?.error) stopWatching();
      return isStandardInput(stream) && !outcome ? restStandardInput() : undefined;
    },
  };
}

function eventPuller(stream: Readable, queue: (Result | Promise<Result>)[]): Puller {
  let outcome: { error?: Error } | undefined;
  let wake: (() => void) | undefined;
  const end = (error?: Error): void => {
    // A terminal's master side fails in this way once its program has gone.
    outcome ??= { error: codeOf(error) === 'EIO' ? undefined : error };
    wake?.();
  };
  const handlers = Object.entries({
    data(value: unknown) {
      queue.push({ value });
      if (wake) wake();
      else stream.pause?.();
    },
    error: end,
    end: () => end(),
    close: () => end(),
  });
  for (const [event, handler] of handlers) stream.on(event, handler);
  return {
    async pull() {
      if (!outcome) {
        await new Promise<void>((resolve) => {
          wake = resolve;
          stream.resume?.();
        });
        wake = undefined;
      }
      if (queue.length === 0 && outcome?.error) throw outcome.error;
      return queue.shift() ?? END;
    },
    release() {
      for (const [event, handler] of handlers) stream.removeListener(event, handler);
      // With no listener, what it goes on to emit would be lost.
      if (!outcome && stream.listenerCount?.('data') === 0) stream.pause?.();
    },
  };
}

function webPuller(source: WebReadable): Puller {
  let reader: WebReader | undefined;
  return {
    pull: () => (reader ??= (source.readable ?? source).getReader()).read(),
    release: () => reader?.releaseLock(),
  };
}

function filePuller(file: VirtualFile): Puller {
  return {
    async pull() {
      const buffer = Buffer.allocUnsafe(CHUNK_SIZE);
      const { bytesRead } = await file.read(buffer, 0, buffer.length, null);
      return bytesRead === 0 ? END : { value: buffer.subarray(0, bytesRead) };
    },
    keepsPulling: true,
  };
}

/** As `for await` does, it ends an iterator that is left early. */
function iteratorPuller(source: AsyncIterable<unknown>): Puller {
  let iterator: AsyncIterator<unknown> | undefined;
  return {
    pull: () => (iterator ??= source[Symbol.asyncIterator]()).next(),
    putBack: () => true,
    release(isPulling) {
      const ending = iterator?.return?.();
      // A generator answers only after the pull, which may never end.
      return isPulling ? void ending?.catch(() => {}) : ending;
    },
  };
}

function pullerFor(source: object, protocol: ReadProtocol | 'ended' | undefined): Puller {
  const reader = source as WebReader;
  switch (protocol) {
    case 'ended':
      return { pull: () => Promise.resolve(END) };
    case 'events':
      return eventPuller(source as Readable, leftovers.get(source)!);
    case 'web':
      return webPuller(source as WebReadable);
    case 'reader':
      return { pull: () => reader.read(), keepsPulling: true };
    case 'byob':
      return { pull: () => reader.read(new Uint8Array(CHUNK_SIZE)), keepsPulling: true };
    case 'file':
      return filePuller(source as VirtualFile);
  }
  const isStream = protocol === 'iterator' && 'read' in source && 'pipe' in source;
  return isStream ? nodeStreamPuller(source as Readable) : iteratorPuller(source as never);
}

export class StreamChunks implements ChunkSource {
  private readonly kept: (Result | Promise<Result>)[];
  private readonly puller: Puller;
  private pulling: Promise<Result> | undefined;
  private givesText = false;
  /** The first half of a character whose second is in the next string. */
  private half = '';

  /** Without a `protocol`, the source is only an async iterable. */
  constructor(
    private readonly source: object,
    protocol: ReadProtocol | 'ended' | undefined,
  ) {
    this.kept = leftovers.get(source) ?? [];
    leftovers.set(source, this.kept);
    this.puller = pullerFor(source, protocol);
  }

  name(): string {
    if (isStandardInput(this.source)) return 'Standard input';
    const { path } = this.source as { path?: unknown };
    return typeof path === 'string' ? quote(path) : 'The stream';
  }

  async next(): Promise<Chunk | null> {
    this.pulling = Promise.resolve(this.kept.shift() ?? this.puller.pull());
    const { done, value } = await this.pulling.finally(() => (this.pulling = undefined));
    const { half } = this;
    this.half = '';
    if (done) return half || null;
    this.givesText = typeof value === 'string';
    if (isUint8Array(value)) return value;
    if (typeof value !== 'string')
      throw wrongType('A chunk of the stream', 'a string or a Uint8Array', value);
    if (!/[\ud800-\udbff]/.test(value.slice(-1))) return half + value;
    this.half = value.slice(-1);
    return half + value.slice(0, -1);
  }

  async finish(unread: Buffer): Promise<void> {
    const { puller, pulling, kept } = this;
    const value = this.givesText ? unread.toString() + this.half : unread;
    if (pulling && puller.keepsPulling) kept.unshift(pulling);
    // What is kept already comes later than this.
    if (value.length > 0 && (kept.length > 0 || !puller.putBack?.(value))) kept.unshift({ value });
    await puller.release?.(pulling !== undefined);
  }
}
