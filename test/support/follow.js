/** Runs `fdmode follow`, and reads its JSON report. */
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { dirname } = require('node:path');
const { setTimeout } = require('node:timers/promises');
const { scratchDirectory, scratchFile } = require('./scratch');
const { skipForLackOf, skipUnlessRoot } = require('./skip');
const { CLI, NODE, compile, run, start } = require('./spawn');

function invocation(args) {
  const output = scratchFile();
  const report = () => JSON.parse(fs.readFileSync(output, 'utf8'));
  return [[NODE, CLI, 'follow', '--json', '--output', output, ...args.map(String)], report];
}

/** To its end. The result has the keys of the report, and the run's `exit`, `stdout` and `stderr`. */
function follow(args, options) {
  const [command, report] = invocation(args);
  const { status, stdout, stderr } = run(command, options);
  return { ...(status >= 125 && status <= 127 ? {} : report()), exit: status, stdout, stderr };
}

/** In the background. `ended` resolves to the keys of the report, and `exit`. */
function startFollowing(args, options) {
  const [command, report] = invocation(args);
  const child = start(command, options);
  const ended = new Promise((resolve) => {
    child.on('exit', (exit, signal) => resolve(signal ? { signal } : { ...report(), exit }));
  });
  return { child, ended };
}

/** A new directory with those files. One that starts with `#!` can be run. */
function directoryWith(files) {
  const cwd = scratchDirectory();
  for (const [name, text] of Object.entries(files)) {
    fs.writeFileSync(`${cwd}/${name}`, text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
  }
  return cwd;
}

const basename = (path) => path.split('/').at(-1);

/** Each crossing as `FD HOW FROM>TO`, by the names of the executables. */
const routesOf = ({ crossings }) =>
  crossings.map(({ fd, how, from, to }) => {
    const [source, receiver] = [from, to].map(({ executable }) => basename(executable));
    return `${fd} ${how} ${source}>${receiver}`;
  });

const howsOf = ({ crossings }) => [...new Set(crossings.map(({ fd, how }) => `${fd} ${how}`))];
const severitiesOf = ({ findings }) => findings.map(({ fd, severity }) => `${fd} ${severity}`);

/** A field of /proc/PID/status, such as `State` or `TracerPid`; `undefined` once it has gone. */
function statusOf(pid, field) {
  try {
    const status = fs.readFileSync(`/proc/${pid}/status`, 'utf8');
    return new RegExp(`^${field}:\t(\\S+)`, 'm').exec(status)[1];
  } catch {
    return undefined;
  }
}

async function until(condition) {
  for (let tries = 0; tries < 2000; tries++) {
    if (condition()) return;
    await setTimeout(10);
  }
  throw new Error(`never true: ${condition}`);
}

function needsPtrace() {
  const { exit, stderr } = follow(['true']);
  if (exit === 125) skipForLackOf(this, 'ptrace', `no ptrace here: ${stderr.trim()}`);
}

function needsAttaching() {
  const scope = '/proc/sys/kernel/yama/ptrace_scope';
  const isRestricted = fs.existsSync(scope) && fs.readFileSync(scope, 'utf8') !== '0\n';
  if (isRestricted) skipUnlessRoot(this, 'Yama lets only root attach');
}

/** See follow-cases.c. */
const followCase = (...args) => [compile('follow-cases', '-pthread'), ...args];

/**
 * The directory of the `fdmode` command: a link, as npm makes, unless an installed one is given.
 */
let commandDirectory = process.env.FDMODE_TEST_BIN;

/** With `fdmode`, `linger` and `calls`, which is follow-calls.c. */
function searchPath() {
  if (!commandDirectory) {
    commandDirectory = scratchDirectory();
    fs.symlinkSync(CLI, `${commandDirectory}/fdmode`);
  }
  const calls = compile('follow-calls', '-pthread', '-Wno-unused-result');
  if (!fs.existsSync(`${dirname(calls)}/calls`)) fs.symlinkSync(calls, `${dirname(calls)}/calls`);
  const tools = [commandDirectory, dirname(calls), __dirname, dirname(NODE)];
  return [...tools, process.env.PATH].join(':');
}

/**
 * Runs a line of bash in a new directory, which has `files` and a `secret`. There `follow` is
 * `fdmode follow`, as a user has it, after any prefix in `$UNDER`. The result is that of `follow`
 * above, with the directory's `cwd`.
 */
function followLine(line, files = {}, options = {}) {
  return followIn(directoryWith({ secret: 'word\n', ...files }), line, options);
}

/** The same, in a directory that is there already. */
function followIn(cwd, line, options = {}) {
  const define = `follow() { \${UNDER-} fdmode follow --json --output ${cwd}/report "$@"; }`;
  const env = { PATH: searchPath(), HOME: cwd, ...options.env };
  const { status, stdout, stderr } = run(['bash', '--norc', '-c', `${define}\n${line}`], {
    ...options,
    cwd,
    env,
  });
  assert.ok(status < 125, stderr);
  const report = JSON.parse(fs.readFileSync(`${cwd}/report`, 'utf8'));
  return { ...report, exit: status, stdout, stderr, cwd };
}

/** Each finding as `RULE FD SEVERITY`. */
const rulesOf = ({ findings }) =>
  findings.map(({ rule, fd, severity }) => `${rule} ${fd} ${severity}`);

module.exports = {
  directoryWith,
  follow,
  followCase,
  followIn,
  followLine,
  howsOf,
  needsAttaching,
  needsPtrace,
  routesOf,
  rulesOf,
  searchPath,
  severitiesOf,
  startFollowing,
  statusOf,
  until,
};
