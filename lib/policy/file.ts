/** Reads a policy file, and puts a line and column on its mistakes. */
import fs = require('node:fs');
import { binding } from '../core/addon/binding';
import { fdmodeError, systemError } from '../core/errors';
import { printable } from '../core/escape';
import { constants } from '../core/mode';
import { isPath, toPathOrBytes } from '../core/path';
import { procPath } from '../core/procfs/read';
import { refuseNameOfNodesOwn } from '../core/symlinks';
import { type Codec, UTF8 } from '../handle/text/codec';
import { guessWide, bomIn } from '../handle/text/detect';
import { UTF16BE } from '../handle/text/wide-codecs';
import { type CheckedPolicy, checkPolicy, type Place, PolicyProblem } from './check';
import { JsonSyntaxError, type LooseJson, parseLooseJson } from './loose-json';

export const LARGEST_FILE = 1 << 20;
const BEYOND_ASCII = /[\x80-\uffff]+/g;

/** A policy, with the text that a person gave it. */
export interface PolicyFile {
  policy: CheckedPolicy;
  text: string;
  bytes: Buffer;
}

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

/** A policy starts with ASCII, so its first character shows UTF-16 that has no BOM. */
function codecOf(bytes: Buffer): Codec {
  return bomIn(bytes, UTF8) ?? guessWide(bytes.subarray(0, 2)) ?? UTF8;
}

function decode(path: string, bytes: Buffer): string {
  const codec = codecOf(bytes);
  const whole = bytes.subarray(0, bytes.length - (bytes.length % codec.unit));
  // Not codec.decode, which would turn a lone surrogate into U+FFFD, and so have it refused below.
  const littleEndian = codec === UTF16BE ? Buffer.from(whole).swap16() : whole;
  const text = littleEndian.toString(codec === UTF8 ? 'utf8' : 'utf16le');
  if (text.slice(0, 2).includes('\0')) {
    throw invalid(path, 'it is UTF-32 or binary. Save it as UTF-8', { path });
  }
  if (whole.length < bytes.length) throw invalid(path, 'it is UTF-16 that was cut short', { path });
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

export function parsePolicy(path: string, bytes: Buffer): PolicyFile {
  const text = decode(path, bytes);
  const at = (offset: number, problem: string): Error => {
    const { line, column } = lineAndColumn(text, offset);
    return invalid(`${path}:${line}:${column}`, problem, { path, line, column });
  };
  let json: LooseJson | undefined;
  try {
    json = parseLooseJson(text);
    refuseUndecoded(json.value, []);
    return { policy: checkPolicy(json.value), text, bytes };
  } catch (error) {
    if (error instanceof JsonSyntaxError) throw at(error.offset, error.message);
    if (!json || !(error instanceof PolicyProblem)) throw error;
    throw at(json.offsetOf(error.place), `${placeInWords(error.place)}: ${error.message}`);
  }
}

/** The bytes of `edited`, in the file's own encoding. Comments keep bytes that are not UTF-8. */
export function encodeEdited({ bytes }: PolicyFile, edited: string): Buffer {
  const codec = codecOf(bytes);
  const text = bomIn(bytes, UTF8) ? `\ufeff${edited}` : edited;
  if (codec === UTF16BE) return Buffer.from(text, 'utf16le').swap16();
  if (codec !== UTF8) return Buffer.from(text, 'utf16le');
  const runs = bytes.toString('latin1').match(BEYOND_ASCII) ?? [];
  const undecoded = runs.filter((run) => Buffer.from(run, 'latin1').toString().includes('\ufffd'));
  const asBytes = (run: string): string =>
    run.includes('\ufffd') ? undecoded.shift()! : Buffer.from(run).toString('latin1');
  return Buffer.from(text.replace(BEYOND_ASCII, asBytes), 'latin1');
}

/** The addon takes only UTF-8, so other names go by a descriptor, which procfs can name. */
function readStart(file: string | Buffer): string | number {
  if (typeof file === 'string') return binding.readFile(file, LARGEST_FILE + 1);
  const fd = fs.openSync(file, constants.O_PATH!);
  const content = readStart(procPath(0, `fd/${fd}`));
  fs.closeSync(fd);
  return content;
}

function readBytes(file: string | Buffer): Buffer {
  const path = file.toString();
  refuseNameOfNodesOwn(file);
  const content = readStart(file);
  if (typeof content === 'number') throw systemError(content, 'open', { path });
  if (content.length > LARGEST_FILE) {
    throw invalid(path, 'it is over 1 MiB, the most that a policy may be. Is it the right file?', {
      path,
    });
  }
  return Buffer.from(content, 'latin1');
}

export function readPolicyFile(file: unknown): PolicyFile {
  const path = toPathOrBytes('policy', file);
  return parsePolicy(path.toString(), readBytes(path));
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
