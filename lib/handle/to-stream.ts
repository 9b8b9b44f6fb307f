/** Node streams over a handle. */
import { Readable, Writable } from 'node:stream';
import type { Channel, ChannelGetter } from './buffers/channel';
import { channelChunks } from './buffers/channel-input';

export function readableFrom(channel: ChannelGetter): Readable {
  const chunks = channelChunks(channel);
  const stream: Readable = new Readable({
    read() {
      chunks.next().then(
        (chunk) => stream.push(chunk),
        (error: Error) => stream.destroy(error),
      );
    },
    destroy(error, done) {
      void chunks.finish(Buffer.alloc(0));
      done(error);
    },
  });
  return stream;
}

/** What an atomic save must know of a stream before it commits. */
class Watch {
  /** The first write that failed. Its 'error' event comes too late, and a `Console` ignores it. */
  failure: Error | undefined;

  private readonly sources = new Set<Readable>();
  /**
   * A pipeline from an iterable pipes nothing, but listens for 'finish' before it writes: twice if
   * it is to end the stream. `Writable.toWeb` listens once, and stays when its work is done.
   */
  private newListeners = 0;
  private isToBeEnded = false;

  constructor(readonly stream: Writable) {
    stream.on('newListener', (event) => {
      if (event === 'finish') this.newListeners++;
    });
    stream.on('removeListener', (event) => {
      if (event === 'finish' && this.newListeners > 0) this.newListeners--;
    });
    stream.on('pipe', (source) => this.sources.add(source));
    stream.on('unpipe', (source) => {
      this.sources.delete(source);
      this.newListeners = 0;
      this.isToBeEnded = false;
    });
  }

  /** Whether more is on its way. */
  get isBusy(): boolean {
    const { stream } = this;
    if (stream.destroyed) return false;
    if (stream.writableLength > 0) return true;
    if (stream.writableEnded) return false;
    // A source that has failed stays piped.
    if (this.sources.size > 0) return [...this.sources].some(({ destroyed }) => !destroyed);
    return (this.isToBeEnded || this.newListeners > 0) && stream.listenerCount('finish') > 0;
  }

  noteWrite(failure?: Error): void {
    this.isToBeEnded ||= this.newListeners > 1;
    this.newListeners = 0;
    this.failure ??= failure;
  }
}

const watched = new WeakMap<Channel, Watch[]>();

/** The result gains each stream that is made to `channel` from now on. */
export function watchWritables(channel: Channel): readonly Watch[] {
  const watches: Watch[] = [];
  watched.set(channel, watches);
  return watches;
}

export function writableTo(channel: ChannelGetter): Writable {
  const perform = (operation: () => void, done: (error?: Error) => void): void => {
    try {
      operation();
    } catch (error) {
      watch?.noteWrite(error as Error);
      return done(error as Error);
    }
    watch?.noteWrite();
    // Over a stream, this passes its back-pressure on.
    const drained = channel().device.drained?.();
    if (drained) drained.then(() => done(), done);
    else done();
  };
  const stream = new Writable({
    decodeStrings: false,
    write(chunk: string | Buffer, encoding, done) {
      // Plain text takes the handle's encoding; hex and the like are bytes.
      const data =
        typeof chunk === 'string' && !/^utf-?8$/i.test(encoding)
          ? Buffer.from(chunk, encoding)
          : chunk;
      perform(() => channel().forWriting().put(data), done);
    },
    final(done) {
      // It runs a tick after end(), by when closing the handle may have sent everything.
      if (!channel().open && channel().writer.isEmpty) done();
      else perform(() => channel().forWriting().flush(), done);
    },
  });
  const watches = watched.get(channel());
  const watch = watches && new Watch(stream);
  if (watch) watches.push(watch);
  return stream;
}
