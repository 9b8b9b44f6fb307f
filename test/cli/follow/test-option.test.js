// --test and --expect. Stopping a test searches every process, so each run has its own namespace.
const assert = require('node:assert/strict');
const {
  directoryWith,
  followLine,
  needsAttaching,
  needsPtrace,
  rulesOf,
  searchPath,
} = require('../../support/follow');
const { needsNamespaces, shellAlone } = require('../../support/namespace');
const { cli } = require('../../support/spawn');

const FILES = {
  secret: '',
  // A master, a worker in the background, and a helper in a session of its own.
  daemon: `#!/bin/sh\nsleep 1001 & setsid -f sleep 1002; echo $$ >pid; wait`,
  stubborn: `#!/bin/sh\ntrap '' TERM; sleep 1003 & echo $$ >pid; wait`,
};
const READY = 'until [ -s pid ]; do sleep 0.01; done';

/** Returns the lines that the script printed, and then the command lines that are still there. */
function leftAfter(script, files) {
  const { stdout, stderr } = shellAlone(
    `unset -f fdmode; ${script}\nps -eo state=,args= >listing; sed -n 's/^[^Z] \\(sleep 100.\\)$/\\1/p' listing`,
    { cwd: directoryWith({ ...FILES, ...files }), env: { PATH: searchPath() } },
  );
  return { lines: stdout.trimEnd().split('\n'), stderr };
}

/** Starts fdmode as a job of its own, with SIGINT as at a terminal, and waits for the file `begun`. */
const asJob = (words) =>
  `perl -e '$SIG{INT} = $SIG{QUIT} = "DEFAULT"; setpgrp; exec @ARGV' fdmode follow ${words} &
  job=$!; await test -e begun`;

