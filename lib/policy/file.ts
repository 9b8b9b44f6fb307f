import { binding } from '../core/addon/binding';
import { fdmodeError, systemError } from '../core/errors';
import { isPath, toPath } from '../core/path';
import { printable } from '../core/escape';
import { JsonSyntaxError, type LooseJson, parseLooseJson } from './loose-json';
import { type CheckedPolicy, checkPolicy, type Place, PolicyProblem } from './check';

const LARGEST_FILE = 1 << 20;

function invalid(where: string, problem: string, fields?: object): Error {
  return fdmodeError('ERR_FDMODE_INVALID_POLICY', `${printable(where)}: ${problem}`, fields);
}

function placeInWords(place: Place): string {
  const steps = place.map((step) =>
    typeof step === 'number' ? `[${step}]` : `.${step.slice(0, 60)}`,
  );
  return printable(`policy${steps.join('')}`);
}

function lineAndColumn(text: string, offset: number): { line: number; column: number } {
  const lines = text.slice(0, offset).split(/\r\n?|\n/);
  return { line: lines.length, column: lines.at(-1)!.length + 1 };
}

/** UTF-16 shows itself by its mark, or by the NUL beside the first character, which is ASCII. */
function decode(path: string, bytes: Buffer): string {
  const [first, second, third, fourth] = bytes;
  if (
    (second === 0 && (first === 0 || third === 0)) ||
    (first === 0xff && third === 0 && fourth === 0)
  ) {
    throw invalid(path, 'it is UTF-32 or binary. Save it as UTF-8', { path });
  }
  const bigEndian = first === 0 || (first === 0xfe && second === 0xff);
  const utf16 = bigEndian || second === 0 || (first === 0xff && second === 0xfe);
  if (utf16 && bytes.length % 2 === 1)
    throw invalid(path, 'it is UTF-16 that was cut short', { path });
  const text = utf16 ? (bigEndian ? bytes.swap16() : bytes).toString('utf16le') : bytes.toString();
  return text.replace(/^\ufeff/, '');
}

// A path in a legacy code page would silently match nothing. In a comment it does no harm.
function refuseUndecoded(value: unknown, place: Place): void {
  if (typeof value === 'string' && value.includes('\ufffd')) {
    throw new PolicyProblem(place, 'holds bytes that are not UTF-8. Save the file as UTF-8');
  }
  if (typeof value !== 'object' || value === null) return;
  for (const [key, member] of Object.entries(value)) {
    refuseUndecoded(member, [...place, Array.isArray(value) ? Number(key) : key]);
  }
}

export function parsePolicy(path: string, bytes: Buffer): CheckedPolicy {
  const text = decode(path, bytes);
  const at = (offset: number, problem: string): Error => {
    const { line, column } = lineAndColumn(text, offset);
    return invalid(`${path}:${line}:${column}`, problem, { path, line, column });
  };
  let json: LooseJson | undefined;
  try {
    json = parseLooseJson(text);
    refuseUndecoded(json.value, []);
    return checkPolicy(json.value);
  } catch (error) {
    if (error instanceof JsonSyntaxError) throw at(error.offset, error.message);
    if (!json || !(error instanceof PolicyProblem)) throw error;
    throw at(json.offsetOf(error.place), `${placeInWords(error.place)}: ${error.message}`);
  }
}

function readBytes(path: string): Buffer {
  const content = binding.readFile(path, LARGEST_FILE + 1);
  if (typeof content === 'number') throw systemError(content, 'open', { path });
  if (content.length > LARGEST_FILE) {
    throw invalid(path, 'it is over 1 MiB, the most that a policy may be. Is it the right file?', {
      path,
    });
  }
  return Buffer.from(content, 'latin1');
}

/** A policy, with the text that a person gave it. */
export function readPolicyFile(file: unknown): { policy: CheckedPolicy; text: string } {
  const path = toPath('policy', file);
  const bytes = readBytes(path);
  // Decoding may swap the bytes in place.
  return { text: decode(path, Buffer.from(bytes)), policy: parsePolicy(path, bytes) };
}

/** Checks a policy object, or reads and checks the file at a path. */
export function loadPolicy(policy: unknown): CheckedPolicy {
  if (isPath(policy)) return readPolicyFile(policy).policy;
  try {
    return checkPolicy(policy);
  } catch (error) {
    throw error instanceof PolicyProblem
      ? invalid(placeInWords(error.place), error.message)
      : error;
  }
}
