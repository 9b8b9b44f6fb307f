/** Reads which descriptors this thread's event loop holds. */
import { binding } from '../addon/binding';
import { otherRuntime } from '../addon/runtime';
import type { LibuvDescriptor, ThreadView } from './snapshot';

/** In the order of `Use` in native/event_loop.h. */
const USES = ['loop', 'spare', 'handle', 'terminal', 'channel'] as const;

/** What libuv holds on this thread, referenced or not. `handle` is left out unless it is wanted. */
export function readLibuvDescriptors({ everyHandle }: { everyHandle: boolean }): LibuvDescriptor[] {
  const held: LibuvDescriptor[] = [];
  // Bun and Deno have no libuv loop to read.
  if (otherRuntime) return held;
  for (const buffer of [binding.loopDescriptors(), binding.handleDescriptors()]) {
    const pairs = new Float64Array(buffer);
    for (let at = 0; at < pairs.length; at += 2) {
      const fd = pairs[at]! | 0;
      const use = USES[pairs[at + 1]!]!;
      if (fd >= 0 && (everyHandle || use !== 'handle')) held.push({ fd, use });
    }
  }
  return held;
}

export function readThreadView(): ThreadView {
  const held = readLibuvDescriptors({ everyHandle: false });
  return { mainThread: binding.onMainThread() === 1, held };
}
