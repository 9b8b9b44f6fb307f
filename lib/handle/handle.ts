import type { Readable, Writable } from 'node:stream';
import { setNonblocking } from '../core/controls';
import { wrongValue } from '../core/errors';
import type { Mode } from '../core/mode';
import { assertMode, getMode } from '../core/queries';
import { type HandleLike, type HandleState, stateMethod } from '../core/objects/resolve';
import { fstat, type Stat } from '../core/kernel/stat';
import { requireBoolean, requireInteger, requireOneOf, requireString } from '../core/validate';
import { borrow, type FdopenOptions, type OpenMode } from './borrow';
import { Channel } from './buffers/channel';
import { closeChannel, track } from './buffers/lifetime';
import { stateOfChannel } from './buffers/state';
import { readBytesOnce, writeOnce } from './buffers/unbuffered';
import type { Buffering } from './buffers/writer';
import type { Whence } from './devices/device';
import { sprintf } from './format/printf';
import { decodeWhole, openMemory, type OpenOptions, openPath, openPipe, openSpec } from './open';
import { openStandard } from './standard';
import { readableFrom, writableTo } from './to-stream';
import type { EncodingLabel } from './text/labels';
import { checkLimit, checkSeparator, type RecordSeparator, type TextOptions } from './text/options';
import { joinItems, sliceData, toBytes } from './text/write-arguments';

/** Where `seek` counts from: 0, 1 and 2 as in C and Perl, or their names. */
export type SeekOrigin = 0 | 1 | 2 | 'start' | 'current' | 'end';

function toWhence(origin: SeekOrigin): Whence {
  if (typeof origin === 'number') return requireInteger('whence', origin, 0, 2) as Whence;
  const names = ['start', 'current', 'end'] as const;
  return names.indexOf(requireOneOf('whence', origin, names)) as Whence;
}

/** As in Perl, a number will do for a boolean. */
function toSwitch(on: boolean | number): boolean {
  return Number.isFinite(on) ? on !== 0 : requireBoolean('on', on);
}

const standardHandles: (Handle | undefined)[] = [];

function standardHandle(fd: 0 | 1 | 2): Handle {
  const known = standardHandles[fd];
  return known?.opened ? known : (standardHandles[fd] = handleOn(openStandard(fd)));
}

/** @internal */
export let channelOf: (handle: Handle) => Channel;
/** @internal */
export let handleOn: (channel: Channel) => Handle;

/** @internal */
export function readableChannelOf(handle: Handle): Channel {
  assertMode(handle, { readable: true });
  return channelOf(handle);
}

/**
 * Synchronous, buffered I/O on a file, a descriptor or memory, after Perl's `FileHandle` and
 * `IO::Handle`. Failures throw, and the end of input is `null`.
 */
export class Handle {
  readonly #channel: Channel;
  #fieldSeparator = '';
  #recordSeparator = '';

  static {
    channelOf = (handle) => handle.#channel;
    handleOn = (channel) => new Handle(channel);
  }

  private constructor(channel: Channel) {
    if (!(channel instanceof Channel))
      throw wrongValue('Make a Handle with Handle.open, fdopen, pipe or memory');
    this.#channel = channel;
    // Memory has nothing to free, and its output is flushed when it is asked for.
    if (!channel.device.contents) track(this, channel);
  }

  /** Opens a file. The third argument is a new file's permissions, or options. */
  static open(
    path: string | URL | Buffer,
    mode: OpenMode = 'r',
    permissions: number | OpenOptions = {},
  ): Handle {
    return new Handle(
      openPath(path, mode, typeof permissions === 'number' ? { permissions } : permissions),
    );
  }

  /** Perl's one-argument `open`, as in `'>> app.log'`. It never runs a command. */
  static openSpec(spec: string, options: OpenOptions = {}): Handle {
    return new Handle(openSpec(spec, options));
  }

