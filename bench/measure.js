const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');

// What this process was leaked would reach every contender, and fail those under `follow`.
require('../dist/audit').sealInherited();

const root = path.join(__dirname, '..');
// Only PATH: variables such as NODE_EXTRA_CA_CERTS slow every Node down and blur the ratios.
const env = { PATH: process.env.PATH };

/** A project that has fdmode and the peers installed, as a user's would. */
const project = fs.mkdtempSync(path.join(os.tmpdir(), 'fdmode-bench-'));
process.on('exit', () => fs.rmSync(project, { recursive: true }));
fs.mkdirSync(`${project}/node_modules`);
fs.symlinkSync(root, `${project}/node_modules/fdmode`);
for (const peer of Object.keys(require('./package.json').dependencies)) {
  fs.symlinkSync(`${__dirname}/node_modules/${peer}`, `${project}/node_modules/${peer}`);
}

const output = (command, ...args) =>
  execFileSync(command, args, { cwd: project, env, encoding: 'utf8' });

/** Runs `fn(...args)` in a new Node, and returns the number that it does. */
function inNode(fn, args = [], flags = []) {
  const source = `Promise.resolve((${fn})(...${JSON.stringify(args)})).then((n) => fs.writeSync(1, String(n)))`;
  return Number(output(process.execPath, ...flags, '-e', source));
}

/** The milliseconds that a whole process takes. */
function wallTime(command, ...args) {
  const start = performance.now();
  execFileSync(command, args, { cwd: project, env, stdio: 'ignore' });
  return performance.now() - start;
}

module.exports = { root, env, project, inNode, output, wallTime };
