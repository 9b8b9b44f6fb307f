import { type ChunkSource, seemsReady, whenReady } from '../devices/async-input';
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
    const ready = input.length > 0 || input.owesEnd || device.seekable || seemsReady(device.fd);
    return ready ? read(channel(), DEFAULT_BUFFER_SIZE) : undefined;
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
