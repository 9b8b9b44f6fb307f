/**
 * Keeps the saves of one path in the order that their functions finished. A save that still waits
 * for the disk when a later one takes effect must not overwrite it, and so is dropped.
 */
import { followLinks, joinPath, splitPath } from '../../core/symlinks';

export interface Turn {
  readonly target: Buffer;
  isOvertaken: boolean;
}

/** Oldest first. */
const waiting = new Set<Turn>();

/** The directory and the name of the file that `path` leads to, which need not exist. */
export function locateFile(path: string | Buffer): [directory: Buffer, name: Buffer] {
  return splitPath([...followLinks(Buffer.from(path))].at(-1)!);
}

/** Runs `save` in a turn that later saves of `target` can overtake. */
export async function inTurn(target: Buffer, save: (turn: Turn) => Promise<void>): Promise<void> {
  const turn = { target, isOvertaken: false };
  waiting.add(turn);
  try {
    await save(turn);
  } finally {
    waiting.delete(turn);
  }
}

/** `target` has been replaced, by the save that has the turn `own`, or else by one begun just now. */
export function overtake(target: Buffer, own?: Turn): void {
  for (const turn of waiting) {
    if (turn === own) return;
    if (turn.target.equals(target)) turn.isOvertaken = true;
  }
}

/** The same for a file that has been truncated. */
export function overtakeAt(path: string | Buffer): void {
  if (waiting.size > 0) overtake(joinPath(...locateFile(path)));
}
