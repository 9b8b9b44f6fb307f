import { type ChunkSource, ifReady, whenReady } from '../devices/async-input';
import { nextTick } from '../../core/scheduler';
import type { ChannelGetter } from './channel';
import { DEFAULT_BUFFER_SIZE } from './input-buffer';
import { readBytesOnce } from './unbuffered';

/**
 * The rest of a handle's input, without blocking the event loop while it has none. A caller that
 * decodes it passes `readOnce`, which leaves the start for the decoder to judge.
 */
export function channelChunks(channel: ChannelGetter, read = readBytesOnce): ChunkSource {
  const { device } = channel();
  let finished = false;
  const readIfReady = (): Buffer | null | undefined => {
    if (finished) return null;
    const input = channel().forReading().rawInput();
    const readNow = (): Buffer | null => read(channel(), DEFAULT_BUFFER_SIZE);
    const isReady = input.length > 0 || input.owesEnd || device.seekable;
    return isReady ? readNow() : ifReady(device.fd, readNow);
  };
  return {
    async next() {
      // A file is always ready, and would otherwise starve the event loop.
      await nextTick();
      return whenReady(readIfReady);
    },
    finish(unread) {
      finished = true;
      if (channel().open) channel().reader.rawInput().unshift(unread);
    },
  };
}
