/** A leak, and the error that reports some. */
import { fdmodeError } from '../core/errors';
import { printable } from '../core/escape';
import type { ListedDescriptor } from '../process/listed';

const MOST_LISTED = 20;
const MOST_FRAMES = 3;

/** A descriptor that was left open. A watcher shows as the one that all watchers share. */
export type Leak = ListedDescriptor & {
  /** The calls that opened it, a frame on each line, or `null` if they were not seen. */
  stack: string | null;
  /**
   * Whether it is either end of an idle connection that `fetch` or an `http.Agent` keeps alive.
   * It is `false` if one line made several agents for that server, since those pile up.
   */
  pooled: boolean;
};

/** The innermost frames, and the program's own line if they are all a dependency's. */
function framesToShow(stack: string | null): string[] {
  if (stack === null) return ['(not seen opening)'];
  const frames = stack.split('\n');
  const ownAt = frames.findIndex((frame) => !/[\\/]node_modules[\\/]/.test(frame));
  return frames.filter((_, at) => at < MOST_FRAMES || at === ownAt).map(printable);
}

/** `poolsMadeAt` are the lines that made a pool of connections again and again. */
export function leakError(leaks: readonly Leak[], poolsMadeAt: Iterable<string>): Error {
  const lines = [`${leaks.length} descriptor(s) left open; close them before returning:`];
  const listed = leaks.slice(0, MOST_LISTED);
  listed.forEach(({ fd, mode, target, stack, pooled }, at) => {
    lines.push(`  ${fd} (${String(mode)}) ${target}${pooled ? ', a pooled socket' : ''}`);
    // A run of leaks from one place shares its stack. The bar keeps test runners from taking
    // these frames for the error's own.
    if (listed[at + 1]?.stack === stack) return;
    lines.push(...framesToShow(stack).map((frame) => `    | ${frame}`));
  });
  if (leaks.length > MOST_LISTED) lines.push(`  and ${leaks.length - MOST_LISTED} more`);
  for (const location of poolsMadeAt) {
    lines.push(
      `Several agents from ${printable(location)} each keep their own connection to one server. ` +
        'Share one agent, or destroy each after use.',
    );
  }
  if (leaks.some(({ pooled }) => pooled)) {
    lines.push(
      'A pooled socket is kept alive for the next request, by fetch or an http.Agent. ' +
        'To allow those, pass { ignore: (leak) => leak.pooled }.',
    );
  }
  return fdmodeError('ERR_FDMODE_LEAK', lines.join('\n'), { leaks });
}
