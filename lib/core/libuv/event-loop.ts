/** Reads which descriptors this thread's event loop holds. */
import { binding } from '../addon/binding';
import { otherRuntime } from '../addon/runtime';
import type { LibuvDescriptor, ThreadView } from './snapshot';

/** In the order of `Use` in native/event_loop.h. */
const USES = ['loop', 'spare', 'handle', 'terminal', 'channel'] as const;

function toDescriptors(buffer: ArrayBuffer): LibuvDescriptor[] {
  const held: LibuvDescriptor[] = [];
  const pairs = new Float64Array(buffer);
  for (let at = 0; at < pairs.length; at += 2) {
    const fd = pairs[at]! | 0;
    if (fd >= 0) held.push({ fd, use: USES[pairs[at + 1]!]! });
  }
  return held;
}

/** What this thread's loop itself holds. Bun and Deno have no libuv loop to read. */
export function readLoopDescriptors(): LibuvDescriptor[] {
  return otherRuntime ? [] : toDescriptors(binding.loopDescriptors());
}

/** What libuv holds on this thread, referenced or not. `handle` is left out unless it is wanted. */
export function readLibuvDescriptors({ everyHandle }: { everyHandle: boolean }): LibuvDescriptor[] {
  const ofHandles = otherRuntime ? [] : toDescriptors(binding.handleDescriptors());
  const wanted = ofHandles.filter(({ use }) => everyHandle || use !== 'handle');
  return [...readLoopDescriptors(), ...wanted];
}

export function readThreadView(): ThreadView {
  const held = readLibuvDescriptors({ everyHandle: false });
  return { mainThread: binding.onMainThread() === 1, held };
}
