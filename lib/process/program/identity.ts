/** What a program is called, which language it runs, and whether two are the same one. */
import { printable } from '../../core/escape';

/** What a process runs, as it was just after its `exec`. */
export interface Program {
  /** `null` where it cannot be seen. */
  executable: string | null;
  /** The kernel's `comm`: the first 15 bytes of the name that was executed, even a script's. */
  name: string;
  arguments: string[];
  /** Those of its `possibleScripts` that are files, or may be on a file server. Only `follow` looks. */
  files?: string[];
}

/** Programs that run whatever they are given, by the name of their executable. */
const INTERPRETERS = {
  shell: /^(a|ba|da|k|mk|z|ya|c|tc|fi)?sh$/,
  python: /^(python|pypy)/,
  perl: /^perl$/,
  ruby: /^ruby$/,
  node: /^node(js)?$/,
  php: /^php(-fpm|-cgi)?$/,
  awk: /^[gm]?awk$/,
  other: /^(env|java|lua(jit)?|tclsh|bun|deno|dotnet|beam\.smp|guile|R)$/,
};

export type Language = keyof typeof INTERPRETERS;

const COMM_LENGTH = 15;
const NAME_MAX = 255;
/** Options whose next word is neither a script nor code. */
const TAKES_A_VALUE = /^(-[IWXor]|-cp|-classpath|--(require|import|loader))$/;
const TAKES_CODE = /^(-[a-zA-Z]*c|-[a-zA-Z]*[eE]|-p|--eval|--print)$/;

const NAMES_A_DESCRIPTOR = /^\/(dev|proc\/\w+)\/fd\/\d+$|^\/dev\/stdin$/;
const SCRIPT_EXTENSION = /\.(\w{0,2}sh|py|pl|rb|[cm]?[jt]sx?|php|lua|tcl|jar|java|dll|scm|R)$/;

interface Source {
  script?: string;
  code?: string;
  /** Whether `script` may be an option's value or a subcommand instead. */
  isGuess?: boolean;
}

/** An argument that is taken for a path may be far longer than a file's name can be. */
export const basename = (path: string): string =>
  path.slice(path.lastIndexOf('/') + 1).slice(0, NAME_MAX);

function executableName({ executable, name, arguments: [invoked = ''] }: Program): string {
  if (executable === null) return name;
  // Busybox is a shell or any other command, as it is called.
  return basename(executable.endsWith('/busybox') ? invoked : executable);
}

export function languageOf(program: Program): Language | undefined {
  const withoutVersion = executableName(program).replace(/-?[\d.]+$/, '');
  const languages = Object.keys(INTERPRETERS) as Language[];
  return languages.find((language) => INTERPRETERS[language].test(withoutVersion));
}

/** After #!, the process has the script's name, whichever interpreter that line gives. */
function scriptOfShebang({
  name,
  arguments: [invoked = '', ...words],
}: Program): string | undefined {
  const hasOwnName = (path: string): boolean => basename(path).slice(0, COMM_LENGTH) === name;
  return hasOwnName(invoked) ? undefined : words.slice(0, 2).find(hasOwnName);
}

function takesCode(option: string, language: Language): boolean {
  // To a shell, -e is a switch.
  if (language === 'shell') return /^-\w*c/.test(option);
  return language === 'php' ? option === '-r' : TAKES_CODE.test(option);
}

/**
 * The words that an interpreter may take for its script, and its code if that follows them. A word
 * after an option may be that option's value, and `run` in `deno run` is a subcommand.
 */
function readOperands(
  program: Program,
  language: Language,
): { words: string[]; code?: string; isCertain: boolean } {
  const [, ...all] = program.arguments;
  const words: string[] = [];
  let isCodeNext = false;
  for (const [at, word] of all.entries()) {
    const previous = all[at - 1] ?? '';
    if (/^[-+]/.test(word)) isCodeNext ||= takesCode(word, language);
    else if (TAKES_A_VALUE.test(previous) && !takesCode(previous, language)) continue;
    else if (isCodeNext) return { words, code: word, isCertain: false };
    else {
      words.push(word);
      const mayBeValue = /^[-+][^=]+$/.test(previous) && previous !== '-m' && previous !== '--';
      const mayBeSubcommand = language === 'other' && words.length === 1;
      if (!mayBeValue && !mayBeSubcommand) return { words, isCertain: words.length === 1 };
    }
  }
  return { words, isCertain: false };
}