  /**
   * Borrows a descriptor, given as a handle or a name such as `'stdout'`. A stream is written
   * through itself. `mode` defaults to the real one.
   *
   * It reads a stream only if that is untouched, and has no `start` or `end`. Before each use it
   * checks that its lender is open and that the number leads to the same file, and otherwise throws
   * `EBADF`. It follows a number that `dup` points elsewhere, and always trusts 0, 1 and 2.
   * @throws `ERR_FDMODE_WRONG_MODE` if the real mode does not allow `mode`.
   */
  static fdopen(source: HandleLike | string, mode?: OpenMode, options: FdopenOptions = {}): Handle {
    const lending = source instanceof Handle && #channel in source ? source.#channel : undefined;
    return new Handle(borrow(source, mode, options, lending));
  }

  /**
   * Both ends of a new pipe.
   *
   * In a worker, an end that is left open is closed when the worker ends.
   */
  static pipe(options: TextOptions = {}): [reader: Handle, writer: Handle] {
    const [reader, writer] = openPipe(options);
    return [new Handle(reader), new Handle(writer)];
  }

  /** A file in memory that starts with a copy of `content`. See `contents`. */
  static memory(
    content: string | Uint8Array = '',
    mode: OpenMode = 'r+',
    options: TextOptions = {},
  ): Handle {
    return new Handle(openMemory(content, mode, options));
  }

  /** Descriptor 0. It leaves `process.stdin` alone. */
  static get stdin(): Handle {
    return standardHandle(0);
  }

  /** Descriptor 1, buffered by line on a terminal and fully elsewhere. */
  static get stdout(): Handle {
    return standardHandle(1);
  }

  /** Descriptor 2, unbuffered. */
  static get stderr(): Handle {
    return standardHandle(2);
  }

  /** Whether it has not been closed. */
  get opened(): boolean {
    return this.#channel.open;
  }

  /** `undefined` once it or its lender is closed, and for memory or a stream. */
  get fd(): number | undefined {
    const { isUsable, device } = this.#channel;
    return isUsable && device.fd >= 0 ? device.fd : undefined;
  }

  /** The same as `getMode(handle)`. */
  get mode(): Mode {
    return getMode(this);
  }

  /** The encoding in use, as the option names it. It is `undefined` until the bytes have shown it. */
  get encoding(): EncodingLabel | undefined {
    const { encoding, reader, settings } = this.#channel;
    // This counts the lines that were taken last.
    reader.readAhead();
    return encoding.knownFor(settings)?.label;
  }

  /** The first I/O failure since `clearerr()`. A later success does not clear it. */
  get error(): NodeJS.ErrnoException | null {
    return this.#channel.error;
  }

  /** Forgets `error`, and the end of a terminal's input. */
  clearerr(): void {
    this.#channel.reader.rawInput().forgetEnd();
    this.#channel.error = null;
  }

  /** Whether a read would find nothing. It may wait for input to find out. */
  eof(): boolean {
    const channel = this.#channel;
    return !channel.open || !channel.readable || channel.forReading().atEnd();
  }

  /** Flushes output, so that the size is right, and calls `fstat`. */
  stat(): Stat {
    this.#channel.requireOpen('fstat').writer.flush();
    return fstat(this);
  }

  /** A copy of all that a memory handle holds, open or closed: bytes, or text if told how. */
  contents(): Buffer;
  contents(encoding: EncodingLabel): string;
  contents(encoding?: EncodingLabel): Buffer | string {
    const { device, writer } = this.#channel;
    if (!device.contents) throw wrongValue('Only a handle from Handle.memory has contents()');
    writer.flush();
    const bytes = device.contents();
    return encoding === undefined ? bytes : decodeWhole(bytes, encoding);
  }

