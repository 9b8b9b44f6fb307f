/** A table as it crosses from C++: fixed-width numeric rows, then all their text as bytes. */
export type RawTable = [numbers: ArrayBuffer, text: string];

/**
 * The addon. A negative number is an error as Node numbers them, and a string holds one byte in
 * each character. `native/sys.h` and `native/saving.h` describe the calls.
 */
export interface Binding {
  readonly openFlags: Record<string, number>;
  readonly constants: Partial<Record<string, number>>;
  readonly unsupported: number;
  getFlags(this: void, fd: number): number;
  setFlags(fd: number, flags: number): number;
  getCloexec(fd: number): number;
  setCloexec(fd: number, on: number): number;
  fstat(fd: number, out: Float64Array): number;
  cachedStat(fd: number, out: Float64Array): number;
  lock(fd: number, locking: number): number;
  peek(fd: number, position?: number): number;
  sync(fd: number, dataOnly: number): number;
  syncInBackground(fd: number, dataOnly: number): Promise<number>;
  dup(fd: number, to: number, cloexec: number, closeAtThreadEnd?: number): number;
  pipe(nonblock: number, cloexec: number, out: Float64Array, closeAtThreadEnd?: number): number;
  close(fd: number): number;
  seek(fd: number, offset: number, whence: number): number;
  poll(fd: number, forWriting: number, timeoutMs: number): number;
  pipeCapacity(fd: number): number;
  queuedBytes(fd: number): number;
  getSeals(fd: number): number;
  describeSocket(fd: number, out: Float64Array): string | number;
  describe(fd: number): RawTable | number;
  describeLink(path: string): RawTable | number;
  scan(pid: number, parts: number): RawTable | number;
  scanEach(parts: number, inode: number, ...pids: number[]): (RawTable | number)[];
  firstTable(): RawTable;
  onMainThread(): number;
  earlierAddons(): number;
  loopDescriptors(): ArrayBuffer;
  handleDescriptors(): ArrayBuffer;
  streamWritable(fd: number): number;
  pidfdGetfd(pid: number, fd: number): number;
  pidfdInode(pid: number): number;
  reportUnixSockets(inode: number): string | number;
  reportInternetSockets(family: number, protocol: number): string | number;
  exec(words: string): number;
  descriptorLimit(): number;
  setDescriptorLimit(limit: number): number;
  kcmpThreads(thread: number, otherThread: number, resource: number): number;
  kcmpFile(pid: number, fd: number, otherPid: number, otherFd: number): number;
  socketProtocol(pid: number, fd: number): string | number;
  readFile(path: string, limit: number): string | number;
  listXattrs(fd: number, path: string): string | number;
  getXattr(fd: number, path: string, name: string): string | number;
  setXattr(fd: number, name: string, value: string): number;
  removeXattr(fd: number, name: string): number;
  copyAcl(fd: number, path: string): number;
  mayDelete(path: string): number;
  linkDescriptor(fd: number, path: string): number;
  closeAtThreadEnd(fd: number, on: number): number;
  call(callee: (...args: unknown[]) => unknown, ...args: unknown[]): unknown;
  // Only Linux has these, which native/follow.h describes.
  forkAndExec(words: string, readEnd: number, writeEnd: number, newSession: number): number;
  seize(thread: number, pid: number): number;
  nextEvent(thread: number, out: Float64Array): number;
  resume(thread: number, signal: number, pid: number): number;
  listen(thread: number): number;
  setBudget(pid: number, stops: number): number;
  getBudget(pid: number): number;
  watch(pid: number, fd: number, on: number): number;
  watchNew(pid: number, on: number): number;
  detach(thread: number): number;
  takeTouches(): ArrayBuffer;
  watchAll(stamp: number): number;
  interrupt(thread: number): number;
  lastCallName(): string;
  lastCallStamp(): number;
  // And these, of native/stacks.h.
  readRegisters(thread: number, stackPointer: Float64Array): string | number;
  forkUnwinder(modules: string, stacks: string, out: number): number;
}

/**
 * What `scan` reads of each descriptor. In this process, flags and stat are always read. With
 * `accessOfStdio`, the flags of 0, 1 and 2 are only their access mode, which is quicker to read.
 * `allUnmixed` is slower than `all`, and each row is of one file however fast its number is reused.
 */
export const Parts = {
  stat: 1,
  name: 2,
  flagsAndOffset: 4,
  all: 7,
  accessOfStdio: 8,
  allUnmixed: 23,
} as const;

/** What `lock` is to do. */
export const Locking = { unlock: 0, shared: 1, exclusive: 2 } as const;
