// The gvisor target: the tests that apply there, in a sandbox whose writes stay in its memory.
const { ALONE } = require('../test/support/namespace');
const { answersUnder } = require('../test/support/losses');
const { fromDebian, run } = require('./cross-tools');

const SUITES = [
  'test/runtimes/gvisor.js',
  'test/{core,portable}/**/*.test.js',
  'test/audit/activation.test.js',
  'test/audit/repair.test.js',
  'test/process/table/other-process.test.js',
  'test/leaks/leaks.test.js',
];

/** Parts of the titles of tests that expect what Linux does, by how gVisor differs. */
const NOT_APPLICABLE = {
  'a terminal never hangs up, ignores Ctrl-D and has no name': [
    'of a terminal whose other end closed',
    'of a terminal after Ctrl-D',
    'of a pty master whose slave closed',
    'a terminal that has hung up',
    'follows both ends of a pty',
    'leads to a tty after a file is put on descriptor 1',
  ],
  'poll does not tell that a Unix peer has left, which docs/platforms.md states': [
    'a write to a socket whose peer has gone',
    'where sock_diag is forbidden',
    'a Unix socket whose peer has left',
  ],
  'a reset is read as the end': ['of a reset socket'],
  'a test cannot adopt an orphan': ['leaves a tie, and a socket'],
  'there is no O_TMPFILE': [
    'from a temporary file',
    'by a name that ends in',
    'saves over a file if that needs no fchmod',
  ],
  'locks differ, as docs/platforms.md states': [
    'lose a shared lock when they fail',
    "does not meet fcntl's",
    'is one lock under every name',
  ],
  'there is no kcmp, and /proc lacks files and lines; gvisor.js has what is lost': [
    'agrees with lsfd',
    'sees sockets and origins as a Node process sees its own',
    "in the target's own network namespace",
    'gives an origin only where there is evidence',
    'or is a zombie',
    'has a bit for each ignored signal',
    'beside a worker',
    'is told from pipes and eventfds',
    'the rest of a half-read file',
    'tells an empty one from one with text',
  ],
  "/proc does not guard a process's table": ['without CAP_SYS_PTRACE', 'throws without permission'],
};

function gvisor() {
  fromDebian('runsc');
  const sandbox = ['--network=none', '--ignore-cgroups', 'do', process.execPath];
  const rootless = process.getuid() === 0 ? [] : ['--rootless'];
  const skipped = Object.values(NOT_APPLICABLE).flat().join('|');
  const mocha = ['node_modules/mocha/bin/mocha.js', '--invert', '--grep', skipped, ...SUITES];
  // Through a pipe: given a file, the sandbox writes from its start.
  run(
    'bash',
    ['-o', 'pipefail', '-c', '"$@" 2>&1 | cat', 'bash', 'runsc', ...rootless, ...sandbox, ...mocha],
    {
      env: {
        ANSWERS_ON_LINUX: JSON.stringify(answersUnder(ALONE)),
        NODE_EXTRA_CA_CERTS: undefined,
      },
    },
  );
}

module.exports = { gvisor };
