/** fdmode's own `dup` and `pipe`. `Handle` opens through `dup` and through `fs`. */
import type { HookContext } from './context';

export function traceAddon(context: HookContext, addon: object): void {
  const { ledger, patches } = context;

  patches.wrap(addon, 'dup', (dup, self, args) => {
    const fd = dup.apply(self, args) as number;
    const [, to] = args as number[];
    if (fd < 0) context.shortages.failed(fd);
    else ledger.addNumber(fd, context.site(), fd === to);
    return fd;
  });

  patches.wrap(addon, 'pipe', (pipe, self, args) => {
    const status = pipe.apply(self, args) as number;
    const ends = status < 0 ? [] : (args[2] as Float64Array);
    const site = context.site();
    for (const fd of ends) ledger.addNumber(fd, site);
    context.shortages.failed(status);
    return status;
  });

  patches.wrap(addon, 'close', (close, self, args) => {
    ledger.removeNumber(args[0] as number);
    return close.apply(self, args);
  });
}
