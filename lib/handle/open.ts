/** Channels on what is opened here: paths, pipes and memory. */
import fs = require('node:fs');
import { isUint8Array } from 'node:util/types';
import { dupForThread, pipeForThread } from '../core/controls';
import { describeValue, wrongType, wrongValue } from '../core/errors';
import { quote } from '../core/escape';
import { allowsReading, allowsWriting, constants } from '../core/mode';
import { parseMode } from '../core/parse-mode';
import { toPath } from '../core/path';
import { isAppend, isHandle, isReadable, isWritable } from '../core/queries';
import { fstat } from '../core/kernel/stat';
import { descriptorNamedBy } from '../core/symlinks';
import { requireInteger, requireOptions, requireString } from '../core/validate';
import { borrow, namedDescriptor, type OpenMode } from './borrow';
import { Channel } from './buffers/channel';
import { checkRewrite } from './buffers/rewriting';
import { requireNoReader } from './files/open-readers';
import { DescriptorDevice } from './devices/descriptor';
import type { Device } from './devices/device';
import { MemoryDevice } from './devices/memory';
import { lookingAt } from './devices/read-at';
import { overtakeAt } from './files/save-order';
import { encode, requireEncoder, UTF8 } from './text/codec';
import { codecNamed, type EncodingLabel } from './text/labels';
import {
  checkTextOptions,
  TEXT_OPTIONS,
  type TextOptions,
  type TextSettings,
} from './text/options';
import { SourceEncoding } from './text/source-encoding';

/** Options of `Handle.open` and `Handle.openSpec`. */
export interface OpenOptions extends TextOptions {
  /** For a new file, before the umask. Defaults to `0o666`. */
  permissions?: number | undefined;
}

const { O_APPEND, O_EXCL, O_RDONLY, O_TRUNC, O_WRONLY } = constants;

export function checkPermissions(permissions: unknown = 0o666): number {
  return requireInteger('permissions', permissions, 0, 0o7777);
}

/** Like Perl, starts at the end in append mode, for reading too. */
function startChannel(
  device: Device,
  flags: number,
  settings: TextSettings,
  encoding?: SourceEncoding,
): Channel {
  if (flags & O_APPEND && device.seekable) device.seek(0, 2);
  return new Channel(device, flags, settings, encoding);
}

/**
 * The descriptor to use in place of a path that names it. Linux would open its file afresh, which
 * truncates a log, starts again at the beginning, and fails on a socket.
 */
export function descriptorFor(path: string | Buffer, flags: number): number | undefined {
  const fd = flags & O_EXCL ? undefined : descriptorNamedBy(path);
  if (fd === undefined || !isHandle(fd)) return undefined;
  if (allowsReading(flags) && !isReadable(fd)) return undefined;
  if (allowsWriting(flags) && !isWritable(fd)) return undefined;
  // Other numbers are named just so as to open the file afresh, unless that can do no good.
  const appends = allowsWriting(flags) && isAppend(fd);
  return fd <= 2 || appends || fstat(fd).kind === 'socket' ? fd : undefined;
}

export function openDevice(
  path: string | Buffer,
  flags: number,
  permissions?: number,
): DescriptorDevice {
  const shared = descriptorFor(path, flags);
  if (shared !== undefined) return new DescriptorDevice(shared, { lender: shared, path });
  if (flags & O_TRUNC) requireNoReader(path);
  const fd = fs.openSync(path, flags, permissions);
  const device = new DescriptorDevice(fd, { closer: 'fs', path });
  if (flags & O_TRUNC) overtakeAt(path);
  return device;
}

function requireWritableEncoding({ asked }: TextSettings): void {
  if (typeof asked === 'object') requireEncoder(asked);
}

interface Rewrite {
  encoding: SourceEncoding;
  /** To be called once the old content is gone. */
  warnIfRecoded: () => void;
}

/**
 * For a file that is about to be truncated or replaced. `'auto'` keeps the encoding that it has.
 * @throws `ERR_FDMODE_ENCODING` if that could garble it.
 */
