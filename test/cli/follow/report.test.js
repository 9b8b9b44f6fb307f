// What the report says: its blocks, its last lines, and the keys of its JSON.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const {
  directoryWith,
  followLine,
  needsAttaching,
  needsPtrace,
  searchPath,
} = require('../../support/follow');
const { judge } = require('../../support/recordings');
const { run } = require('../../support/spawn');

function textOf(line, files = {}) {
  const cwd = directoryWith({ secret: '', ...files });
  const { stdout, stderr } = run(['bash', '--norc', '-c', line], {
    cwd,
    env: { PATH: searchPath() },
  });
  return { text: stderr, joined: stderr.replaceAll('\n  ', ' '), stdout, cwd };
}

describe('the report of fdmode follow', () => {
  before(needsPtrace);

  it('has one block for each culprit, with a row for each descriptor, on one screen', () => {
    const daemon = `#!/usr/bin/perl
      use Socket; $^F = 99; open A, "secret"; pipe R, W; socketpair S, T, AF_UNIX, SOCK_STREAM, 0; system "./hook"`;
    const hook = '#!/bin/sh\nexec 8>a 9>b; /bin/true; :';
    const { text, joined } = textOf('fdmode follow ./daemon', { daemon, hook });
    const [first, second] = text.split('\n\n');
    assert.deepEqual(
      [first, second].map((block) => block.match(/^ \d(?= +leaked)/gm).map(Number)),
      [
        [3, 4, 5, 6, 7],
        [8, 9],
      ],
    );
    assert.equal(text.match(/^error /gm).length, 2);
    assert.ok(first.split('\n').length <= 20, text);
    assert.match(joined, /Fix: In hook, add 8>&- 9>&- to the command that starts true\./);
  });

  it('has a cure for several descriptors that works as typed', () => {
    const line = (cure) => `fdmode follow sh -c 'exec 5<secret 6>a 7</; /bin/echo ok ${cure}; :'`;
    const [, cure] = /add (.*?) to the command/.exec(textOf(line('')).joined);
    const { text, stdout } = textOf(line(cure));
    assert.deepEqual([stdout, /No findings/.test(text)], ['ok\n', true]);
  });

  it('names every command to edit, and every number that a receiver closed', () => {
    const names = Array.from({ length: 25 }, (_, at) => `job${at}`);
    const files = Object.fromEntries(names.map((name) => [name, '#!/bin/sh\n']));
    const code = `exec 7<secret; for job in ${names.join(' ')}; do ./$job; done`;
    const [, listed] = /commands that start (.*?)\./.exec(
      textOf(`fdmode follow sh -c '${code}'`, files).joined,
    );
    assert.deepEqual(listed.split(/, | and /), names);

    const opening =
      '$^F = 99; open $f[$_], "secret" for 1..24; system "perl", "-MPOSIX", "-e", q(POSIX::close $_ for 3..99)';
    assert.match(
      textOf(`fdmode follow perl -e '${opening}'`).joined,
      /perl left 3 to 26 open in perl/,
    );
  });

  it('stays short with hundreds of leaks', () => {
    const code = '$^F = 999; open $f{$_}, ">", "f$_" for "aa".."mz"; system "true"';
    const { text } = textOf(`fdmode follow perl -e '${code}'`);
    assert.ok(text.split('\n').length <= 35, text);
    assert.match(text, /leaked descriptors 3 to 340 to true/);
  });

  it("gives the culprit's pid, parent and script or code, and no other argument", () => {
    const leaky = '#!/bin/sh\necho $$ $PPID; exec 7<secret; /bin/true; :';
    const start = '#!/bin/sh\n./leaky --password=x; sh -c "exec 8<secret; /bin/true; :"; :';
    const { joined, stdout } = textOf('fdmode follow ./start', { start, leaky });
    const [pid, ppid] = stdout.trim().split(' ');
    assert.ok(joined.includes(`Process ${pid} (./leaky), started by start (${ppid}).`), joined);
    assert.match(joined, /Process \d+ \(sh -c exec 8<secret; \/bin\/true; :\), started by start/);
    assert.doesNotMatch(joined, /password/);
  });

  it('calls a script that is read from a descriptor by its interpreter', () => {
    const { text } = textOf('bash /dev/fd/3 3<script', {
      script: 'fdmode follow true 3<&- 7<secret; :',
    });
    assert.match(text, /The caller of fdmode \(bash\) leaked/);
  });

  it('has the parties and the descriptor of a finding in its JSON, and what still runs', () => {
    const start = '#!/bin/sh\nexec 7<secret; /bin/true; linger >/dev/null 2>&1 &\necho $$ $!';
    const { findings, crossings, running, stdout, cwd } = followLine('follow ./start', { start });
    const [pid, daemon] = stdout.trim().split(' ').map(Number);
    const [{ from, to, descriptor }] = findings;
    assert.deepEqual(
      [from.pid, from.name, to.map(({ name }) => name), descriptor.path, running],
      [pid, 'start', ['linger', 'true'], `${cwd}/secret`, [daemon]],
    );
    assert.deepEqual([crossings[0].from, crossings[0].to.name], [from, 'true']);
  });

  describe('ends by saying', () => {
    const QUIET = '>/dev/null 2>&1';
    for (const [title, line, expected] of [
      [
        'that the command failed',
        'false',
        /every process had exited\.\nThe command exited with status 1\./,
      ],
      [
        'what still runs',
        `sh -c 'linger ${QUIET} &'`,
        /a second after the command had exited\.\nStill running: linger \(\d+\)\./,
      ],
      ['that --for ran out', '--for 0.1 linger', /the time of --for ran out\./],
      [
        'that a signal came',
        `sh -c 'kill $PPID; exec linger ${QUIET}'`,
        /Following ended at SIGTERM\./,
      ],
      [
        'that a daemon failed',
        `--for 99 setsid -f sh -c 'exit 78'`,
        /\nsh \(\d+\) had detached, and exited with status 78\./,
      ],
      [
        'that a daemon crashed',
        `--for 99 setsid -f perl -e 'kill KILL => $$'`,
        /\nperl \(\d+\) had detached, and was killed by SIGKILL\./,
      ],
    ]) {
      it(title, () => assert.match(textOf(`fdmode follow ${line}`).text, expected));
    }

    it('nothing of children that failed and were waited for', () => {
      const code = 'for i in $(seq 100); do x=$( (false) || echo a); done';
      assert.doesNotMatch(textOf(`fdmode follow bash -c '${code}'`).text, /detached/);
    });

    it('that a daemon failed, though it did so just before its parent exited', () => {
      const program = { executable: '/d', name: 'd', arguments: ['d'] };
      const failuresIf = (mayHaveDetached, time) =>
        judge([
          { type: 'attach', time: 0, pid: 2, program },
          { type: 'fork', time: 0, pid: 3, parent: 2, inheritable: {} },
          { type: 'exit', time: 1, pid: 3, status: 1, mayHaveDetached },
          { type: 'exit', time, pid: 2, status: 0 },
          { type: 'end', time },
        ]).failures.map(({ pid }) => pid);
      assert.deepEqual(
        [failuresIf(true, 2), failuresIf(false, 2), failuresIf(true, 999)],
        [[3], [], []],
      );
    });
  });

  it('says at a terminal that it has attached, shows each leak at once, and clears the ^C', function () {
    needsAttaching.call(this);
    const files = {
      daemon:
        '#!/bin/sh\nexec 7<secret; echo $$ >pid; read _ <go; /bin/true; /bin/true; read _ <go',
      // It types only once it has seen what it waits for.
      user: `#!/bin/bash
        mkfifo go; ./daemon & until [ -s pid ]; do sleep 0.01; done
        see() { until grep -qs "$1" screen; do sleep 0.01; done; }
        { see attached; echo >go; see 'through to'; printf '\\3'; see Followed; } |
          script -qfc 'exec fdmode follow --pid $(cat pid)' /dev/null >screen
        kill $!`,
    };
    const screen = fs
      .readFileSync(`${textOf('./user', files).cwd}/screen`, 'utf8')
      .replaceAll('\r', '');
    assert.match(
      screen,
      /^(fdmode: without CAP_SYS_PTRACE.*\n)?fdmode: attached to process \d+\..*\nfdmode: daemon \(\d+\) let descriptor 7 \(.*secret\) through to true\n\^C\n.*FD /,
    );
  });
});
