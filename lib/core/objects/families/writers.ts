/** What takes writes without being a whole stream: loggers' outputs, terminals, plain objects. */
import { constants } from '../../mode';
import {
  closedState,
  type HandleState,
  isDescriptorNumber,
  type StreamLike,
  type Through,
} from '../state';
import { isMadeUp } from './files';
import { nodeStreamState } from './node-streams';
import { hasMethod, isObject, type Shape } from './shape';

function outputState(through: Through, fd: unknown, ended: boolean, full?: boolean): HandleState {
  return {
    open: true,
    fd: isDescriptorNumber(fd) && !isMadeUp(fd) ? fd : -1,
    readable: false,
    writable: !ended,
    flags: 0,
    through,
    full,
    restriction: ended ? 'its stream has ended' : undefined,
  };
}

/** node-pty's terminal. It keeps its number after closing the descriptor. */
interface Terminal extends StreamLike {
  _socket?: StreamLike & { readableLength?: number };
  _writable?: boolean;
}

export function isTerminal(value: Shape): boolean {
  return hasMethod(value, 'resize') && hasMethod(value, 'write') && isObject(value._socket);
}

export function terminalState(terminal: Terminal): HandleState {
  const socket = terminal._socket;
  if (terminal._writable === false || socket?.destroyed) return closedState();
  const through: Through = { object: terminal, writes: 'queue', reads: 'events' };
  const state = outputState(through, terminal.fd, false);
  state.readable = true;
  state.buffered = (socket?.readableLength ?? 0) > 0;
  state.stream = terminal;
  return state;
}

export function isHttp2Response(value: Shape): boolean {
  return hasMethod(value, 'createPushResponse') && isObject(value.stream);
}

/** It has no `destroyed` of its own, and stays `writable` for ever. */
export function http2ResponseState(response: Shape & { stream: Shape }): HandleState {
  const { destroyed, closed, errored, writableNeedDrain } = response.stream;
  if (destroyed || closed) return closedState(errored ?? undefined);
  const state = nodeStreamState(response);
  state.full = writableNeedDrain === true;
  return state;
}

/** sonic-boom, which is `pino.destination()`, and `fs.Utf8Stream`, Node's copy of it. */
interface LogFile extends Shape {
  fd: number;
  write(data: unknown): unknown;
  append?: boolean;
  destroyed?: boolean;
  contentMode?: string;
  writing?: boolean;
  _writing?: boolean;
  _ending?: boolean;
  _len?: number;
  _hwm?: number;
  minLength?: number;
}

export function isLogFile(value: Shape): boolean {
  return hasMethod(value, 'reopen') && hasMethod(value, 'flushSync') && hasMethod(value, 'write');
}

/** `fs.Utf8Stream` hides its state, but checks that before it refuses data of the wrong type. */
function refusesAsDestroyed(log: LogFile): boolean {
  try {
    if (log.contentMode !== undefined) log.write(Symbol());
  } catch (error) {
    return (error as { code?: unknown }).code === 'ERR_INVALID_STATE';
  }
  return false;
}

const isBusy = (log: LogFile): boolean => (log._writing ?? log.writing) === true;

function isIdle(log: LogFile): boolean {
  // Below `minLength`, it keeps text without writing.
  const isEmpty = log._len === undefined ? !log.minLength : log._len === 0;
  return isEmpty && !isBusy(log) && log.fd >= 0 && !log._ending && !isDestroyed(log);
}

const isDestroyed = (log: LogFile): boolean => log.destroyed ?? refusesAsDestroyed(log);

/** sonic-boom does not keep its `contentMode`, but chooses its `write` by it. */
const takesBytes = (log: LogFile): boolean =>
  log.contentMode === 'buffer' || log.write.name === 'writeBuffer';

export function logFileState(log: LogFile): HandleState {
  // It counts as busy while it opens its file.
  const failedToOpen = log.fd < 0 && !isBusy(log);
  if (failedToOpen || isDestroyed(log)) return closedState();
  const takesText = !takesBytes(log);
  const through: Through = { object: log, writes: 'queue', takesText, idle: () => isIdle(log) };
  const full = (log._len ?? 0) >= (log._hwm ?? Infinity);
  const state = outputState(through, log.fd, log._ending === true, full);
  state.flags = log.append ? constants.O_APPEND : 0;
  return state;
}

/** A writer of `node:stream/iter`. */
export function isIterWriter(value: Shape): boolean {
  return hasMethod(value, 'write') && hasMethod(value, 'writeSync') && hasMethod(value, 'fail');
}

export function iterWriterState(writer: { canWrite?: boolean | null }): HandleState {
  const { canWrite } = writer;
  if (canWrite === null) return closedState();
  return outputState({ object: writer, writes: 'promise' }, -1, false, canWrite === false);
}

/** Made by a literal, in this realm or another. */
function isPlainObject(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** A `write` method alone is not enough: a `Buffer`, a `StringDecoder` and `fs` itself have one. */
export function isWriter(value: Shape): boolean {
  if (!hasMethod(value, 'write')) return false;
  if (hasMethod(value, 'end') && (hasMethod(value, 'on') || hasMethod(value, 'flushSync'))) {
    return true;
  }
  // Beside a descriptor, `write` may well want an offset first.
  if (value.fd !== undefined || hasMethod(value, 'read')) return false;
  return typeof value.writable === 'boolean' || isPlainObject(value);
}

export function writerState(writer: StreamLike & Shape): HandleState {
  if (writer.destroyed || writer.closed === true)
    return closedState(writer.writableErrored ?? undefined);
  const ended = writer.writable === false || writer.writableEnded === true;
  // One with no file of its own is made for loggers, which give it strings.
  const takesText = !isDescriptorNumber(writer.fd);
  const through: Through = { object: writer, writes: 'queue', takesText };
  return outputState(through, writer.fd, ended, writer.writableNeedDrain);
}
