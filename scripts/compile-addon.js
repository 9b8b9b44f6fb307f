const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const root = path.join(__dirname, '..');

const LINUX = [
  'posix',
  'linux',
  'linux_calls',
  'linux_follow',
  'linux_libdw',
  'linux_row',
  'linux_scan',
  'linux_socket',
  'linux_stat',
  'linux_symbols',
  'linux_unwind',
  'linux_watch',
];

/**
 * Builds a binary for checks, with any compiler and with warnings as errors, leaving build/ alone.
 * Setting FDMODE_PREBUILD to `directory` makes the package load it.
 */
function compileAddon(directory, [compiler, ...flags], backEnd, libraries = []) {
  const system = ['linux', 'darwin', 'windows'].find((name) => backEnd.includes(name));
  const sources = ['addon', 'event_loop', 'first_table', `saving_${system}`, ...backEnd];
  const defines = fs
    .readFileSync(`${root}/binding.gyp`, 'utf8')
    .match(/(?<=")(NAPI|NODE_API)_[^"]*/g);
  const headers = [
    `${root}/node_modules/node-addon-api`,
    path.join(process.execPath, '../../include/node'),
  ];
  fs.mkdirSync(`${directory}/build/Release`, { recursive: true });
  const args = [
    ...flags,
    ...['-std=c++17', '-O2', '-shared', '-Wall', '-Wextra', '-Werror', '-DBUILDING_NODE_EXTENSION'],
    ...defines.map((define) => `-D${define}`),
    ...headers.flatMap((header) => ['-isystem', header]),
    ...sources.map((name) => `${root}/native/${name}.cc`),
    ...libraries,
    ...['-o', `${directory}/build/Release/fdmode.node`],
  ];
  execFileSync(compiler, args, { stdio: 'inherit' });
}

module.exports = { LINUX, compileAddon };
