/** Takes apart the netlink messages in which `sock_diag(7)` answers. */

/** The same bytes, in several widths. Netlink uses the machine's byte order, as these do. */
export interface Reply {
  text: string;
  bytes: Uint8Array;
  halves: Uint16Array;
  words: Uint32Array;
}

const MESSAGE_HEADER = 16;
const ATTRIBUTE_HEADER = 4;
const SOCKET_MESSAGE = 20;

const aligned = (length: number): number => (length + 3) & ~3;

/** Reads each socket's message. `undefined` where `sock_diag` is absent or forbidden. */
export function readReply<Socket>(
  text: string | number,
  readSocket: (reply: Reply, start: number, end: number) => Socket,
): Socket[] | undefined {
  if (typeof text === 'number') return undefined;
  const bytes = new Uint8Array(Buffer.from(text, 'latin1'));
  const halves = new Uint16Array(bytes.buffer, 0, bytes.length >> 1);
  const words = new Uint32Array(bytes.buffer, 0, bytes.length >> 2);
  const reply = { text, bytes, halves, words };
  const sockets: Socket[] = [];
  for (let at = 0; at < bytes.length; at += aligned(words[at / 4]!)) {
    const body = at + MESSAGE_HEADER;
    if (halves[at / 2 + 2] === SOCKET_MESSAGE) {
      sockets.push(readSocket(reply, body, at + words[at / 4]!));
    } else if (words[body / 4] !== 0) {
      // The closing message holds an error number.
      return undefined;
    }
  }
  return sockets;
}

/** Calls `visit` with the type of each attribute, and where its value lies. */
export function forEachAttribute(
  { halves }: Reply,
  start: number,
  end: number,
  visit: (type: number, start: number, end: number) => void,
): void {
  for (let at = start; at < end; at += aligned(halves[at / 2]!)) {
    visit(halves[at / 2 + 1]!, at + ATTRIBUTE_HEADER, at + halves[at / 2]!);
  }
}
