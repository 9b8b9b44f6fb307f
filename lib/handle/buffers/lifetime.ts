/**
 * Knows the open channels, and flushes those that were never closed: when the descriptor's owner
 * closes it, when the handle is collected, and at exit.
 */
import { binding } from '../../core/addon/binding';
import { codeOf } from '../../core/errors';
import { onRedirect, writeText } from '../../core/kernel/io';
import { isExiting } from '../../core/objects/node-internals';
import { fstat } from '../../core/kernel/stat';
import { printable } from '../../core/escape';
import { DescriptorDevice } from '../devices/descriptor';
import { discardReplacements } from '../files/replacement';
import { isEarlyClosing, StreamDevice } from '../streams/stream-device';
import type { Channel } from './channel';

/** By descriptor. Those over streams are under -1. */
const unclosed = new Map<number, Set<Channel>>();

/** What to do for each object that may be collected, by its key. */
const cleanups = new Map<object, () => void>();

const collected = new FinalizationRegistry<object>((key) => {
  const cleanup = cleanups.get(key);
  cleanups.delete(key);
  cleanup?.();
});

/**
 * Calls `cleanup(key)` once `target` is collected, unless `cancelCleanup(key)` or the exit comes
 * first. Neither `key` nor the scope of `cleanup` may refer to `target`.
 */
export function whenCollected<Key extends object>(
  target: object,
  key: Key,
  cleanup: (key: Key) => void,
): void {
  if (isExiting()) return;
  cleanups.set(key, cleanup.bind(undefined, key));
  collected.register(target, key, key);
}

export function cancelCleanup(key: object): void {
  if (cleanups.delete(key)) collected.unregister(key);
}

export function* openChannels(): Generator<Channel> {
  for (const channels of unclosed.values()) yield* channels;
}

/** The channels that use the file which `fd` now refers to. */
function usersOf(fd: number): [Channel, DescriptorDevice][] {
  const users: [Channel, DescriptorDevice][] = [];
  for (const channel of unclosed.get(fd) ?? []) {
    const { device } = channel;
    if (device instanceof DescriptorDevice && device.isIntact()) users.push([channel, device]);
  }
  return users;
}

/** What cannot be sent stays queued, and its own handle reports that. */
function tryFlush(buffers: { flush(): void }): void {
  try {
    buffers.flush();
  } catch {
    // See above.
  }
}

/** When a worker ends, Node closes only what `fs` opened. */
function closeAtThreadEnd({ device }: Channel, on: boolean): void {
  if (device instanceof DescriptorDevice && device.options.closer === 'addon')
    binding.closeAtThreadEnd(device.fd, +on);
}

export function track(handle: object, channel: Channel): void {
  const { fd } = channel.device;
  if (isExiting()) channel.writer.autoflush = true;
  unclosed.set(fd, (unclosed.get(fd) ?? new Set<Channel>()).add(channel));
  whenCollected(handle, channel, closeDropped);
}

function untrack(channel: Channel): void {
  const { fd } = channel.device;
  const channels = unclosed.get(fd);
  if (!channels?.delete(channel)) return;
  if (channels.size === 0) unclosed.delete(fd);
  cancelCleanup(channel);
}

/** Sends the output of those that borrow from `owner`, and ends their loans. */
function recallLoans(owner: Channel): void {
  for (const [borrower, device] of usersOf(owner.device.fd)) {
    tryFlush(owner.writer);
    tryFlush(borrower.writer);
    if (!borrower.writer.isEmpty) owner.error ??= borrower.error;
    device.revoke();
  }
}

export function closeChannel(channel: Channel): void {
  const { device } = channel;
  untrack(channel);
  if (device instanceof DescriptorDevice && !device.isBorrowed && channel.isUsable)
    recallLoans(channel);
  channel.close();
}

function readerHasLeft(error: unknown): boolean {
  return ['EPIPE', 'ECONNRESET'].includes(codeOf(error)!) && !isEarlyClosing(error);
}

/** Returns why output was lost, if it was. A reader that has left is not worth a word. */
function rescue(channel: Channel, finish: () => void): string | undefined {
  const { device, writer } = channel;
  const subject = device.fd < 0 ? 'a stream' : `descriptor ${device.fd}`;
  try {
    // The number may be another file's by now, which must be neither written nor closed.
    if (device.isIntact?.() ?? true) finish();
    else if (!writer.isEmpty)
      return `Output to ${subject} was lost: it was closed before its Handle was flushed`;
  } catch (error) {
    if (!readerHasLeft(error))
      return printable(`Output to ${subject} was lost: ${(error as Error).message}`);
  }
  return undefined;
}

function closeDropped(channel: Channel): void {
  untrack(channel);
  // Moving a borrowed descriptor's offset at some unknown moment would be worse than not to.
  channel.reader.rawInput().clear();
  const loss = rescue(channel, () => closeChannel(channel));
  if (channel.open) closeAtThreadEnd(channel, false);
  if (loss) process.emitWarning(loss, { code: 'FDMODE_OUTPUT_LOST' });
}

function flushAtExit(channel: Channel): void {
  const { device, writer } = channel;
  // Later listeners may still print.
  writer.autoflush = true;
  const loss = rescue(channel, () => {
    writer.flush();
    if (device instanceof StreamDevice) device.requireDelivery();
  });
  if (!loss) return;
  process.exitCode ||= 1;
  try {
    writeText(2, `fdmode: ${loss}\n`);
  } catch {
    // The exit code still tells.
  }
}

function flushToStreams(): void {
  const channels = [...(unclosed.get(-1) ?? [])];
  // Twice, since one's stream may write to another. A retry could keep the loop alive for ever.
  for (const channel of [...channels, ...channels]) if (!channel.error) tryFlush(channel.writer);
}

// A stream needs the event loop to send anything, and by 'exit' that has stopped.
process.on('beforeExit', flushToStreams);

process.on('exit', () => {
  for (const channel of openChannels()) if (channel.writable) flushAtExit(channel);
  discardReplacements();
  // Before 20.12, Node never ends if a collection finds one of these once JavaScript has stopped.
  for (const key of cleanups.keys()) cancelCleanup(key);
});

// A number that dup() points at another file, as when a log is rotated, has not been lost.
onRedirect((fd) => {
  const users = usersOf(fd);
  // A full disk must not stand in the way: what the old file refuses goes to the new one.
  for (const [channel] of users) tryFlush(channel);
  flushToStreams();
  return () => {
    for (const [channel, device] of users) {
      device.stat = fstat(fd);
      closeAtThreadEnd(channel, true);
    }
  };
});