/** The arguments of which one is probably its script, where their places do not tell which. */
export function possibleScripts(program: Program): string[] {
  const language = languageOf(program);
  if (!language || language === 'awk' || isEnv(program) || scriptOfShebang(program)) return [];
  const { words, isCertain } = readOperands(program, language);
  return isCertain ? [] : words;
}

/** What an interpreter runs: a script, or code from its command line. */
function sourceOf(program: Program): Source {
  const script = scriptOfShebang(program);
  if (script) return { script };
  const language = languageOf(program);
  if (!language) return {};
  const { words, code } = readOperands(program, language);
  if (language === 'awk') {
    const file = program.arguments.indexOf('-f');
    return file < 0 ? { code: words[0] ?? code } : { script: program.arguments[file + 1] };
  }
  const { files } = program;
  if (!files) return words.length > 0 ? { script: words[0] } : { code };
  // In `node --env-file .env app.js`, both are files.
  const named = files.length > 1 ? files.find((file) => SCRIPT_EXTENSION.test(file)) : files[0];
  if (named) return { script: named };
  if (files.length === 0 && code !== undefined) return { code };
  return { script: files[0] ?? words.at(-1), isGuess: true };
}

/** Whether it is `env`, also as the first step of `#!/usr/bin/env bash`. */
export function isEnv(program: Program): boolean {
  return executableName(program) === 'env';
}

/** Whether `next` is the interpreter that `env` starts, so that the two are one start. */
export function isInterpreterAfterEnv(env: Program, next: Program): boolean {
  return scriptOfShebang(env) !== undefined || (languageOf(next) !== undefined && !isEnv(next));
}

/** Whether it is an interpreter with code on its command line. */
export function hasCode(program: Program): boolean {
  return sourceOf(program).code !== undefined;
}

/** Whether it is such a shell, as `system()` starts. */
export function isShellCommand(program: Program): boolean {
  return languageOf(program) === 'shell' && hasCode(program);
}

/** One may be relative, as when a script starts itself by its full path. */
function isSamePath(a: string, b: string): boolean {
  const [near, far] = [a, b].map((path) => `/${path.replace(/^\.?\//, '')}`) as [string, string];
  return near.endsWith(far) || far.endsWith(near);
}

/** Whether `next` is `program` again: the same script, or else the same executable. */
export function isSameProgram(program: Program, next: Program): boolean {
  const [source, nextSource] = [sourceOf(program), sourceOf(next)];
  if (source.isGuess || nextSource.isGuess) {
    const wordsOf = (one: Program): string =>
      [executableName(one), ...one.arguments.slice(1)].join('\0');
    return wordsOf(program) === wordsOf(next);
  }
  if (source.script && nextSource.script) return isSamePath(source.script, nextSource.script);
  // By name, since an upgrade replaces or moves the file, and git is installed twice.
  if (executableName(program) !== executableName(next)) return false;
  if (source.script || nextSource.script) return false;
  if (languageOf(program)) return source.code !== undefined && source.code === nextSource.code;
  // One executable may be many commands, as toybox is. /proc/self/exe gives the name `exe`.
  const { name } = next;
  return name === program.name || name === 'exe' || executableName(next).startsWith(name);
}

/** The path of its script, as it was given. One that is read from a descriptor has none. */
export function scriptOf(program: Program): string | undefined {
  const { script } = sourceOf(program);
  const isLauncher = isEnv(program) && program.name === 'env';
  return isLauncher || NAMES_A_DESCRIPTOR.test(script ?? '') ? undefined : script;
}

/** For people: its script, or else the name that it was started by. */
export function nameOf(program: Program): string {
  const script = basename(scriptOf(program) ?? '');
  if (script) return printable(script);
  const {
    name,
    arguments: [invoked = ''],
  } = program;
  const executable = executableName(program);
  // These come from /proc/self/exe, from /dev/fd/3, or from a title such as "npm exec @a/b".
  if (/^(exe|\d*)$|\//.test(name)) return printable(basename(executable)) || '?';
  const wholes = name.length === COMM_LENGTH ? [basename(invoked), executable] : [];
  return printable(wholes.find((whole) => whole.startsWith(name)) ?? name);
}
