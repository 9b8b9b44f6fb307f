/** Seccomp filters, made from the groups of system calls that the installed systemd has. */
const { execFileSync } = require('node:child_process');
const { compile } = require('./spawn');

let numbers, groups;

function readNumbers() {
  const macros = execFileSync('cc', ['-E', '-dM', '-'], { input: '#include <sys/syscall.h>' });
  const found = `${macros}`.matchAll(/^#define __NR_(\w+) (\d+)$/gm);
  return new Map(Array.from(found, ([, name, number]) => [name, Number(number)]));
}

function readGroups() {
  const text = `${execFileSync('systemd-analyze', ['syscall-filter'], { stdio: 'pipe' })}`;
  const blocks = text.replace(/^\s*#.*\n/gm, '').match(/^@.*(\n +\S+)+/gm);
  return new Map(blocks.map((block) => block.split(/\s+/)).map(([name, ...rest]) => [name, rest]));
}

/** The names of the system calls in a list such as `'@aio flock'`. */
function expand(list) {
  groups ??= readGroups();
  const members = (name) => groups.get(name)?.flatMap(members) ?? [name];
  return list.split(' ').flatMap(members);
}

/** A command prefix that allows `allowed` less `denied`. `action` is `'kill'` or `'refuse'`. */
function filtering(action, allowed, denied) {
  numbers ??= readNumbers();
  const excluded = new Set(expand(denied));
  const calls = expand(allowed).filter((name) => numbers.has(name) && !excluded.has(name));
  return [compile('seccomp'), action, ...calls.map((name) => `${numbers.get(name)}`), '--'];
}

module.exports = { filtering };
