/**
 * The directories that this thread has open. The tracer misses an `opendir` that was imported by
 * name before the check began, and the collector would then close it unnoticed.
 */
import type { AsyncHook } from 'node:async_hooks';

interface DirectoryHandle {
  close(...args: unknown[]): unknown;
}

export class DirectoryHandles {
  readonly open = new Set<object>();
  private readonly hook: AsyncHook;

  constructor({ createHook }: typeof import('node:async_hooks')) {
    const init = (_id: number, type: string, _trigger: number, resource: object): void => {
      if (type === 'DIRHANDLE') this.add(resource as DirectoryHandle);
    };
    this.hook = createHook({ init }).enable();
  }

  stop(): void {
    this.hook.disable();
  }

  private add(handle: DirectoryHandle): void {
    const close = handle.close.bind(handle);
    handle.close = (...args) => {
      this.open.delete(handle);
      return close(...args);
    };
    this.open.add(handle);
  }
}
