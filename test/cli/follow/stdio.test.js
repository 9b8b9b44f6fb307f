// Stdio as each program starts. left-behind.test.js has detached-output.
const assert = require('node:assert/strict');
const { followLine, needsPtrace, rulesOf } = require('../../support/follow');

describe('fdmode follow, of stdio,', () => {
  before(needsPtrace);

  describe('warns that it is unusable', () => {
    it('when it is closed', () => {
      const report = followLine(`follow sh -c 'sleep 0 <&- >&- 2>&-; :'`);
      const expected = [0, 1, 2].map((fd) => `unusable-stdio ${fd} warning`);
      assert.deepEqual([rulesOf(report), report.exit], [expected, 0]);
    });

    for (const [redirection, fd] of [
      ['0>out', 0],
      ['0</', 0],
      ['1<secret', 1],
      ['2</dev/null', 2],
    ]) {
      it(`after ${redirection}`, () => {
        const report = followLine(`follow sh -c '/bin/true ${redirection}; :'`);
        assert.deepEqual(rulesOf(report), [`unusable-stdio ${fd} warning`]);
      });
    }

    it('once, and blames the program that made it so', () => {
      const { findings } = followLine(`follow bash -c 'nice sh -c "/bin/true; /bin/true" >&-; :'`);
      assert.equal(findings.length, 1);
      assert.match(
        findings[0].message,
        /^bash started nice without a usable stdout\. It is closed/,
      );
      assert.match(followLine('follow true 1<secret').findings[0].message, /^The caller of fdmode/);
    });

    it("but not of nohup's stdin, nor where the policy turns that off", () => {
      assert.deepEqual(followLine(`follow sh -c '/bin/true 0>/dev/null; :'`).findings, []);
      const policy = '{ "rules": { "unusable-stdio": "off" } }';
      assert.deepEqual(followLine('follow --policy policy true 1<secret', { policy }).findings, []);
    });
  });

  describe('with a listener there,', () => {
    /** inetd puts its listener on all three, with a client waiting, and starts a server. */
    const inetd = `#!/usr/bin/perl
      use IO::Socket; $listener = IO::Socket::INET->new(Listen => 1, LocalAddr => "127.0.0.1");
      $client = IO::Socket::INET->new("127.0.0.1:" . $listener->sockport);
      if (!fork) { POSIX::dup2(fileno $listener, $_) for 0..2; exec @ARGV } wait; use POSIX`;
    const serving = (command) => followLine(`follow ./inetd ${command}`, { inetd });

    for (const command of [
      'true',
      'calls on-stdin accept',
      'nice timeout 60 calls on-stdin dup accept',
    ]) {
      it(`passes the hand-over to "${command}"`, () =>
        assert.deepEqual(serving(command).findings, []));
    }

    it('warns of a worker that lets it through, though the receiver asks what it is', () => {
      const report = serving(`perl -e 'accept C, STDIN; system "calls on-stdin isatty lseek; :"'`);
      assert.deepEqual([rulesOf(report), report.crossings], [['inherited-listener 0 warning'], []]);
      assert.match(
        report.findings[0].message,
        /^perl let its stdin \(tcp .*\) through to sh and calls,/,
      );
    });

    it('warns of one that put it there itself', () => {
      const code =
        'open STDIN, "<&", IO::Socket::UNIX->new(Local => "s", Listen => 1); system "true"';
      const report = followLine(`follow perl -MIO::Socket -e '${code}'`);
      assert.deepEqual(rulesOf(report), ['inherited-listener 0 warning']);
    });
  });
});
