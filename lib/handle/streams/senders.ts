/** How to give one chunk to each kind of object that is written through itself. */
import { isUtf8 } from 'node:buffer';
import { isNativeError } from 'node:util/types';
import { fdmodeError, namedError } from '../../core/errors';
import { writeSome } from '../../core/kernel/io';
import { stateOf } from '../../core/objects/resolve';
import type { Through } from '../../core/objects/state';
import { afterQueue, isReplaced, isStandardOutput, writePaced } from './stdio';
import { emitsEvents } from './stream-events';

export type Done = (error?: Error | null) => void;

/**
 * Sends `bytes`, which the caller will reuse. It calls `done` once they are taken, or returns
 * `'until-drain'` if only that event will tell.
 */
export type Sender = (bytes: Uint8Array, done: Done) => 'until-drain' | void;

interface Writer {
  write(chunk: Buffer | string, done?: Done): unknown;
}

interface VirtualFile {
  write(...args: [Buffer, number, number, null]): Promise<{ bytesWritten: number }>;
}

interface WebWritable {
  writable?: WebWritable;
  getWriter(): { write(chunk: Buffer): Promise<void>; releaseLock(): void };
}

const ignore = (): void => {};

/** A web stream can fail with any value. Under Jest, Node's own errors are of another realm. */
export function asError(reason: unknown): Error {
  if (isNativeError(reason) || reason instanceof Error) return reason;
  return new Error(String(reason), { cause: reason });
}

function settle(sending: Promise<unknown>, done: Done): void {
  sending.then(
    () => done(),
    (reason) => done(asError(reason)),
  );
}

/** The lock is held only for the call, so that others can write in their turn. */
function sendToWeb(object: WebWritable, bytes: Uint8Array): Promise<void> {
  const writer = (object.writable ?? object).getWriter();
  try {
    return writer.write(Buffer.from(bytes));
  } finally {
    writer.releaseLock();
  }
}

async function writeToFile(file: VirtualFile, chunk: Buffer): Promise<void> {
  for (let done = 0; done < chunk.length;) {
    // node:vfs writes nothing unless it is given the length.
    const { bytesWritten } = await file.write(chunk, done, chunk.length - done, null);
    if (!(bytesWritten > 0)) throw namedError('EIO', 'write', {}, 'the file took nothing');
    done += bytesWritten;
  }
}

/** The last write to each object that takes one at a time. */
const lastWrites = new WeakMap<object, Promise<void>>();

function sendInTurn({ object, reads }: Through, bytes: Uint8Array): Promise<void> {
  const chunk = Buffer.from(bytes);
  const write = async (): Promise<void> => {
    if (reads === 'file') await writeToFile(object as VirtualFile, chunk);
    else await (object as Writer).write(chunk);
  };
  const last = lastWrites.get(object);
  const sending = last ? last.then(write) : write();
  lastWrites.set(object, sending);
  const forget = (): unknown => lastWrites.get(object) === sending && lastWrites.delete(object);
  sending.then(forget, forget);
  return sending;
}

/** Bytes as strings. A character that one chunk cuts short waits for the next. */
export class TextChunks {
  private cut = Buffer.alloc(0);

  get isWhole(): boolean {
    return this.cut.length === 0;
  }

  next(bytes: Uint8Array): string {
    const all = Buffer.concat([this.cut, bytes]);
    for (let end = all.length; end >= Math.max(0, all.length - 3); end--) {
      const startsCharacter = end === all.length || all[end]! >= 0xc2;
      if (!startsCharacter || !isUtf8(all.subarray(0, end))) continue;
      this.cut = all.subarray(end);
      return all.toString('utf8', 0, end);
    }
    throw notText();
  }
}

export function notText(): Error {
  return fdmodeError(
    'ERR_FDMODE_ENCODING',
    'This writer takes only text, and the output is not UTF-8. Pass a stream that takes bytes',
  );
}

function queueSender({ object, takesText, idle }: Through, text: TextChunks): Sender {
  const writer = object as Writer;
  return (bytes, done) => {
    if (text.isWhole && idle?.()) {
      const { fd } = stateOf(object);
      for (let at = 0; at < bytes.length;) at += writeSome(fd, bytes, at, bytes.length - at, true);
      return done();
    }
    const chunk = takesText ? text.next(bytes) : Buffer.from(bytes);
    // A second parameter may be a callback, which must then be there.
    const mayCallBack = writer.write.length === 2 && !takesText;
    const hasRoom = mayCallBack ? writer.write(chunk, ignore) : writer.write(chunk);
    return hasRoom === false && emitsEvents(object) ? 'until-drain' : done();
  };
}

export function senderFor(through: Through, text: TextChunks): Sender {
  const { object, writes } = through;
  const writer = object as Writer;
  if (isStandardOutput(object)) {
    return (bytes, done) =>
      writePaced(object, bytes, (rest) => {
        if (rest.length === 0) return done();
        if (!isReplaced(object)) return void writer.write(Buffer.from(rest), done);
        // A replacement seldom calls back.
        writer.write(Buffer.from(rest), ignore);
        afterQueue(object, done);
      });
  }
  if (writes === 'queue') return queueSender(through, text);
  if (writes === 'promise') return (bytes, done) => settle(sendInTurn(through, bytes), done);
  if (writes === 'web')
    return (bytes, done) => settle(sendToWeb(object as WebWritable, bytes), done);
  return (bytes, done) => void writer.write(Buffer.from(bytes), done);
}
