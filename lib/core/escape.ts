/** A path as the kernel holds it, which need not be UTF-8. */
export type PathText = {
  /** The path decoded as UTF-8, with U+FFFD for bytes that are not. */
  path: string;
  /** The exact bytes, present only when `path` cannot hold them. */
  pathBase64?: string;
};

const NOT_PLAIN = /[^ -[\]-~]/;

/** Whether bytes need neither decoding nor escaping, as nearly all names do not. */
export function isPlain(bytes: string): boolean {
  return !NOT_PLAIN.test(bytes);
}

/** Decodes a string of bytes from the addon. */
export function decodePath(bytes: string): PathText {
  if (isPlain(bytes)) return { path: bytes };
  const buffer = Buffer.from(bytes, 'latin1');
  const path = buffer.toString();
  return Buffer.from(path).equals(buffer)
    ? { path }
    : { path, pathBase64: buffer.toString('base64') };
}

// Controls, line separators, and the marks that reorder text on a terminal.
// eslint-disable-next-line no-control-regex
const UNSAFE = /[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

function escapeCode(code: number, prefix: string, digits: number): string {
  return prefix + code.toString(16).padStart(digits, '0');
}

function escapeCharacter(character: string): string {
  const code = character.charCodeAt(0);
  return (
    SHORT_ESCAPES[character] ??
    (code < 0x80 ? escapeCode(code, '\\x', 2) : escapeCode(code, '\\u', 4))
  );
}

/** Makes text safe for one line of a terminal or a log. */
export function printable(text: string): string {
  return text.replace(UNSAFE, escapeCharacter);
}

/** JSON with the unsafe characters that `JSON.stringify` leaves raw escaped as well. */
export function printableJson(value: unknown): string {
  return JSON.stringify(value).replace(UNSAFE, (unsafe) =>
    escapeCode(unsafe.charCodeAt(0), '\\u', 4),
  );
}

export function quote(text: string): string {
  return `'${printable(text)}'`;
}

/** Like `printable`, and no two paths come out alike: stray bytes show as `\xNN`. */
export function printablePath({ path, pathBase64 }: PathText): string {
  const escape = (text: string): string =>
    printable(process.platform === 'win32' ? text : text.replaceAll('\\', '\\\\'));
  if (pathBase64 === undefined) return escape(path);

  const bytes = Buffer.from(pathBase64, 'base64');
  let text = '';
  for (let at = 0; at < bytes.length;) {
    const lead = bytes[at]!;
    const sequence = bytes.subarray(
      at,
      at + (lead < 0xc0 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4),
    );
    const character = sequence.toString();
    const valid = Buffer.from(character).equals(sequence);
    text += valid ? escape(character) : escapeCode(lead, '\\x', 2);
    at += valid ? sequence.length : 1;
  }
  return text;
}

/** A name from the kernel, one byte in each character, as it is safe to print. */
export const printableName = (name: string): string => printablePath(decodePath(name));
