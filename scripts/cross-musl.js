// The musl target. Debian and conda-forge have no Node for musl, so Bun runs the binary.
const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { LINUX } = require('./compile-addon');
const { compile, fromDebian, fromNpm, root, run, workspace, zig } = require('./cross-tools');

const GLIBC_BINARY = `${root}/build/Release/fdmode.node`;
const output = (command, ...args) => `${run(command, args, { stdio: 'pipe' })}`.trim();

/** A directory with what `users` need of libstdc++, linked against musl. Debian has no such one. */
function cxxLibraries(...users) {
  const directory = workspace('musl-libraries');
  const installed = (name) => output('g++', `-print-file-name=${name}`);
  const wanted = output('nm', '-Du', ...users).match(/(?<= [Uw] )(_Z|__cxa_|__gxx_)\w+/g);
  fs.copyFileSync(installed('libgcc_s.so.1'), `${directory}/libgcc_s.so.1`);
  run('musl-gcc', [
    ...['-shared', '-fPIC', '-o', `${directory}/libstdc++.so.6`, 'test/runtimes/glibc-stand-ins.c'],
    ...wanted.map((symbol) => `-Wl,-u,${symbol}`),
    ...[installed('libstdc++.a'), `${directory}/libgcc_s.so.1`],
  ]);
  return directory;
}

/** A directory for FDMODE_PREBUILD, with only these files in its prebuilds/. */
function shipping(binaries) {
  const directory = workspace('musl-package');
  fs.rmSync(`${directory}/prebuilds`, { recursive: true, force: true });
  for (const [name, source] of Object.entries(binaries)) {
    const file = `${directory}/prebuilds/linux-${name}.node`;
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.copyFileSync(source, file);
  }
  return directory;
}

function build(arch) {
  compile(`musl-${arch}`, [...zig(`${arch}-linux-musl`), '-Wl,-z,now'], LINUX);
  return `${workspace(`musl-${arch}`)}/build/Release/fdmode.node`;
}

function checkPrebuilds(binaries) {
  const args = [`${root}/scripts/check-prebuilds.js`, `${shipping(binaries)}/prebuilds`];
  return `${spawnSync(process.execPath, args).stderr}`;
}

/** Bun refuses glibc's binary by itself. Node leaves that to the loader, as this host in C does. */
function checkLoader(muslBinary, env) {
  const host = `${workspace('musl-libraries')}/dlopen`;
  const api = output('nm', '-Du', GLIBC_BINARY).match(/\b(napi|node_api)_\w+/g);
  const standIns = api.map((symbol) => `-Wl,--defsym=${symbol}=main`);
  run('musl-gcc', ['-rdynamic', '-o', host, 'test/runtimes/dlopen.c', ...standIns]);
  const open = (binary) => `${run(host, [binary], { env, stdio: 'pipe' })}`;
  assert.equal(open(muslBinary), 'loaded\n');
  // Without -z now it would load, and crash at the first call of a function that musl lacks.
  assert.match(open(GLIBC_BINARY), /fdmode\.node: \w+: symbol not found/);
}

function musl() {
  fromDebian('musl', 'musl-tools');
  const [x64, arm64] = ['x86_64', 'aarch64'].map(build);
  const both = { 'x64/fdmode.glibc': GLIBC_BINARY, 'x64/fdmode.musl': x64 };
  assert.match(checkPrebuilds({ ...both, 'arm64/fdmode.musl': arm64 }), /^Checked /);
  assert.match(checkPrebuilds({ 'x64/fdmode.musl': GLIBC_BINARY }), /is not for musl/);
  assert.match(checkPrebuilds({ 'x64/fdmode.musl': arm64 }), /is not for x64/);

  const bun = `${fromNpm('@oven/bun-linux-x64-musl@1.5.0')}/bin/bun`;
  const env = { DO_NOT_TRACK: '1', LD_LIBRARY_PATH: cxxLibraries(bun, GLIBC_BINARY) };
  const check = (binaries, ...args) =>
    run(bun, ['test/runtimes/check.js', ...args], {
      env: { ...env, FDMODE_PREBUILD: shipping(binaries) },
    });
  // This is not Alpine, so the loader tries glibc's first.
  check(both);
  check({ 'x64/fdmode.glibc': GLIBC_BINARY }, '--expect-no-binary');
  checkLoader(x64, env);
}

module.exports = { musl };