describe('fdmode follow --test', () => {
  before(needsPtrace);
  before(needsNamespaces);

  for (const [test, status, words] of [
    ['true', 0, 'passed'],
    ['exit 3', 3, 'exited with status 3'],
    ['kill -USR1 $$', 138, 'was killed by SIGUSR1'],
  ]) {
    it(`has the status of a test that ${words}, and stops all that the command started`, () => {
      const { lines, stderr } = leftAfter(
        `fdmode follow --test '${READY}; ${test}' ./daemon; echo $?`,
      );
      assert.deepEqual(lines, [`${status}`]);
      assert.match(
        stderr,
        new RegExp(
          `^Following ended with the test, which ${words}\\.\nStopped daemon \\(\\d+\\), `,
          'm',
        ),
      );
    });
  }

  it('fails for a finding, though the test passed', () => {
    const line = `fdmode follow --test '${READY}' sh -c 'exec 7<secret; ./daemon'; echo $?`;
    assert.deepEqual(leftAfter(line).lines, ['1']);
  });

  it('lets the daemon clean up after SIGTERM, even if it was stopped', () => {
    const tidy = `#!/bin/sh\ntrap 'sleep 0.2; echo tidied; exit' TERM; sleep 1001 & echo $$ >pid; wait`;
    const { lines } = leftAfter(`fdmode follow --test '${READY}; kill -STOP $(cat pid)' ./tidy`, {
      tidy,
    });
    assert.deepEqual(lines, ['tidied']);
  });

  it('kills a daemon that ignores SIGTERM, and says so', () => {
    const { lines, stderr } = leftAfter(`fdmode follow --test '${READY}' ./stubborn; echo $?`);
    assert.deepEqual(lines, ['0']);
    assert.match(stderr, /^SIGTERM did not end \d+ and \d+, so SIGKILL was sent\.$/m);
  });

  it("signals neither a stranger, nor an earlier child of its own, nor a finished test's job", () => {
    const { lines } = leftAfter(`sleep 1007 >/dev/null 2>&1 &
      (sleep 1008 >/dev/null 2>&1 & exec fdmode follow --test 'sleep 1009 >/dev/null 2>&1 & ${READY}' ./daemon)
      await pgrep -xf 'sleep 1009' >/dev/null`);
    assert.deepEqual(lines.sort(), ['sleep 1007', 'sleep 1008', 'sleep 1009']);
  });

  const HUNG = `--test '(sleep 1004 &); timeout 999 sleep 1005 & setsid sleep 1006 & ${READY}; : >begun; wait'`;

  it('gives 124 when --for runs out, and stops the test too', () => {
    const { lines, stderr } = leftAfter(`sleep 1007 >/dev/null 2>&1 &
      fdmode follow --for 1 ${HUNG} ./daemon; echo $?`);
    assert.deepEqual(lines, ['124', 'sleep 1007']);
    assert.match(stderr, /^Following ended when the time of --for ran out, before the test had/m);
  });

  for (const [title, kill, status] of [
    ['Ctrl-C', '-INT -- -$job', 130],
    ['SIGTERM', '-TERM $job', 143],
  ]) {
    it(`leaves nothing after ${title}, and does not pass`, () => {
      const { lines, stderr } = leftAfter(
        `${asJob(`${HUNG} ./daemon`)}; kill ${kill}; wait $job; echo $?`,
      );
      assert.deepEqual(lines, [`${status}`]);
      assert.match(stderr, /^Following ended at SIG\w+, before the test had finished\.$/m);
    });
  }

  it('leaves nothing after a hang-up', () => {
    const line = `${asJob(`${HUNG} ./daemon`)}; kill -HUP -- -$job; wait $job; echo $?`;
    assert.deepEqual(leftAfter(line).lines, ['129']);
  });

  it('goes on after the command has exited, and says how that and its daemon ended', () => {
    const { lines, stderr } = leftAfter(
      `fdmode follow --test '${READY}; while kill -0 $(cat pid) 2>/dev/null; do sleep 0.01; done; echo tested' ./start; echo $?`,
      { start: `#!/bin/sh\nsetsid -f ./bad; exit 4`, bad: '#!/bin/sh\necho $$ >pid; exit 78' },
    );
    assert.deepEqual(lines, ['tested', '0']);
    assert.match(
      stderr,
      /^The command exited with status 4\.\nbad \(\d+\) had detached, and exited with status 78\.$/m,
    );
  });

  it('does not run the test if the command cannot start', () => {
    assert.deepEqual(leftAfter('fdmode follow --test "echo tested" ./absent; echo $?').lines, [
      '127',
    ]);
  });

  it('does not follow the test, and gives it the strays that the command does not get', () => {
    const { lines, stderr } = leftAfter(
      `fdmode follow --allow 8 --test '${READY}; /bin/echo tested >&7' ./lister 7>&1 8<secret; echo $?`,
      {
        lister:
          '#!/bin/sh\nfor fd in 7 8; do [ -e /proc/$$/fd/$fd ] && echo $fd; done; echo $$ >pid',
      },
    );
    assert.deepEqual(lines, ['8', 'tested', '0']);
    assert.match(stderr, /\nFollowed 1 exec\. No findings\.\n$/);
  });

  it('sees what the command left behind, however quick the test is', () => {
    const start = '#!/bin/sh\nexec 3>&1; sleep 1001 >/dev/null 2>&1 &\necho $$ >pid';
    const test = `${READY}; while kill -0 $(cat pid) 2>/dev/null; do :; done`;
    assert.deepEqual(
      leftAfter(`fdmode follow --test '${test}' ./start; echo $?`, { start }).lines,
      ['1'],
    );
  });

  it('begins once it has attached with --pid, and stops only the test', function () {
    needsAttaching.call(this);
    const { lines } = leftAfter(`sleep 1001 >/dev/null 2>&1 &
      fdmode follow --pid $! --test "grep -c 'TracerPid:.[1-9]' /proc/$!/status; exit 5"; echo $?
      fdmode follow --pid $! --for 0.2 --test 'sleep 1002'; echo $?`);
    assert.deepEqual(lines, ['1', '5', '124', 'sleep 1001']);
  });

  it('refuses empty code, which would always pass', () => {
    const { status, stderr } = cli(['follow', '--test', ' ', 'true']);
    assert.deepEqual([status, /--test is given an empty value/.test(stderr)], [125, true]);
  });
});

describe('fdmode follow --expect', () => {
  before(needsPtrace);

  const LONG = 'a-name-of-more-than-15-bytes';
  const files = {
    'my hook': '#!/usr/bin/env sh\n',
    broken: '#!/usr/bin/env absent\n',
    'job.pl': '',
    daemon: `#!/bin/sh\n'./my hook'; ./broken; perl job.pl; ./${LONG}; :`,
  };
  const expecting = (names) =>
    followLine(`ln -s /bin/true ${LONG}; follow ${names} ./daemon`, files);

  it('passes when each was started, by the names in programs', () => {
    const { findings, programs, exit } = expecting(`--expect 'my hook,job.pl' --expect ${LONG}`);
    assert.deepEqual([findings, programs, exit], [[], ['daemon', 'my hook', 'job.pl', LONG], 0]);
  });

  it('fails for each that was not, or whose interpreter is missing', () => {
    const report = expecting('--expect other,daemon,broken');
    assert.deepEqual([rulesOf(report), report.exit], [Array(2).fill('missing null error'), 1]);
    assert.match(report.findings[0].message, /^--expect names other, .* Only daemon, my hook, /);
  });

  it('does not count a program that only the test ran', () => {
    assert.equal(followLine('follow --expect date --test date true').exit, 1);
  });

  it('refuses a path, and an empty name', () => {
    for (const names of ['./hook', '', 'a,'])
      assert.match(cli(['follow', '--expect', names, 'true']).stderr, /takes the file names/);
  });
});
