/** The families of objects that are handles. Each is known by its shape, never by its package. */
import { type HandleState, stateMethod } from '../state';
import { fileHandleState, holderState, isFileHandle, isHolder } from './files';
import { isNodeStream, nodeStreamState } from './node-streams';
import { hasMethod, type Shape } from './shape';
import * as sockets from './sockets';
import * as web from './web-streams';
import * as writers from './writers';

type Family = [recognises: (value: Shape) => boolean, stateOf: (value: never) => HandleState];

const isOurs = (value: Shape): boolean => hasMethod(value, stateMethod);
const ownState = (handle: { [stateMethod](): HandleState }): HandleState => handle[stateMethod]();

/** The first that fits is taken, so a narrow shape comes before a wide one. */
const FAMILIES: Family[] = [
  [isOurs, ownState],
  [writers.isTerminal, writers.terminalState],
  [writers.isHttp2Response, writers.http2ResponseState],
  [isNodeStream, nodeStreamState],
  [sockets.isServer, sockets.serverState],
  [sockets.isDatagramSocket, sockets.datagramState],
  [sockets.isBoundSocket, sockets.boundSocketState],
  [isFileHandle, fileHandleState],
  [web.isWebWritable, web.webWritableState],
  [web.isWebReadable, web.webReadableState],
  [web.isWebPair, web.webPairState],
  [web.isWebWriter, web.webWriterState],
  [web.isWebReader, web.webReaderState],
  [writers.isLogFile, writers.logFileState],
  [writers.isIterWriter, writers.iterWriterState],
  [writers.isWriter, writers.writerState],
  [isHolder, holderState],
];

/** `undefined` for an object of no family. It throws whatever the object's getters do. */
export function familyStateOf(value: Shape): HandleState | undefined {
  for (const [recognises, stateOf] of FAMILIES) {
    if (recognises(value)) return stateOf(value as never);
  }
  return undefined;
}
