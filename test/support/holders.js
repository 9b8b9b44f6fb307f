/** Scripts that hold something and ask `who`, each in PID, mount and network namespaces of its own. */
const assert = require('node:assert/strict');
const { shellAlone } = require('./namespace');
const { skip, skipUnlessRoot } = require('./skip');
const { NODE, root } = require('./spawn');

const UNAVAILABLE = 77;

// The Perl has the functions of holders.pl.
//   hold PERL      leaves a process that has run the code, and its pid in $!
//   block PERL     the same, for code that waits for a lock
//   attempt PERL   prints "ok", or the name of the kernel's error
//   can COMMAND    skips the test if the command fails
//   loop FILE      sets $device to a loop device, which goes when the script ends
//   each PATH...   prints what holders() gives for each path
//   nobody ARGS    runs the command as a user without privileges
const PRELUDE = `ready=$PWD/ready; PATH=$PATH:/usr/sbin; ip link set lo up
  library='BEGIN { require "${__dirname}/holders.pl" };'
  hold() { rm -f $ready; perl -e "$library open READY, '>$ready'; $1; print READY 1; close READY; sleep 100" & await test -s $ready; }
  block() { perl -e "$library $1; sleep 100" & await grep -qE 'lock|setlk|lease' /proc/$!/wchan; }
  attempt() { perl -e "$library $1; print qq(ok\\\\n)" 2>&1; }
  can() { "$@" >/dev/null 2>&1 || exit ${UNAVAILABLE}; }
  loop() { device=$(losetup -f --show "$@" 2>/dev/null) || exit ${UNAVAILABLE}; hold '' 3<$device; losetup -d $device; }
  nobody() { export -f fdmode; setpriv --reuid=65534 --regid=65534 --clear-groups bash -c 'fdmode "$@"' - "$@"; }
  each() { '${NODE}' -e 'for (const path of process.argv.slice(1))
    console.log(JSON.stringify(require("${root}/dist/audit").holders({ path })))' "$@"; }
  pids() { tr -cs 0-9 '\\n' | sort -nu | xargs; }
  who() { fdmode who --json "$@"; }\n`;

/** The lines that a script prints. `context` is the test, if the script may skip it. */
function linesOf(script, context, options) {
  const { stdout, stderr, status } = shellAlone(PRELUDE + script, {
    under: ['unshare', '-n'],
    ...options,
  });
  if (status === UNAVAILABLE) {
    skipUnlessRoot(context, 'this user cannot set it up');
    skip(context, 'this kernel cannot set it up');
  }
  assert.notEqual(status, 99, stderr);
  return stdout.trimEnd().split('\n');
}

function needsRoot(context) {
  skipUnlessRoot(context, 'it needs root');
  if (process.env.ASAN_OPTIONS) skip(context, 'it cannot run under the sanitizer');
}

/** Without the scratch directories, pids, commands and numbers of devices. */
const plain = (text) =>
  text
    .replace(/[^ ]*\//g, '')
    .replace(/process \d+.*/i, 'process')
    .replace(/loop\d+/, 'loop');

/** A line for each holder and each of the others in `who --json`. */
function summaryOf(json) {
  const { holders, others } = JSON.parse(json);
  const lockText = ({ type, exclusive, waiting }) =>
    ` +${waiting ? 'waits-' : ''}${exclusive ? 'exclusive' : 'shared'}-${type}`;
  return [
    ...holders.map(
      ({ use, target, deleted, locks }) =>
        `${use} ${plain(target)}${deleted ? ' (deleted)' : ''}${locks.map(lockText).join('')}`,
    ),
    ...others.map(({ kind, target }) => `${kind}: ${plain(target)}`),
  ];
}

/**
 * Makes a test in which the kernel refuses `action` with `error` after `setup`, and `who` explains
 * it: with the `expected` summary, or with nothing and the `expected` caveat. Where it names only
 * processes, stopping those must end the refusal.
 */
function explains({ setup, action, error, operand, expected, cure = '' }) {
  return function () {
    const onlyProcesses = Array.isArray(expected) && !expected.some((line) => /^\S+: /.test(line));
    const [refusal, json, ...rest] = linesOf(
      `${setup}
      attempt '${action}'; json=$(who ${operand} 2>$ready); echo "$json"; cat $ready
      succeeds() { ${cure || ':'}; [ "$(attempt '${action}')" = ok ]; }
      ${onlyProcesses ? `kill -KILL $(grep -o '"pid":[0-9]*,"ppid' <<<$json | pids); await succeeds` : ''}`,
      this,
    );
    assert.equal(refusal, error);
    if (expected instanceof RegExp) assert.match(rest.join('\n'), expected);
    assert.deepEqual(summaryOf(json), expected instanceof RegExp ? [] : expected);
  };
}

module.exports = { explains, linesOf, needsRoot, summaryOf };
