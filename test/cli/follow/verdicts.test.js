// The rows of the table in docs/follow.md that need no process to be left behind.
const assert = require('node:assert/strict');
const { followLine, howsOf, needsPtrace, rulesOf, severitiesOf } = require('../../support/follow');
const { skipUnlessAllowed, unshare } = require('../../support/namespace');
const { skip } = require('../../support/skip');
const { NODE, run } = require('../../support/spawn');

const inBash = (code, files) => followLine(`follow bash -c '${code}; :'`, files);
const routesOf = ({ crossings }) => crossings.map(({ how, to }) => `${how} ${to.command}`);

describe('fdmode follow', () => {
  before(needsPtrace);

  describe('with --strict', () => {
    it('fails what is handed, announced or passed to itself, once for each', () => {
      const self = '#!/bin/sh\n[ -n "$1" ] || exec $0 again 5<secret\n';
      const code = 'nice true 3<secret; A_FD=4 /bin/true 4</; ./self; :';
      const report = followLine(`follow --strict bash -c '${code}'`, { self });
      assert.deepEqual(severitiesOf(report), ['3 error', '4 error', '5 error']);
    });

    it("passes Node's channel, and takes no strict from a policy", () => {
      const files = { 'child.js': '', policy: '{ "strict": true }' };
      const forking = followLine(`follow --strict node -e 'child_process.fork("child.js")'`, files);
      assert.deepEqual([howsOf(forking), forking.findings], [['3 announced'], []]);
      const handing = followLine(`follow --policy policy bash -c '/bin/true 3<secret; :'`, files);
      assert.deepEqual(handing.findings, []);
    });
  });

  describe('of a program that executes itself', () => {
    const reloading = (opening, times, launcher = '') => {
      const self = `#!/usr/bin/perl\nuse Socket; $^F = 999; $left = shift; $left or exit; ${opening}; exec $0, $left - 1`;
      return followLine(`follow ${launcher} ./self ${times}`, { self });
    };

    it('fails a log on a new number at three re-execs in a row, but not at two', () => {
      const { findings } = reloading('open LOG, ">>log"', 20);
      assert.deepEqual(severitiesOf({ findings }), ['22 error']);
      assert.match(findings[0].message, /^self passes itself more .* by now 20 like/);
      const statuses = [3, 2].map((times) => reloading('open LOG, ">>log"', times).exit);
      assert.deepEqual(statuses, [1, 0]);
    });

    it('does not blame socket pairs whose other ends are out of sight', function () {
      const under = [...unshare, '-n'];
      skipUnlessAllowed(this, under);
      const pairs = reloading('socketpair A, B, AF_UNIX, SOCK_STREAM, 0', 5, under.join(' '));
      assert.deepEqual([pairs.findings, pairs.execs], [[], 7]);
    });

    for (const making of ['pipe A, B', 'socketpair A, B, AF_UNIX, SOCK_STREAM, 0']) {
      it(`fails what "${making}" makes, unless a worker holds the other end`, () => {
        const exitOf = (then) => reloading(`${making}; ${then}`, 5).exit;
        // The worker ends when its master does.
        const worker =
          'fork or do { POSIX::close($_) for grep $_ != fileno A, 3..99; sysread A, $_, 1; exit }; close A; use POSIX';
        assert.deepEqual([exitOf(''), exitOf('close A'), exitOf(worker)], [1, 1, 0]);
      });
    }
  });

  describe('of a descriptor that is passed on to a user', () => {
    it('calls it handed all the way', () => {
      const report = inBash('timeout 60 sh -c "calls read; :" 7<secret');
      assert.deepEqual([howsOf(report), report.findings], [['7 handed'], []]);
      assert.deepEqual(
        report.crossings.map(({ used }) => used),
        [false, false, true],
      );
    });

    it('notes a program that was gone before the user, and fails one that was not', () => {
      const before = inBash('sh -c "mkdir made; exec calls read" 7<secret');
      assert.deepEqual(routesOf(before).slice(1), ['leaked mkdir made', 'handed calls read']);
      assert.deepEqual(severitiesOf(before), ['7 info']);
      const after = inBash('sh -c "mkdir made; calls read; /bin/true" 7<secret');
      assert.deepEqual(severitiesOf(after), ['7 error']);
      assert.match(after.findings[0].fix, /add 7>&- to the command that starts true\./);
    });

    const failing = {
      'no program uses it': 'timeout 60 calls 7<secret',
      'only another run has a user': 'timeout 60 calls read 7<secret; timeout 60 calls 7<secret',
      'the sender used it too':
        'perl -MPOSIX -e "POSIX::read(7, \\$_, 1); system q(calls read)" 7<secret',
      'the user leaks it':
        'timeout 60 perl -MPOSIX -e "POSIX::read(7, \\$_, 1); system q(true)" 7<secret',
      'the sender was not handed it': 'exec 7<secret; timeout 60 calls read',
      "the sender's calls were not all seen":
        'perl -e "getppid for 1..11000; system q(calls read)" 7<secret',
    };
    for (const [title, code] of Object.entries(failing)) {
      it(`fails it if ${title}`, () => assert.deepEqual(severitiesOf(inBash(code)), ['7 error']));
    }
  });

  it('notes a lock that was taken just for the next program, but not one taken before a fork', () => {
    const taking = (then) =>
      followLine(`follow perl -e '$^F = 9; open L, ">lock"; flock L, 2; ${then}'`);
    assert.deepEqual(severitiesOf(taking('exec "sh", "-c", "/bin/true; :"')), ['3 info']);
    assert.deepEqual(severitiesOf(taking('fork or exit; wait; exec "true"')), ['3 error']);
  });

  describe('of a private channel', () => {
    const opening = (making, then) =>
      followLine(
        `follow perl -MSocket -MPOSIX -e '${making}; dup2(fileno B, 7); close B; ${then}'`,
      );
    const PAIR = 'socketpair A, B, AF_UNIX, SOCK_STREAM, 0';

    const meant = {
      'a pipe': ['pipe A, B', 'system "calls poll"'],
      'a socket pair': [PAIR, 'system "calls poll"'],
      'a pipe that a fork of the sender reads': [
        'pipe A, B',
        'fork or POSIX::close(7), <A>, exit; close A; exec "calls poll"',
      ],
      'a file whose number an option has': [
        'open B, "secret"',
        'system "calls", "--region=7,64", "read"',
      ],
    };
    for (const [title, code] of Object.entries(meant)) {
      it(`only warns of ${title}`, () => {
        const { findings, exit } = opening(...code);
        assert.deepEqual([severitiesOf({ findings }), exit], [['7 warning'], 0]);
        assert.match(findings[0].message, /probably meant$/);
      });
    }

    const leaked = {
      'one receiver does not use it': [PAIR, 'system "calls poll"; system "true"'],
      'the sender has closed the other end': ['pipe A, B', 'close A; system "calls poll"'],
      'it is a connection': [
        'use IO::Socket; $l = IO::Socket::UNIX->new(Local => "s", Listen => 1); $c = IO::Socket::UNIX->new("s"); accept B, $l',
        'system "calls poll"',
      ],
      'an option has the number of what is not used': [
        'open B, "secret"',
        'system "true", "--jobs=7"',
      ],
    };
    for (const [title, code] of Object.entries(leaked)) {
      it(`fails it if ${title}`, () =>
        assert.deepEqual(severitiesOf(opening(...code)), ['7 error']));
    }
  });

  describe('takes a variable to announce', () => {
    it('nothing once it is old', () => {
      const reused = followLine(`follow env READY_FD=3 sh -c 'exec 3<secret; sleep 0; :'`);
      assert.deepEqual([howsOf(reused), reused.exit], [['3 leaked'], 1]);
      const hook = inBash(
        'exec 7<secret; SERVER_FD=7 perl -MPOSIX -e "POSIX::read(7, \\$_, 1); system q(true)"',
      );
      assert.deepEqual([howsOf(hook), hook.exit], [['7 announced', '7 leaked'], 1]);
    });

    it('at the first exec, and the descriptor then counts as handed', () => {
      const report = followLine('READY_FD=7 follow nice timeout 60 calls read 7<secret');
      assert.deepEqual(
        [report.crossings.map(({ how }) => how), report.findings],
        [['announced', 'handed', 'handed'], []],
      );
    });
  });

  describe('tells scripts apart', () => {
    const files = {
      'a.sh': 'exec 7<secret; bash -O extglob b.sh; :',
      'b.sh': ':',
      first: '[ -n "$1" ] || { exec 7<secret; bash -e first again; }',
      'vars.env': 'A=1\n',
      'a.js': `require('${require.resolve('fdmode')}').dup(0, { to: 70, cloexec: false });
        require('node:child_process').spawnSync(process.execPath, [...process.execArgv, 'b.js'], { stdio: 'inherit' })`,
      'b.js': '',
    };

    it("behind an option's value", () => {
      const { findings } = followLine('follow bash -O extglob a.sh', files);
      assert.match(findings[0].message, /^a\.sh leaked descriptor 7 .* to b\.sh\./);
    });

    it('behind a value that is a file too', () => {
      const { findings } = followLine(`follow ${NODE} --redirect-warnings vars.env a.js`, files);
      assert.match(findings[0].message, /^a\.js leaked descriptor 70 .* to b\.js\./);
    });

    it('and still knows one that follows a switch', () => {
      assert.deepEqual(howsOf(followLine('follow bash -e first', files)), ['7 re-exec']);
    });

    it('and takes env and its interpreter for one start', () => {
      const w = '#!/usr/bin/env bash\n:';
      const report = inBash('./w 7<secret; env bash w 7<secret', { w });
      assert.deepEqual([routesOf(report), report.findings], [['handed bash ./w'], []]);
    });
  });

  describe("holds a command to the policy's require", () => {
    const requiring = (entry, command, fds) =>
      followLine(
        `follow --policy policy ${command}`,
        { policy: JSON.stringify({ require: [entry] }) },
        { fds },
      );
    const SOCKET = { fd: 7, kind: 'socket', cloexec: true };

    it('which is missing if nothing fits, and allows no other file at its number', () => {
      assert.deepEqual(rulesOf(requiring(SOCKET, 'true')), ['missing 7 error']);
      const wrong = requiring(SOCKET, 'true 7<secret');
      assert.deepEqual(rulesOf(wrong), ['missing 7 error', 'leaked-across-exec 7 error']);
    });

    it("which a crossing meets, and so does the command's stdio", () => {
      assert.deepEqual(requiring(SOCKET, 'nice true', ['7=tcp']).findings, []);
      assert.deepEqual(requiring({ fd: 0, path: '**/secret' }, 'true <secret').findings, []);
    });

    it('but not with --pid', () => {
      assert.deepEqual(requiring(SOCKET, '--for 0.1 --pid $$').findings, []);
    });
  });

  it('takes nothing for a leak that binfmt_misc opened for an interpreter', function () {
    // Since Linux 6.7, a user namespace has a binfmt_misc of its own.
    const mounting = 'mount -t binfmt_misc none /proc/sys/fs/binfmt_misc && exec "$@"';
    const under = ['unshare', '-Urm', 'sh', '-c', mounting, 'sh'];
    if (run(['true'], { under }).status !== 0) skip(this, 'no binfmt_misc of its own here');
    const line = `echo ":own:M::magic::/bin/ls:O" >/proc/sys/fs/binfmt_misc/register
      chmod +x program; follow ./program /proc/self/fd/3`;
    const { stdout, crossings, findings } = followLine(line, { program: 'magic' }, { under });
    assert.match(stdout, /^\/proc\/self\/fd\/3$/m);
    assert.deepEqual([crossings, findings], [[], []]);
  });
});
