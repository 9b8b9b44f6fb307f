/** Copies the stack of a stopped thread. That is far quicker than unwinding it, and few leak. */
import { binding } from '../../core/addon/binding';
import { type Layout, readLayout } from '../../core/procfs/maps';
import { readMem } from '../../core/procfs/mem';
import type { Module, ModuleFile, ModuleFiles } from './modules';

const MOST_BYTES = 256 << 10;
/** On x64, a function may keep registers this far below the stack pointer. */
const RED_ZONE = 128;
const CHUNK = 1024;

export interface StackCopy {
  /** Like `chunks`, with one byte in each character. */
  registers: string;
  /** Of the first chunk. */
  address: number;
  chunks: string[];
  modules: Module[];
}

const stackPointer = new Float64Array(1);

/** It keeps the files that its copies need open, until `release`. */
export class StackCopier {
  readonly #held = new Set<ModuleFile>();
  #layout: Layout | undefined;
  #modules: Module[] = [];
  #last: StackCopy | undefined;

  constructor(private readonly files: ModuleFiles) {}

  fork(): StackCopier {
    const child = new StackCopier(this.files);
    child.holdFilesOf(this);
    child.#layout = this.#layout;
    child.#modules = this.#modules;
    return child;
  }

  /** For the copies that are inherited from `other`, which may be released first. */
  holdFilesOf(other: StackCopier): void {
    for (const file of other.#held) this.files.hold(file, this.#held);
  }

  copy(thread: number): StackCopy | undefined {
    const registers = binding.readRegisters(thread, stackPointer);
    if (typeof registers !== 'string') return undefined;
    const pointer = stackPointer[0]!;
    const { anonymous } = this.#readLayout(thread);
    const [start, end] = anonymous.find(([, end]) => pointer < end) ?? [0, 0];
    const address = Math.max(start, Math.floor((pointer - RED_ZONE) / CHUNK) * CHUNK);
    const size = start <= pointer ? Math.min(end - address, MOST_BYTES) : 0;
    const chunks = size > 0 ? this.#toChunks(address, readMem(thread, address, size)) : [];
    this.#last = { registers, address, chunks, modules: this.#modules };
    return this.#last;
  }

  release(): void {
    this.files.release(this.#held);
  }

  #readLayout(thread: number): Layout {
    const layout = readLayout(thread, this.#layout);
    if (layout.code !== this.#layout?.code) {
      this.#modules = layout.code.map((mapping) => {
        const file = this.files.find(thread, mapping);
        this.files.hold(file, this.#held);
        return { ...mapping, file };
      });
    }
    this.#layout = layout;
    return layout;
  }

  /** Most of a stack is as it was in the last copy, and is then kept only once. */
  #toChunks(address: number, bytes: Buffer): string[] {
    const shift = (address - (this.#last?.address ?? 0)) / CHUNK;
    return Array.from({ length: Math.ceil(bytes.length / CHUNK) }, (_, at) => {
      const chunk = bytes.toString('latin1', at * CHUNK, (at + 1) * CHUNK);
      const earlier = this.#last?.chunks[at + shift];
      return earlier === chunk ? earlier : chunk;
    });
  }
}
