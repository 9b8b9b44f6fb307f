/** Builds small C programs that leak, and follows them with `--stacks`. */
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { follow } = require('./follow');
const { scratchDirectory } = require('./scratch');

const HEADERS = `fcntl pthread pty sched signal stdio stdlib string unistd sys/epoll sys/eventfd
  sys/inotify sys/ioctl sys/mman sys/signalfd sys/socket sys/syscall sys/timerfd sys/wait`;

/** Returns the path of what `cc` makes of `code`, whose first line is line 1 of NAME.c beside it. */
function build(code, flags = ['-g'], { name = 'daemon', cwd = scratchDirectory() } = {}) {
  fs.writeFileSync(`${cwd}/${name}.c`, code);
  const headers = HEADERS.split(/\s+/).flatMap((header) => ['-include', `${header}.h`]);
  const words = ['-w', '-D_GNU_SOURCE', '-pthread', ...headers, '-o', name];
  const languages = flags.includes('c++') ? ['-x', 'c++'] : [];
  const rest = flags.filter((flag) => flag !== 'c++');
  execFileSync(languages.length ? 'c++' : 'cc', [...words, ...languages, `${name}.c`, ...rest], {
    cwd,
  });
  return `${cwd}/${name}`;
}

/** A program whose line 1 is the function `leak`, which `main` calls before it starts a shell. */
const leaking = (body, more = '') =>
  `${more} __attribute__((noinline)) void leak(void) { ${body}; getpid(); }
  int main(void) { leak(); return system("exit"); }`;

const followStacks = (args, options) => follow(['--stacks', ...args], options);

const ownFrames = ({ openedAt }) =>
  openedAt.frames.filter(({ module }) => !/\/libc\.so/.test(module));

/** Each finding of a leak as `FD CALL FUNCTION`, with the first function outside libc. */
const openersOf = ({ findings }) =>
  findings
    .filter(({ rule }) => rule === 'leaked-across-exec')
    .map(
      (one) => `${one.fd} ${one.openedAt && `${one.openedAt.call} ${ownFrames(one)[0]?.function}`}`,
    );

module.exports = { build, followStacks, leaking, openersOf, ownFrames };
