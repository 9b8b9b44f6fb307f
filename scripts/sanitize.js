// Runs the tests on an addon built with AddressSanitizer and UndefinedBehaviorSanitizer.
const { execFileSync, spawnSync } = require('node:child_process');
const path = require('node:path');
const { LINUX, compileAddon } = require('./compile-addon');

const root = path.join(__dirname, '..');
const directory = `${root}/.cache/sanitize`;
// The vptr check opens a pipe, and so fails falsely in the tests that use up every descriptor.
const flags = [
  '-fPIC',
  '-g',
  '-fsanitize=address,undefined,float-cast-overflow',
  '-fno-sanitize=vptr',
  '-fno-sanitize-recover=all',
  '-D_GLIBCXX_ASSERTIONS',
];
compileAddon(directory, ['g++', ...flags], LINUX);

const env = {
  ...process.env,
  FDMODE_PREBUILD: directory,
  // Node is not built with the sanitizer, whose library must then be loaded first.
  LD_PRELOAD: execFileSync('g++', ['-print-file-name=libasan.so'], { encoding: 'utf8' }).trim(),
  // Node leaves much unfreed at exit. test/robustness/lifetime.test.js watches for growth instead.
  ASAN_OPTIONS: 'detect_leaks=0',
};
const mocha = [
  require.resolve('mocha/bin/mocha.js'),
  '--parallel',
  'test/{core,process,policy,holders,audit,leaks,follow,portable,robustness}/**/*.test.js',
];
process.exitCode =
  spawnSync(process.execPath, mocha, { cwd: root, env, stdio: 'inherit' }).status ?? 1;
