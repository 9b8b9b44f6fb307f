/** Devices are known by number, since a path can be a bind mount or missing. */
import type { Kind } from './stat';

interface DeviceFile {
  kind: Kind;
  rdev?: string;
}

const LINUX_NULL = `${1 * 2 ** 8 + 3}`;
const MACOS_NULL = `${3 * 2 ** 24 + 2}`;
const LINUX_URANDOM = `${1 * 2 ** 8 + 9}`;
const LINUX_TUN = `${10 * 2 ** 8 + 200}`;
const LINUX_PTMX = `${5 * 2 ** 8 + 2}`;

export function isNullDevice(
  { kind, rdev }: DeviceFile,
  platform: string = process.platform,
): boolean {
  return kind === 'char-device' && rdev === (platform === 'darwin' ? MACOS_NULL : LINUX_NULL);
}

export function isRandomDevice(
  { kind, rdev }: DeviceFile,
  platform: string = process.platform,
): boolean {
  return platform === 'linux' && kind === 'char-device' && rdev === LINUX_URANDOM;
}

/** On Linux every master is /dev/ptmx. macOS has no fixed number for them. */
export function isPtyMaster(
  { kind, rdev }: DeviceFile,
  platform: string = process.platform,
): boolean {
  return platform === 'linux' && kind === 'tty' && rdev === LINUX_PTMX;
}

/** /dev/net/tun, through which every tun and tap interface is opened. */
export function isTunDevice({ kind, rdev }: DeviceFile): boolean {
  return process.platform === 'linux' && kind === 'char-device' && rdev === LINUX_TUN;
}

/** Linux's `makedev`, in decimal as a descriptor's `dev` is. */
export function deviceNumber(major: number, minor: number): string {
  const low = (major & 0xfff) * 2 ** 8 + (minor & 0xff);
  return `${(minor >>> 8) * 2 ** 20 + low}`;
}

/** The reverse of `deviceNumber`. */
export function splitDevice(device: string): [major: number, minor: number] {
  const number = Number(device);
  return [(number >>> 8) & 0xfff, (number >>> 20) * 2 ** 8 + (number & 0xff)];
}
