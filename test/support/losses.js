/** Runs every-function.js, and knows how its answers change where a sandbox withholds something. */
const assert = require('node:assert/strict');
const { NODE, run } = require('./spawn');

const FDS = ['3=tcp', '4=open:create+flock:lock', '5,6=socketpair', '7=memfd:write', '8,9=pty'];

/** Each step's answer. Unless the caller is in a PID namespace of its own, `under` must make one. */
function answersUnder(under) {
  const command = [NODE, `${__dirname}/every-function.js`];
  const { status, signal, stdout, stderr } = run(command, { fds: FDS, limit: 100, under });
  const lines = stdout.split('\n').slice(0, -1);
  assert.equal(signal ?? status, 0, `${stderr}It ended after ${lines.at(-1)}`);
  return Object.fromEntries(lines.map((line) => JSON.parse(line)));
}

/** The warning about a descriptor gives way to a note about none. */
const withoutLocks = (findings) => [
  ...findings.filter((text) => !text.startsWith('inherited-lock')),
  'inherited-lock null',
];

/** From the answers outside a sandbox to those that differ in it. docs/platforms.md lists each. */
const WITHOUT = {
  kcmp: (free) => ({
    "another's origins": free["another's origins"].map((origin) =>
      origin.replace('inherited', 'unknown'),
    ),
  }),
  sockDiag: () => ({ peers: null }),
  socketTables: () => ({ "another's addresses": false }),
  locksInFdinfo: (free) => ({
    'its own audit': withoutLocks(free['its own audit']),
    'its own audit at EMFILE': withoutLocks(free['its own audit at EMFILE']),
  }),
  spareDescriptors: (free) => ({
    "another's list at EMFILE": { error: 'EMFILE' },
    'its own audit at EMFILE': withoutLocks(free['its own audit at EMFILE']),
  }),
};

module.exports = { answersUnder, WITHOUT };
