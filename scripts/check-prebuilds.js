// Usage: node scripts/check-prebuilds.js [--all] [DIRECTORY]
//
// Fails if a glibc binary needs newer libraries than Node 20 itself does, and with --all, if a
// platform's binary is missing.
const fs = require('node:fs');
const path = require('node:path');
const { parseArgs } = require('node:util');

const NEWEST = { GLIBC: '2.28', GLIBCXX: '3.4.25', CXXABI: '1.3.11' };
const RELEASED = [
  ...['x64', 'arm64'].flatMap((arch) => [
    `linux-${arch}/fdmode.glibc.node`,
    `linux-${arch}/fdmode.musl.node`,
    `darwin-${arch}/fdmode.node`,
  ]),
  'win32-x64/fdmode.node',
];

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

for (const name of present.filter((name) => name.includes('glibc'))) {
  // The versions that an ELF file needs stand as plain strings in it, whatever its machine.
  const content = fs.readFileSync(path.join(directory, name), 'latin1');
  for (const [needed, library, version] of content.matchAll(
    /(GLIBC|GLIBCXX|CXXABI)_([\d.]+)(?=\0)/g,
  )) {
    if (version.localeCompare(NEWEST[library], 'en', { numeric: true }) > 0) {
      problems.push(`${name} needs ${needed}, which is newer than ${NEWEST[library]}`);
    }
  }
}

console.error(problems.join('\n') || `Checked ${present.join(', ')}`);
process.exitCode = problems.length > 0 ? 1 : 0;
