// Usage: node scripts/check-prebuilds.js [--all] [DIRECTORY]
//
// Fails if a Linux binary is not for the machine and the C library that its name says, binds its
// symbols late, or needs newer libraries than Node 20 itself does. With --all, it also fails if a
// platform's binary is missing.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { parseArgs } = require('node:util');

const NEWEST = { GLIBC: '2.28', GLIBCXX: '3.4.25', CXXABI: '1.3.11' };
const MACHINES = { x64: 'X86-64', arm64: 'AArch64' };
const C_LIBRARIES = { glibc: /^libc\.so\.6$/, musl: /^libc(\.musl-\w+\.so\.1|\.so)$/ };
const RELEASED = [
  ...Object.keys(MACHINES).flatMap((arch) => [
    `linux-${arch}/fdmode.glibc.node`,
    `linux-${arch}/fdmode.musl.node`,
    `darwin-${arch}/fdmode.node`,
  ]),
  'win32-x64/fdmode.node',
];

/** The first thing that is wrong with a Linux binary. */
function faultOf(file, arch, libc) {
  // The versions that an ELF file needs stand as plain strings in it.
  const versions = fs
    .readFileSync(file, 'latin1')
    .matchAll(/(GLIBC|GLIBCXX|CXXABI)_([\d.]+)(?=\0)/g);
  for (const [needed, library, version] of versions) {
    if (version.localeCompare(NEWEST[library], 'en', { numeric: true }) > 0) {
      return `needs ${needed}, which is newer than ${NEWEST[library]}`;
    }
  }
  const env = { ...process.env, LC_ALL: 'C' };
  const report = `${execFileSync('readelf', ['--file-header', '--dynamic', file], { env })}`;
  const libraries = report.match(/(?<=\(NEEDED\).*\[).*(?=\])/g) ?? [];
  if (!report.includes(MACHINES[arch])) return `is not for ${arch}`;
  if (!libraries.some((name) => C_LIBRARIES[libc].test(name))) return `is not for ${libc}`;
  if (!/\(FLAGS(_1)?\).*NOW/.test(report)) return 'was not linked with -z now';
}

const { values, positionals } = parseArgs({
  options: { all: { type: 'boolean' } },
  allowPositionals: true,
});
const directory = positionals[0] ?? path.join(__dirname, '..', 'prebuilds');
const present = RELEASED.filter((name) => fs.existsSync(path.join(directory, name)));
const problems = values.all
  ? RELEASED.filter((name) => !present.includes(name)).map((name) => `${name} is missing`)
  : [];
if (present.length === 0) problems.push(`${directory} holds no binary`);

for (const name of present) {
  const [, arch, libc] = /^linux-(\w+)\/fdmode\.(\w+)/.exec(name) ?? [];
  const fault = arch && faultOf(path.join(directory, name), arch, libc);
  if (fault) problems.push(`${name} ${fault}`);
}

console.error(problems.join('\n') || `Checked ${present.join(', ')}`);
process.exitCode = problems.length > 0 ? 1 : 0;