  /** Flushes and frees what it owns, even if the flush throws. A second call does nothing. */
  close(): void {
    closeChannel(this.#channel);
  }

  /** Closes it, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** The number of records read, Perl's `$.`. */
  get inputLineNumber(): number {
    return this.#channel.reader.lineNumber;
  }

  set inputLineNumber(number: number) {
    this.#channel.reader.lineNumber = requireInteger('inputLineNumber', number);
  }

  /** Perl's `$/`: a string, `''` for paragraphs, `null` for everything, or a count of characters. */
  get inputRecordSeparator(): RecordSeparator {
    return this.#channel.settings.separator;
  }

  set inputRecordSeparator(separator: RecordSeparator) {
    this.#channel.reader.rawInput();
    this.#channel.settings.separator = checkSeparator(separator);
  }

  /** The longest record that `getline` returns, in bytes. */
  get maxRecordLength(): number {
    return this.#channel.settings.limit;
  }

  set maxRecordLength(limit: number) {
    this.#channel.reader.rawInput();
    this.#channel.settings.limit = checkLimit(limit);
  }

  /**
   * The next record, with its separator unless the `chomp` option is set.
   * @throws `ERR_FDMODE_RECORD_TOO_LONG`, leaving the record unread.
   */
  getline(): string | null {
    return this.#channel.forReading().getline();
  }

  /** Another name for `getline`. */
  gets(): string | null {
    return this.getline();
  }

  /** All the records that are left. */
  getlines(): string[] {
    return [...this];
  }

  /** Yields records. Leaving the loop early does not close the handle. */
  *[Symbol.iterator](): IterableIterator<string> {
    for (let record; (record = this.#channel.forReading().getline(true)) !== null;) yield record;
  }

  /** The next character, which may be several bytes. */
  getc(): string | null {
    return this.#channel.forReading().getc();
  }

  /** Pushes a code point, text or bytes back, to be read next. A seek or a write discards them. */
  ungetc(data: number | string | Uint8Array): void {
    const text =
      typeof data === 'number'
        ? String.fromCodePoint(requireInteger('data', data, 0, 0x10ffff))
        : data;
    const reader = this.#channel.forReading();
    reader.unread(toBytes(text, reader.decoder.codec));
  }

  /**
   * Reads `length` bytes, or all that are left. Only the end of input makes it return fewer.
   * @throws `ERR_FDMODE_RECORD_TOO_LONG` beyond 2 GiB, or for all of a device, `maxRecordLength`.
   */
  read(length = Infinity): Buffer | null {
    if (length !== Infinity) requireInteger('length', length);
    return this.#channel.forReading().read(length, this.#channel.device.mayBeEndless);
  }

  /** What `print` and `say` put between items, Perl's `$,`. */
  get outputFieldSeparator(): string {
    return this.#fieldSeparator;
  }

  set outputFieldSeparator(separator: string | null) {
    this.#fieldSeparator = requireString('outputFieldSeparator', separator ?? '');
  }

  /** What `print` puts after its items, Perl's `$\`. */
  get outputRecordSeparator(): string {
    return this.#recordSeparator;
  }

  set outputRecordSeparator(separator: string | null) {
    this.#recordSeparator = requireString('outputRecordSeparator', separator ?? '');
  }

  /** Writes each item: a `Uint8Array` as its bytes, and anything else as `String(item)`. */
  print(...items: unknown[]): void {
    this.#put(items, this.#recordSeparator);
  }

  /** Like `print`, ending with a newline instead of `outputRecordSeparator`. */
  say(...items: unknown[]): void {
    this.#put(items, '\n');
  }

  /**
   * Writes with C's conversions, flags, width and precision.
   *
   * It has `%c %s %d %i %u %o %x %b %e %f %g %a`, their capitals but for `%C`, `%S` and `%I`, and
   * also `*` and `%1$s`. Integers beyond 64 bits are printed whole.
   * @throws `ERR_FDMODE_FORMAT`, writing nothing, for a bad conversion or a missing value.
   */
  printf(format: string, ...values: unknown[]): void {
    const text = sprintf(requireString('format', format), values);
    this.#channel.forWriting().put(text);
  }

  /** Writes `data`, or `length` of its characters or bytes from `offset`, with no separators. */
  write(data: string | Uint8Array, length?: number, offset?: number): void {
    const part = sliceData(data, length, offset);
    this.#channel.forWriting().put(part);
  }

  /** `print`, then `flush`. */
  printflush(...items: unknown[]): void {
    this.print(...items);
    this.flush();
  }

  /** Sends buffered output, and moves a file's real offset back over what was read ahead. */
  flush(): void {
    this.#channel.requireOpen('write').flush();
  }

  /**
   * Flushes, and settles once the stream beneath has taken all that was written, also after
   * `close`. Awaiting it now and then keeps a slow stream from filling the memory.
   */
  async drain(): Promise<void> {
    const { open, writer, device } = this.#channel;
    if (open || !writer.isEmpty) this.#channel.requireOpen('write').writer.flush();
    await device.drained?.();
  }

  /** Flushes, then waits until the data is on its device, as `fsyncSync` does. */
  sync(): void {
    this.flush();
    this.#channel.noting(() => this.#channel.device.sync());
  }

  /** Turns flushing after every write on or off, and returns the earlier setting. */
  autoflush(on: boolean | number = true): boolean {
    const { writer } = this.#channel.requireOpen('write');
    const was = writer.autoflush;
    writer.autoflush = toSwitch(on);
    if (on) writer.flush();
    return was;
  }

  /** Returns whether the descriptor is blocking, and with `on`, changes that. */
  blocking(on?: boolean | number): boolean {
    const was = !this.mode.nonblock;
    if (on !== undefined && toSwitch(on) !== was) setNonblocking(this, !on);
    return was;
  }

  /** Sets when output is flushed, and the size of both buffers. `'none'` also stops reading ahead. */
  setvbuf(buffering: Buffering, size?: number): void {
    requireOneOf('buffering', buffering, ['full', 'line', 'none']);
    if (size !== undefined) requireInteger('size', size, 1, 1 << 26);
    this.#channel.setBuffering(buffering, size);
  }

  /** Moves to a byte offset, and returns the new position. */
  seek(offset: number, whence: SeekOrigin = 0): number {
    requireInteger('offset', offset, Number.MIN_SAFE_INTEGER);
    return this.#channel.requireOpen('lseek').seek(offset, toWhence(whence));
  }

  /** The position, in bytes. A pipe, a socket or a terminal throws `ESPIPE`. */
  tell(): number {
    return this.#channel.requireOpen('lseek').tell();
  }

  /** The position, for `setpos`. */
  getpos(): number {
    return this.tell();
  }

  /** Returns to a position from `getpos`. */
  setpos(position: number): void {
    this.seek(position);
  }

  /** Cuts or extends the file to `length` bytes. The position stays. */
  truncate(length = 0): void {
    requireInteger('length', length);
    this.#channel.truncate(length);
  }

  /** One read of at most `length` bytes, with no reading ahead. It can throw `EAGAIN`. */
  sysread(length: number): Buffer | null {
    return readBytesOnce(this.#channel, requireInteger('length', length));
  }

  /** Flushes, writes without the buffer, and returns the bytes taken. It can throw `EAGAIN`. */
  syswrite(data: string | Uint8Array, length?: number, offset?: number): number {
    return writeOnce(this.#channel, sliceData(data, length, offset));
  }

  /** The same as `seek`, since the buffers never disagree with the real offset. */
  sysseek(offset: number, whence: SeekOrigin = 0): number {
    return this.seek(offset, whence);
  }

  /** The rest of the input as a stream of bytes. Its end does not close the handle. */
  toReadable(): Readable {
    this.#channel.forReading();
    return readableFrom(() => this.#channel);
  }

  /** A stream that writes to the handle. Its end flushes the handle and does not close it. */
  toWritable(): Writable {
    this.#channel.forWriting();
    return writableTo(() => this.#channel);
  }

  /** @internal */
  [stateMethod](): HandleState {
    return stateOfChannel(this.#channel);
  }

  #put(items: unknown[], ending: string): void {
    const channel = this.#channel;
    const first = items[0];
    if (items.length === 1 && typeof first === 'string')
      return channel.forWriting().put(first + ending);
    // First, so that a handle which cannot write runs no item's toString.
    channel.forWriting();
    const data = joinItems(items, this.#fieldSeparator, ending, (text) =>
      channel.forWriting().codecFor(text),
    );
    // Again, since an item's toString may have used the handle.
    const writer = channel.forWriting();
    if (typeof first === 'string') writer.putBomBefore(first);
    writer.put(data);
  }
}