export function planRewrite(path: string | Buffer, settings: TextSettings): Rewrite {
  requireWritableEncoding(settings);
  const encoding = new SourceEncoding();
  encoding.ask(settings);
  if (settings.asked !== 'auto') {
    encoding.decideForWriting(() => undefined, settings, true);
    return { encoding, warnIfRecoded: () => {} };
  }
  return lookingAt(path, (readAt) => {
    encoding.decideForWriting(readAt, settings, true);
    const name = (): string => quote(path.toString());
    return { encoding, warnIfRecoded: checkRewrite({ encoding, readAt, name }, settings) };
  });
}

export function openPath(
  path: string | URL | Buffer,
  mode: OpenMode,
  options: OpenOptions,
): Channel {
  const name = Buffer.isBuffer(path) ? path : toPath('path', path);
  const flags = parseMode(mode);
  const { permissions } = requireOptions(options, [...TEXT_OPTIONS, 'permissions']);
  const settings = checkTextOptions(options);
  if (!allowsReading(flags)) requireWritableEncoding(settings);
  const truncates = flags & O_TRUNC && descriptorFor(name, flags) === undefined;
  const rewrite = truncates ? planRewrite(name, settings) : undefined;
  const device = openDevice(name, flags, checkPermissions(permissions));
  rewrite?.warnIfRecoded();
  const channel = startChannel(device, flags, settings, rewrite?.encoding);
  channel.hasTruncated = rewrite !== undefined;
  return channel;
}

export function openPipe(options: TextOptions): [reader: Channel, writer: Channel] {
  const settings = checkTextOptions(requireOptions(options, TEXT_OPTIONS));
  const { read, write } = pipeForThread();
  return [
    new Channel(new DescriptorDevice(read, { closer: 'addon' }), O_RDONLY, settings),
    new Channel(new DescriptorDevice(write, { closer: 'addon' }), O_WRONLY, { ...settings }),
  ];
}

export function openMemory(
  content: string | Uint8Array,
  mode: OpenMode,
  options: TextOptions,
): Channel {
  const flags = parseMode(mode);
  const settings = checkTextOptions(requireOptions(options, TEXT_OPTIONS));
  if (typeof content !== 'string' && !isUint8Array(content)) {
    throw wrongType('content', 'a string or a Uint8Array', content);
  }
  const kept = flags & O_TRUNC ? '' : content;
  if (!allowsReading(flags)) requireWritableEncoding(settings);
  const codec = typeof settings.asked === 'object' ? settings.asked : UTF8;
  const bytes = Buffer.from(typeof kept === 'string' ? encode(codec, kept) : kept);
  return startChannel(new MemoryDevice(bytes, flags & O_APPEND), flags, settings);
}

export function decodeWhole(bytes: Buffer, encoding: EncodingLabel): string {
  const codec = codecNamed(encoding);
  if (codec !== 'auto') return codec.decode(bytes, 0, bytes.length);
  // Only a reader works the encoding out.
  const options = { encoding, inputRecordSeparator: null, maxRecordLength: Infinity };
  return openMemory(bytes, 'r', options).forReading().getline()!;
}

/** A mode, then `&` for a duplicate or `&=` for the same descriptor, then a name. */
const SPEC = /^(?<given>\+?(?:<|>>?))?(?<sharing>(?<=.)&=?)?(?<rest>.*)$/s;

/** Perl's one-argument form: `'< file'`, `'>> file'`, `'-'`, `'>-'`, `'>&STDERR'`, `'<&=3'`. */
export function openSpec(spec: string, options: OpenOptions): Channel {
  const { given, sharing, rest } = SPEC.exec(requireString('spec', spec).trim())!.groups!;
  const mode = given ?? '<';
  const name = rest!.trim();
  if (!given && (name.startsWith('|') || name.endsWith('|'))) {
    throw wrongValue(
      `${describeValue(spec)} would run a command in Perl, which openSpec never does. Use child_process, or Handle.open for a file of that name`,
    );
  }
  if (!sharing && name !== '-') return openPath(name, mode, options);
  if (!sharing) return borrow(mode.includes('<') ? 0 : 1, mode, options);

  const fd = namedDescriptor(name);
  const borrowed = borrow(fd, mode, options);
  if (sharing === '&=') return borrowed;
  const duplicate = new DescriptorDevice(dupForThread(fd), { closer: 'addon' });
  return new Channel(duplicate, parseMode(mode), borrowed.settings);
}
