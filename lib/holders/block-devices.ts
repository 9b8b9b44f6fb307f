/** How to recognise the uses of a block device: its file system, its mounts, and what is built on it. */
import type { Row } from '../core/addon/rows';
import { Parts } from '../core/addon/types';
import { printableName } from '../core/escape';
import { deviceNumber, splitDevice } from '../core/kernel/devices';
import { readEntries, readSystemFile } from '../core/kernel/system-files';
import { deviceInMaps } from '../core/procfs/maps';
import { type Mount, readMounts } from '../core/procfs/mountinfo';
import type { Pid } from '../core/procfs/read';
import { mountAt } from '../process/table/mounts';
import { kernelUses } from './kernel-uses';
import { inOtherMountNamespaces, namespaceText } from './namespaces';
import { tryLocate } from './subtree';
import { either, type QueryMatcher } from './query-matchers';
import { socketMatcher } from './socket-files';
import type { Other } from './types';

/** The devices whose directories in /sys are entries of this one. */
function devicesIn(directory: string): string[] {
  return readEntries(directory).flatMap((name) => {
    const [, major, minor] = /^(\d+):(\d+)/.exec(readSystemFile(`${directory}/${name}/dev`)) ?? [];
    // These two links lead up to what it is a part of.
    const isPart = minor && name !== 'device' && name !== 'bdi';
    return isPart ? [deviceNumber(Number(major), Number(minor))] : [];
  });
}

/** The device, its partitions, the volumes made of them, and the other members of their btrfs. */
function withDependents(device: string): Set<string> {
  const btrfs = readEntries('/sys/fs/btrfs').map((id) => devicesIn(`/sys/fs/btrfs/${id}/devices`));
  const devices = new Set([device]);
  for (const one of devices) {
    const directory = `/sys/dev/block/${splitDevice(one).join(':')}`;
    const members = btrfs.find((group) => group.includes(one)) ?? [];
    const parts = [...devicesIn(directory), ...devicesIn(`${directory}/holders`)];
    for (const other of [...parts, ...members]) devices.add(other);
  }
  return devices;
}

export function mountOther({ point, type }: Mount, seenThrough: Pid = 0): Other {
  const target = `${printableName(point)} (${printableName(type)})${namespaceText(seenThrough)}`;
  return { kind: 'mount', target };
}

export function blockDeviceMatcher({ rdev }: Row): QueryMatcher {
  const devices = withDependents(rdev);
  const isDevice = (row: Row | undefined): boolean =>
    row?.kind === 'block-device' && devices.has(row.rdev);
  const namesDevice = (name: string): boolean =>
    name.startsWith('/dev/') && isDevice(tryLocate(name));

  // A file system may give itself another number, as btrfs does.
  const fileSystems = new Set(devices);
  const mountIds = new Set<number>();
  const mounts: Other[] = [];
  for (const pid of [0, ...inOtherMountNamespaces()]) {
    for (const mount of readMounts(pid).values()) {
      if (!fileSystems.has(mount.device) && !namesDevice(mount.source)) continue;
      fileSystems.add(mount.device);
      mountIds.add(mount.id);
      mounts.push(mountOther(mount, pid));
    }
  }

  const ownMounts = [...readMounts(0).values()];
  const isMounted = (name: string): boolean => mountIds.has(mountAt(name, ownMounts)?.id ?? -1);
  const files: QueryMatcher = {
    parts: Parts.stat,
    is: (row) => mountIds.has(row.mount) || fileSystems.has(row.dev) || isDevice(row),
    links: ['cwd', 'root', 'exe'],
    mapped: { clues: [...fileSystems].map(deviceInMaps), is: ({ dev }) => fileSystems.has(dev) },
    others: () => [...mounts, ...kernelUses(({ name }) => namesDevice(name) || isMounted(name))],
    caveats: () => [
      'If the device is still busy, the cause cannot be seen: a volume that is built on it, a ' +
        'lazy unmount, or a mount in a namespace with no process that can be read',
    ],
  };
  return either(
    files,
    socketMatcher(({ file }) => fileSystems.has(file?.device ?? '')),
  );
}
