/** The files that Node's libraries keep open: logs that a flag asks for, and one device. */
import { isRandomDevice } from '../../core/kernel/devices';
import type { SnapshotRow } from '../../core/libuv/snapshot';
import type { Snapshot } from './snapshot';

/** V8 takes `-flag`, `--flag_name` and a value in the next word, as well as `--flag-name=value`. */
function optionValue(words: readonly string[], name: string): string | undefined {
  let value: string | undefined;
  words.forEach((word, at) => {
    const [, given, attached] = /^--?([\w-]+)(?:=(.*))?$/s.exec(word) ?? [];
    if (given?.replaceAll('_', '-') === name) value = attached ?? words[at + 1] ?? '';
  });
  return value;
}

const baseName = (path: string): string => path.slice(path.lastIndexOf('/') + 1);

/** The source of a pattern for the name that an option gives, with its placeholders for numbers. */
function namePattern(path: string): string {
  const pieces = baseName(path).split(/%[pt]|\$\{(?:pid|rotation)\}/);
  return pieces.map((piece) => piece.replace(/\W/g, '\\$&')).join('\\d+');
}

/** V8 opens these with `fopen`, so they lack close-on-exec. */
function v8Names(pid: number, words: readonly string[]): string[] {
  const names = [
    `isolate-0x[0-9a-f]+-${pid}-.*`,
    `perf-${pid}\\.map`,
    `jit-${pid}\\.dump`,
    `code-${pid}(-\\d+)?\\.asm`,
  ];
  const log = optionValue(words, 'logfile');
  const oneLog = words.some((word) => /^--?no[-_]?logfile[-_]per[-_]isolate$/.test(word));
  // `+` asks for tmpfile(3).
  if (oneLog) names.push(log === '+' ? '#\\d+|tmp.*' : `${namePattern(log ?? 'v8.log')}(\\.ll)?`);
  if (optionValue(words, 'trace-turbo') !== undefined) names.push('turbo-.*\\.(json|cfg)');
  for (const option of ['redirect-code-traces-to', 'trace-turbo-cfg-file']) {
    const path = optionValue(words, option);
    if (path) names.push(namePattern(path));
  }
  return names;
}

function nodeNames(words: readonly string[]): string[] {
  const names: string[] = [];
  const warnings = optionValue(words, 'redirect-warnings');
  if (warnings) names.push(namePattern(warnings));
  if (words.some((word) => /^--trace[-_]event/.test(word))) {
    const pattern = optionValue(words, 'trace-event-file-pattern');
    names.push(namePattern(pattern ?? 'node_trace.${rotation}.log'));
  }
  return names;
}

function anyOf(names: string[]): RegExp | undefined {
  return names.length === 0 ? undefined : new RegExp(`^(${names.join('|')})$`, 's');
}

/** Returns a test of whether a descriptor that came after start-up is one of those. */
export function runtimeFileTest({
  pid,
  platform,
  inside,
  ask,
}: Snapshot): (row: SnapshotRow) => boolean {
  const words = ask.nodeOptions();
  const ofNode = anyOf(nodeNames(words));
  // c-ares opens /dev/urandom for each resolver, unless it was built to use getrandom. That is
  // known only of recent official builds of Node. Of another process, the build is not known.
  const resolverKeepsRandom =
    !!inside && (inside.isSharedBuild === true || /^1\.(19|20)\./.test(inside.resolver));
  let ofEither: RegExp | undefined;
  return (row) => {
    if (row.kind === 'char-device' && row.cloexec === 0) {
      return resolverKeepsRandom && isRandomDevice(row, platform) && !ask.sharedWithParent(row);
    }
    if (row.kind !== 'file') return false;
    // Making the longer pattern takes time, and most tables never need it.
    if (row.cloexec === 0) ofEither ??= anyOf([...v8Names(pid, words), ...nodeNames(words)]);
    const names = row.cloexec === 0 ? ofEither : ofNode;
    return !!names && row.mode?.access !== 'rdonly' && names.test(baseName(ask.pathOf(row)));
  };
}
