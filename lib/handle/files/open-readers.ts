/** Knows which files are being read, so that none is truncated under its reader. */
import { wrongValue } from '../../core/errors';
import { quote } from '../../core/escape';
import { comparableStat } from '../../core/kernel/identity';
import { DescriptorDevice } from '../devices/descriptor';
import type { Channel } from '../buffers/channel';
import { openChannels } from '../buffers/lifetime';

/** A read of a whole file that is under way, or is yet to begin. */
export interface OpenReader {
  /** Its path, or its descriptor. */
  file(): string | Buffer | number | undefined;
  /** Whether it opened the file, and so must close it. */
  ownsFile?(): boolean;
  /** Whether it has more to take from a file of this size. */
  wantsMore(size: number): boolean;
}

/** Those of `withInput` and `readLines`. */
export const openReaders = new Set<OpenReader>();

export function openReaderOf(channel: Channel): OpenReader {
  const { device, reader } = channel;
  return {
    file: () => (channel.open && device.isIntact?.() ? device.fd : undefined),
    wantsMore: (size) => reader.holdsInput || device.seek(0, 1) < size,
  };
}

function readOnlyChannelsOn(ino: bigint): Channel[] {
  const isOn = ({ device }: Channel): boolean =>
    device instanceof DescriptorDevice && device.stat.ino === `${ino}`;
  return [...openChannels()].filter((channel) => !channel.writable && isOn(channel));
}

/**
 * Refuses to truncate a file that `withInput` or `readLines` has not read to its end, and with
 * `orHandle`, one that a read-only `Handle` has not.
 */
export function requireNoReader(path: string | Buffer, { orHandle = false } = {}): void {
  if (openReaders.size === 0 && !orHandle) return;
  const target = comparableStat(path);
  if (!target?.isFile() || target.size === 0n) return;
  const handles = orHandle ? readOnlyChannelsOn(target.ino).map(openReaderOf) : [];
  for (const openReader of [...openReaders, ...handles]) {
    const file = openReader.file();
    const source = file === undefined ? undefined : comparableStat(file);
    if (source?.ino !== target.ino || source.dev !== target.dev) continue;
    if (!openReader.wantsMore(Number(target.size))) continue;
    throw wrongValue(
      `${quote(path.toString())} is still being read, and writing it would destroy the rest. ` +
        'Use withOutput with atomic: true, or finish reading or close the reader first',
    );
  }
}
