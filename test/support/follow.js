/** Runs `fdmode follow`, and reads its JSON report. */
const fs = require('node:fs');
const { setTimeout } = require('node:timers/promises');
const { scratchDirectory, scratchFile } = require('./scratch');
const { skipForLackOf } = require('./skip');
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

/** See follow-cases.c. */
const followCase = (...args) => [compile('follow-cases', '-pthread'), ...args];

module.exports = {
  directoryWith,
  follow,
  followCase,
  howsOf,
  needsPtrace,
  routesOf,
  severitiesOf,
  startFollowing,
  statusOf,
  until,
};
