import loadAddon = require('node-gyp-build');

/** A table as it crosses from C++: fixed-width numeric rows, then all their text as bytes. */
export type RawTable = [numbers: ArrayBuffer, text: string];

/**
 * The addon. A negative number is an error as Node numbers them, and a string holds one byte in
 * each character. `native/sys.h` describes each call.
 */
interface Binding {
  readonly openFlags: Record<string, number>;
  readonly constants: Partial<Record<string, number>>;
  readonly unsupported: number;
  getFlags(this: void, fd: number): number;
  setFlags(fd: number, flags: number): number;
  getCloexec(fd: number): number;
  setCloexec(fd: number, on: number): number;
  fstat(fd: number, out: Float64Array): number;
  sync(fd: number, dataOnly: number): number;
  syncInBackground(fd: number, dataOnly: number): Promise<number>;
  dup(fd: number, to: number, cloexec: number): number;
  pipe(nonblock: number, cloexec: number, out: Float64Array): number;
  close(fd: number): number;
  seek(fd: number, offset: number, whence: number): number;
  poll(fd: number, forWriting: number, timeoutMs: number): number;
  pipeCapacity(fd: number): number;
  queuedBytes(fd: number): number;
  getSeals(fd: number): number;
  describeSocket(fd: number, out: Float64Array): string | number;
  describe(fd: number): RawTable | number;
  scan(pid: number, details: number): RawTable | number;
  firstTable(): RawTable;
  eventLoop(out: Float64Array): void;
  descriptorLimit(): number;
  compareDescriptions(pid: number, fd: number, otherPid: number, otherFd: number): number;
  socketProtocol(pid: number, fd: number): string | number;
  readFile(path: string, limit: number): string | number;
}

/** The bits of a `poll` result. */
export const Readiness = { ready: 1, hungUp: 2, failed: 4, peerClosed: 8 } as const;

function load(): Binding {
  try {
    const addon = loadAddon(`${__dirname}/../..`) as Binding;
    // From inside a bundle, that directory may hold another package's binary.
    if (!('firstTable' in addon)) throw new Error('The binary that was found is not its own.');
    return addon;
  } catch (cause) {
    const reason = String(cause instanceof Error ? cause.message : cause).split('\n')[0];
    const message =
      `fdmode has no working binary for ${process.platform}-${process.arch}. ${reason}\n` +
      'Build one with "npm rebuild fdmode --ignore-scripts=false", which needs Python and a ' +
      'C++17 compiler. If this program is bundled, mark fdmode as external instead.';
    throw Object.assign(new Error(message, { cause }), { code: 'ERR_FDMODE_NO_BINARY' });
  }
}

export const binding: Binding = load();
