import { closedState, type HandleState } from '../../core/objects/state';
import type { Channel } from './channel';

/** What a `Handle` tells the core of itself. */
export function stateOfChannel(channel: Channel): HandleState {
  if (!channel.isUsable) return closedState();
  const { readable, writable, device, reader } = channel;
  const buffered = reader.holdsInput || device.hasMore === true;
  return {
    open: true,
    fd: device.fd,
    readable,
    writable,
    flags: device.flags ?? 0,
    whyNoDescriptor: device.whyNoDescriptor,
    buffered,
    ended: !buffered && (device.hasMore === false || reader.owesEnd),
    flush: () => channel.requireOpen('write').flush(),
  };
}
