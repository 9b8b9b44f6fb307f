/** From the start, the present offset, or the end. */
export type Whence = 0 | 1 | 2;

/** Where a handle's bytes come from and go to. It buffers nothing. */
export interface Device {
  /** -1 when there is none. */
  readonly fd: number;
  /** Stands in for the kernel's flag word when there is no descriptor. */
  readonly flags?: number;
  readonly seekable: boolean;
  readonly isTerminal?: boolean;
  /** Whether it is a device such as `/dev/zero`. */
  readonly mayBeEndless?: boolean;
  /** Whether a read would give something, if it is known without a descriptor. */
  readonly hasMore?: boolean;
  /** For a message: what to do instead, if it has no descriptor. */
  readonly whyNoDescriptor?: string;
  /** For a message. */
  name(): string;
  /** Returns 0 only at the end. Without `wait`, it may throw `EAGAIN`. */
  read(buffer: Uint8Array, offset: number, length: number, wait: boolean): number;
  /** May take only some. Without `wait`, it may throw `EAGAIN`. */
  write(buffer: Uint8Array, offset: number, length: number, wait: boolean): number;
  seek(offset: number, whence: Whence): number;
  truncate(length: number): void;
  sync(): void;
  close(): void;
  /** Up to `length` bytes of a file, if it can be read there. The offset stays. */
  readAt?(position: number, length: number): Buffer | undefined;
  /** A copy of all that it holds in memory. */
  contents?(): Buffer;
  /** Whether its descriptor still refers to the file that it did. */
  isIntact?(): boolean;
  /** Whether its descriptor may still be used: the same, asked only if someone else can close it. */
  isTrusted?(): boolean;
  /** Settles once all that was written has been taken. */
  drained?(): Promise<void>;
}
