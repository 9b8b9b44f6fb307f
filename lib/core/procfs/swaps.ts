/** /proc/swaps. */
import { unescape } from './mountinfo';
import { readSystemProc } from './read';

/** The files and devices in use as swap, with one byte in each character. */
export function readSwaps(): string[] {
  return Array.from(readSystemProc('swaps').matchAll(/^\/[^ \t]*/gm), ([name]) => unescape(name));
}
