/** What a program is called, which language it runs, and whether two are the same one. */
import { printable } from '../../core/escape';

/** What a process runs, as it was just after its `exec`. */
export interface Program {
  /** `null` where it cannot be seen. */
  executable: string | null;
  /** The kernel's `comm`: the first 15 bytes of the name that was executed, even a script's. */
  name: string;
  arguments: string[];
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
/** Options whose next word is neither a script nor code. */
const TAKES_A_VALUE = /^(-[IWXor]|-cp|-classpath|--(require|import|loader))$/;
const TAKES_CODE = /^(-[a-zA-Z]*c|-[a-zA-Z]*[eE]|-p|--eval|--print)$/;

const basename = (path: string): string => path.slice(path.lastIndexOf('/') + 1);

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

/** What an interpreter runs: a script, or code from its command line. */
function sourceOf(program: Program): { script?: string; code?: string } {
  const [invoked = '', ...words] = program.arguments;
  const hasOwnName = (path: string): boolean =>
    basename(path).slice(0, COMM_LENGTH) === program.name;
  // After #!, the process has the script's name, whichever interpreter that line gives.
  const script = hasOwnName(invoked) ? undefined : words.slice(0, 2).find(hasOwnName);
  if (script) return { script };
  const language = languageOf(program);
  if (!language) return {};
  const at = words.findIndex(
    (word, at) => !/^[-+]/.test(word) && !TAKES_A_VALUE.test(words[at - 1] ?? ''),
  );
  if (at < 0) return {};
  if (language === 'awk') {
    const file = words.indexOf('-f');
    return file < 0 ? { code: words[at] } : { script: words[file + 1] };
  }
  // To a shell, -e is a switch.
  const takesCode = language === 'shell' ? /^-\w*c/ : TAKES_CODE;
  const isCode = words.slice(0, at).some((word) => takesCode.test(word));
  return isCode ? { code: words[at] } : { script: words[at] };
}

/** One may be relative, as when a script starts itself by its full path. */
function isSamePath(a: string, b: string): boolean {
  const [near, far] = [a, b].map((path) => `/${path.replace(/^\.?\//, '')}`) as [string, string];
  return near.endsWith(far) || far.endsWith(near);
}

/** Whether `next` is `program` again: the same script, or else the same executable. */
export function isSameProgram(program: Program, next: Program): boolean {
  const [source, nextSource] = [sourceOf(program), sourceOf(next)];
  if (source.script && nextSource.script) return isSamePath(source.script, nextSource.script);
  // By name, since an upgrade replaces or moves the file, and git is installed twice.
  if (executableName(program) !== executableName(next)) return false;
  if (source.script || nextSource.script) return false;
  if (languageOf(program)) return source.code !== undefined && source.code === nextSource.code;
  // One executable may be many commands, as toybox is. /proc/self/exe gives the name `exe`.
  const { name } = next;
  return name === program.name || name === 'exe' || executableName(next).startsWith(name);
}

/** For people: its script, or else the name that it was started by. */
export function nameOf(program: Program): string {
  const { script } = sourceOf(program);
  const isLauncher = executableName(program) === 'env' && program.name === 'env';
  if (script && !isLauncher) return printable(basename(script));
  const whole = executableName(program);
  const isCutShort = program.name.length === COMM_LENGTH && whole.startsWith(program.name);
  return printable(isCutShort || program.name === 'exe' ? whole : program.name);
}

/** The same for every run of one program, whatever its other arguments. */
export function identityOf(program: Program): string {
  return `${program.executable}\0${nameOf(program)}`;
}
