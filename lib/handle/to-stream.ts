/** Node streams over a handle. */
import { Readable, Writable } from 'node:stream';
import type { ChannelGetter } from './buffers/channel';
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
  return new Writable({
    decodeStrings: false,
    write(chunk: string | Buffer, encoding, done) {
      // Plain text takes the handle's encoding; hex and the like are bytes.
      const data =
        typeof chunk === 'string' && !/^utf-?8$/i.test(encoding)
          ? Buffer.from(chunk, encoding)
          : chunk;
      perform(() => channel().forWriting().put(data), done);
    },
    final: (done) => perform(() => channel().forWriting().flush(), done),
  });
}
