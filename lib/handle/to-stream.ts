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

const watched = new WeakMap<Channel, Map<Writable, () => boolean>>();

/** Tells whether more is on its way through `stream`. */
function watch(stream: Writable): () => boolean {
  let sources: number | undefined;
  stream.on('pipe', () => (sources = (sources ?? 0) + 1)).on('unpipe', () => sources!--);
  return () => {
    if (stream.destroyed) return false;
    if (stream.writableLength > 0) return true;
    // A pipeline from an iterable pipes nothing, but it waits for 'finish'.
    return !stream.writableEnded && (sources ?? stream.listenerCount('finish')) > 0;
  };
}

/** Notes the streams that are made to `channel`. The result lists those with more to write. */
export function watchWritables(channel: Channel): () => Writable[] {
  const streams = new Map<Writable, () => boolean>();
  watched.set(channel, streams);
  return () => [...streams].filter(([, isBusy]) => isBusy()).map(([stream]) => stream);
}

export function writableTo(channel: ChannelGetter): Writable {
  const perform = (operation: () => void, done: (error?: Error) => void): void => {
    try {
      operation();
    } catch (error) {
      return done(error as Error);
    }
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
  watched.get(channel())?.set(stream, watch(stream));
  return stream;
}
