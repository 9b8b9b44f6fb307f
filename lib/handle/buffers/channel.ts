import { codeOf, fdmodeError, namedError } from '../../core/errors';
import { allowsReading, allowsWriting, modeOf } from '../../core/mode';
import type { Device, Whence } from '../devices/device';
import { InputBuffer } from './input-buffer';
import type { TextSettings } from '../text/options';
import type { InputDetails } from '../text/decoder';
import { SourceEncoding } from '../text/source-encoding';
import { Reader } from './reader';
import { checkRewrite, readAsUtf8, warnOfRecoding } from './rewriting';
import { type Buffering, BOM, Writer } from './writer';

/**
 * A device with its two buffers, kept to one position. It is all of a `Handle` but the methods,
 * and outlives one that is collected, until its output is flushed.
 */
export class Channel {
  readonly readable: boolean;
  readonly writable: boolean;
  readonly origin: InputDetails;
  readonly reader: Reader;
  readonly writer: Writer;
  open = true;
  error: Error | null = null;
  /** Runs before each read from the device. */
  beforeRead: (() => void) | undefined;
  /** Whether it has emptied its file, so that refusing a character would lose the old text. */
  hasTruncated = false;

  /** The buffer that was used last, and so may be used again with no checks. */
  private turn: 'reading' | 'writing' | undefined;
  /** Whether offset 0 is the start of the source. The rest of a stream may be all that it has. */
  private readonly holdsStart: boolean;
  /** Whether it rewrites a file that had a BOM. */
  private readonly inheritsBom: boolean;

  constructor(
    readonly device: Device,
    private readonly flags: number,
    readonly settings: TextSettings,
    readonly encoding = new SourceEncoding(),
  ) {
    this.readable = allowsReading(flags);
    this.writable = allowsWriting(flags);
    const read: Device['read'] = (...args) => {
      this.beforeRead?.();
      return this.noting(() => device.read(...args));
    };
    this.holdsStart = device.fd >= 0 || encoding.atStart;
    this.inheritsBom = this.writable && encoding.needsBom(settings);
    encoding.atStart =
      this.holdsStart && (device.seekable ? device.seek(0, 1) === 0 : encoding.atStart);
    this.origin = {
      encoding,
      name: () => device.name(),
      readAt: (...args) => (this.holdsStart ? device.readAt?.(...args) : undefined),
    };
    this.reader = new Reader(new InputBuffer(read, device.isTerminal), settings, this.origin);
    this.writer = new Writer((...args) => this.noting(() => device.write(...args)));
    if (device.isTerminal) this.writer.buffering = 'line';
  }

  /** Whether it is open, and so is whatever lent it its descriptor. */
  get isUsable(): boolean {
    return this.open && this.isTrusted;
  }

  private get isTrusted(): boolean {
    return this.device.isTrusted?.() ?? true;
  }

  /** Runs I/O, and remembers its failure in `error`. */
  noting<T>(operation: () => T): T {
    try {
      return operation();
    } catch (error) {
      const harmless = codeOf(error) === 'EAGAIN' || codeOf(error) === 'ERR_FDMODE_CANNOT_SYNC';
      if (!harmless) this.error ??= error as Error;
      throw error;
    }
  }

  requireOpen(syscall: string): this {
    if (this.open) return this;
    throw namedError('EBADF', syscall, {}, 'the handle is closed');
  }

  forReading(): Reader {
    if (this.turn === 'reading') return this.reader;
    this.requireAccess(this.readable, 'read', 'readable');
    // On a socket too: the peer may be waiting for the request.
    this.writer.flush();
    this.turn = 'reading';
    return this.reader;
  }

  forWriting(): Writer {
    if (this.turn === 'writing') return this.writer;
    this.requireAccess(this.writable, 'write', 'writable');
    this.giveBackReadAhead();
    this.matchEncoding();
    this.turn = 'writing';
    return this.writer;
  }

  /** Changes the settings for what is read and written from now on. */
  configure(changes: Partial<TextSettings>): void {
    this.reader.rawInput();
    this.encoding.ask(Object.assign(this.settings, changes));
    this.turn = undefined;
  }

  /** Makes the device's own offset and contents those that the handle's user sees. */
  flush(): void {
    this.writer.flush();
    this.giveBackReadAhead();
  }

  tell(): number {
    // Appended output lands wherever the end is by then.
    if (modeOf(this.flags).append) this.writer.flush();
    return Math.max(
      0,
      this.device.seek(0, 1) + this.writer.queuedBytes() - this.reader.readAhead(),
    );
  }

