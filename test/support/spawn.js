/** Child processes with an explicit descriptor table. factory.c has the syntax of `fds`. */
const assert = require('node:assert/strict');
const { execFileSync, spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { scratchDirectory, scratchFile } = require('./scratch');

const root = path.join(__dirname, '..', '..');
const CLI = path.join(root, require('../../package.json').bin.fdmode);
// Under an emulator, a script that starts the emulated Node.
const NODE = process.env.FDMODE_TEST_NODE ?? process.execPath;
// An idle epoll that watches its ring cannot be mistaken for an inherited one, so a tie needs this.
// So does setuid(), which Node 20 refuses while it has rings.
const WITHOUT_RINGS = { UV_USE_IO_URING: '0' };
const compiled = new Map();

/** Compiles a C file of this directory, once. */
function compile(name, ...flags) {
  if (!compiled.has(name)) {
    const output = scratchFile(undefined, name);
    execFileSync('cc', [
      '-Wall',
      '-Wextra',
      '-Werror',
      '-o',
      output,
      `${__dirname}/${name}.c`,
      ...flags,
    ]);
    compiled.set(name, output);
  }
  return compiled.get(name);
}

function invocation(command, { fds = [], parent, limit, user, env, under = [], ...options }) {
  const flags = [parent && `--${parent}`, limit && ['--limit', limit], user && ['--user', user]];
  const kept = Object.entries(process.env).filter(([name]) =>
    /^(PATH|NODE_V8_COVERAGE|LD_PRELOAD|UV_USE_IO_URING|FDMODE_PREBUILD|[A-Z]+SAN_OPTIONS)$/.test(
      name,
    ),
  );
  return [
    compile('factory'),
    [...flags.flat().filter(Boolean).map(String), ...fds, '--', ...under, ...command],
    {
      cwd: options.cwd ?? scratchDirectory(),
      ...options,
      env: { ...Object.fromEntries(kept), ...env },
    },
  ];
}

/** Runs a command to its end. */
function run(command, options = {}) {
  const defaults = {
    encoding: 'utf8',
    timeout: 100_000,
    killSignal: 'SIGKILL',
    maxBuffer: 1 << 28,
  };
  const result = spawnSync(...invocation(command, { ...defaults, ...options }));
  assert.ifError(result.error);
  return result;
}

const cli = (args, options) => run([NODE, CLI, ...args.map(String)], options);

/** Runs a line of bash in which `fdmode` is the command. */
const shell = (line, options) =>
  run(['bash', '--norc', '-c', `fdmode() { '${NODE}' '${CLI}' "$@"; }\n${line}`], options);

/** Keeps what V8 does at random out of a child whose memory or system calls are counted. */
function repeatableFlags(flags, under = []) {
  // Its helper threads sweep after gc() has returned, and hold megabytes of their own.
  if (flags.includes('--expose-gc')) return ['--single-threaded'];
  // It opens Node's binary to map its builtins again, unless they happen to lie near its heap.
  if (under.includes('strace')) return ['--no-short-builtin-calls'];
  return [];
}

function childCommand(fn, { data = null, flags = [], env, ...options }) {
  const resultFile = scratchFile();
  const allFlags = [...flags, ...repeatableFlags(flags, options.under)];
  const command = [NODE, ...allFlags, `${__dirname}/child.js`, `${fn}`, resultFile];
  return [command, { ...options, env: { ...env, TEST_INPUT: JSON.stringify(data) } }, resultFile];
}

/** Runs `fn(scope, options.data)` in a new Node. See child.js. */
function runFunction(fn, options = {}) {
  const [command, rest, resultFile] = childCommand(fn, options);
  return { ...run(command, rest), resultFile };
}

/** The same, for a function that must succeed. Returns its result. */
function inChild(fn, options) {
  const { status, signal, stderr, resultFile } = runFunction(fn, options);
  assert.equal(status, 0, `the child ended with ${signal ?? status}: ${stderr}`);
  return JSON.parse(fs.readFileSync(resultFile, 'utf8')).value;
}

const running = new Set();

/** Starts a command, which is killed after the test. */
function start(command, options = {}) {
  const child = spawn(...invocation(command, options));
  running.add(child);
  child.on('exit', () => running.delete(child));
  return child;
}

/** Resolves once the child prints its first line, which is taken for the pid to look at. */
async function whenReady(child) {
  const exited = once(child, 'exit').then(() => [`exited: ${child.stderr.read()}`]);
  const [line] = await Promise.race([once(child.stdout, 'data'), exited]);
  assert.match(`${line}`, /^\d+\n/);
  return { child, pid: parseInt(line, 10) };
}

/** A process that is not Node, and only holds its descriptors. */
const startHolder = (options) =>
  whenReady(
    start(['perl', '-e', `${options?.perl ?? ''}; $| = 1; print "$$\\n"; <STDIN>`], options),
  );

/** A Node process running `fn`, which prints its pid when it is ready. */
const startFunction = (fn, options = {}) => whenReady(start(...childCommand(fn, options)));

/** Whether this machine lets the factory do it; a sandbox or a lack of privilege may not. */
const can = (options) => run(['true'], options).status === 0;

const mochaHooks = {
  async afterEach() {
    for (const child of running) {
      const exited = once(child, 'exit');
      child.stdin?.destroy();
      child.kill('SIGKILL');
      await exited;
    }
  },
};

module.exports = {
  mochaHooks,
  root,
  CLI,
  NODE,
  WITHOUT_RINGS,
  can,
  cli,
  compile,
  inChild,
  run,
  runFunction,
  shell,
  start,
  startFunction,
  startHolder,
};
