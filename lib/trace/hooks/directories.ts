/** `fs.opendir`, whose binding Node does not give out, and watchers. */
import fs = require('node:fs');
import path = require('node:path');
import type { Site } from '../site';
import type { HookContext } from './context';
import { nodeBinding, observeCallback } from './node-bindings';

export function traceDirectories(context: HookContext): void {
  const { ledger, patches } = context;
  const { statSync } = fs;

  function record(dir: unknown, site: Site): void {
    try {
      const { dev, ino } = statSync((dir as fs.Dir).path, { bigint: true });
      const id = { dev: `${dev}`, ino: `${ino}` };
      ledger.addOwner(dir as object, site, { type: 'directory', id });
    } catch {
      // It has lost its name already, and stays untraced.
    }
  }

  patches.wrap(fs, 'opendirSync', (opendir, self, args) => {
    try {
      const dir = opendir.apply(self, args);
      record(dir, context.site());
      return dir;
    } catch (error) {
      context.shortages.failed(error);
      throw error;
    }
  });

  patches.wrap(fs, 'opendir', (opendir, self, args) => {
    const site = context.site();
    const callbackAt = args.findIndex((arg) => typeof arg === 'function');
    if (callbackAt > 0) {
      ledger.deferred++;
      observeCallback(args, callbackAt, (error, dir) =>
        error ? context.shortages.failed(error) : record(dir, site),
      );
    }
    return opendir.apply(self, args);
  });

  patches.wrap(fs.promises, 'opendir', async (opendir, self, args) => {
    const site = context.site();
    ledger.deferred++;
    try {
      const dir = await opendir.apply(self, args);
      record(dir, site);
      return dir;
    } catch (error) {
      context.shortages.failed(error);
      throw error;
    }
  });

  for (const name of ['close', 'closeSync']) {
    patches.wrap(fs.Dir?.prototype, name, (close, dir, args) => {
      const result = close.apply(dir, args);
      ledger.removeOwner(dir);
      return result;
    });
  }
}

export function traceWatchers(context: HookContext): void {
  const { ledger, patches } = context;
  const prototype = nodeBinding('fs_event_wrap')?.FSEvent?.prototype;

  patches.wrap(prototype, 'start', (start, watcher, args) => {
    const status = start.apply(watcher, args);
    if (status) context.shortages.watchFailed(status);
    else ledger.addOwner(watcher, context.site(), { type: 'watch', path: absolute(args[0]) });
    return status;
  });

  patches.wrap(prototype, 'close', (close, watcher, args) => {
    ledger.removeOwner(watcher);
    return close.apply(watcher, args);
  });
}

function absolute(name: unknown): string {
  try {
    return path.resolve(String(name));
  } catch {
    // The working directory has been removed.
    return String(name);
  }
}