  seek(offset: number, whence: Whence): number {
    this.flush();
    const position = this.device.seek(offset, whence);
    this.reader.rawInput().clear();
    this.encoding.atStart = this.holdsStart && position === 0;
    this.turn = undefined;
    return position;
  }

  truncate(length: number): void {
    const { encoding, settings } = this;
    this.forWriting().flush();
    const isRewrite = length === 0 && encoding.sampled && encoding.guessesFor(settings);
    const warnIfRecoded = isRewrite ? checkRewrite(this.origin, settings) : undefined;
    this.noting(() => this.device.truncate(length));
    warnIfRecoded?.();
    this.hasTruncated ||= length === 0;
    // The next write may now be the first in the file.
    this.turn = undefined;
  }

  setBuffering(buffering: Buffering, size = this.writer.size): void {
    const { reader, writer } = this.requireOpen('write');
    writer.flush();
    writer.buffering = buffering;
    writer.size = size;
    reader.rawInput().chunkSize = buffering === 'none' ? 1 : size;
  }

  /** Frees the device even if the flush fails, and then throws the first failure. */
  close(): void {
    if (!this.open) return;
    this.open = false;
    this.turn = undefined;
    const failures: unknown[] = [];
    for (const step of [() => this.flush(), () => this.keepBom(), () => this.device.close()]) {
      try {
        this.noting(step);
      } catch (error) {
        failures.push(error);
      }
    }
    this.reader.rawInput().clear();
    if (failures.length > 0) throw failures[0];
  }

  /** Text is written in the encoding that its source has, and a file is begun with its BOM. */
  private matchEncoding(): void {
    const { device, writer, encoding } = this;
    writer.codec = this.reader.decoder.beginWriting();
    if (!device.seekable) return;
    const mayRecode = this.hasTruncated && encoding.isWeighing(this.settings);
    writer.recode = mayRecode ? () => this.recodeAsUtf8() : undefined;
    encoding.atStart = false;
    if (!encoding.needsBom(this.settings) || !writer.isEmpty) return;
    writer.owesBom = device.seek(0, modeOf(this.flags).append ? 2 : 1) === 0;
  }

  /** Turns what has been written from Windows-1252 into UTF-8, unless it cannot be read back. */
  private recodeAsUtf8(): void {
    const { device, writer, origin } = this;
    writer.flush();
    const position = device.seek(0, 1);
    const size = device.seek(0, 2);
    device.seek(position, 0);
    const before = readAsUtf8(origin.readAt, 0, Math.min(position, size));
    const after = readAsUtf8(origin.readAt, position, size);
    if (!before || !after) return;

    // Otherwise the new bytes cover the old ones, since they are at least as many.
    if (modeOf(this.flags).append) device.truncate(0);
    device.seek(0, 0);
    this.encoding.settleOnUtf8();
    writer.codec = this.encoding.codecFor(this.settings);
    warnOfRecoding(origin.name(), writer.codec, 'Windows-1252 lacks a character of its new text');
    writer.put(Buffer.concat([before, after]));
    writer.flush();
    device.seek(before.length + Math.max(0, position - size), 0);
  }

  /** A file that is saved empty keeps its BOM too, or the next save would not know its encoding. */
  private keepBom(): void {
    if (!this.inheritsBom || !this.writer.isEmpty || this.device.seek(0, 2) > 0) return;
    this.matchEncoding();
    this.writer.put(BOM);
    this.writer.flush();
  }

  private giveBackReadAhead(): void {
    const { device, reader } = this;
    const ahead = device.seekable ? reader.readAhead() : 0;
    if (ahead === 0 || !this.isTrusted) return;
    // ungetc() can push back more than was ever read.
    device.seek(Math.max(0, device.seek(0, 1) - ahead), 0);
    reader.rawInput().clear();
  }

  private requireAccess(allowed: boolean, syscall: string, need: string): void {
    this.requireOpen(syscall);
    if (allowed) return;
    const mode = modeOf(this.flags);
    throw fdmodeError(
      'ERR_FDMODE_WRONG_MODE',
      `The handle is ${String(mode)}, but must be ${need} to ${syscall}. Open it with a mode such as 'r+'`,
      { fd: this.device.fd < 0 ? undefined : this.device.fd, mode, syscall },
    );
  }
}

/** Reaches a channel through its `Handle`, and so keeps that from being collected and closed. */
export type ChannelGetter = () => Channel;
