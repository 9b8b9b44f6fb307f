// What a process still holds after its parent has exited. `linger` is the daemon.
const assert = require('node:assert/strict');
const { followLine, needsPtrace, rulesOf, severitiesOf } = require('../../support/follow');

const QUIET = '</dev/null >/dev/null 2>&1';
const LOCKED = 'set -a; exec {LOCK_FD}>lock; flock $LOCK_FD';
/** Starts a daemon, and exits only once that has made the file `ready`, however slow it is. */
const UNTIL_READY = `${QUIET} & until [ -e ready ]; do :; done`;
const inBash = (code, files) => followLine(`follow bash -c '${code}'`, files);

describe('fdmode follow, of what is left behind,', () => {
  before(needsPtrace);

  describe('fails', () => {
    it('a pipe that a pipeline waits for', () => {
      const { findings, exit } = inBash(`bash -c "setsid -f linger end ${QUIET}; :" 3>&1 | cat`);
      assert.deepEqual([severitiesOf({ findings }), exit], [['3 error'], 1]);
      assert.match(findings[0].message, /^bash leaked descriptor 3 .* to linger\. .* waits$/);
      assert.equal(findings[0].fix, 'In bash, add 3>&- to the command that starts setsid');
    });

    it("make's jobserver, also when make begins to wait only later", () => {
      const Makefile = `all: a b\na:\n\t+setsid -f ./late ${QUIET}\nb:\n\t@until [ -e go ]; do sleep 0.1; done\n`;
      // make lets go of the writing end as it exits, and then has only the reading end.
      const late = `#!/bin/bash
        sleep 0.5 3>&- 4>&-; : >go
        while [ -e /proc/$MAKE_PID/fd/4 ]; do sleep 0.05 3>&- 4>&-; done
        exec linger end`;
      const report = followLine(`follow sh -c 'MAKE_PID=$$ exec make -j2'`, { Makefile, late });
      assert.deepEqual(severitiesOf(report), ['4 error']);
      assert.match(report.findings[0].message, / passed descriptor 4 .* so make waits$/);
    });

    for (const launcher of ['', 'nohup', 'setsid -f']) {
      it(`a lock that only a variable announces (${launcher || 'directly'})`, () => {
        const report = inBash(`${LOCKED}; ${launcher} linger ${QUIET} &`);
        assert.deepEqual(severitiesOf(report), ['10 error']);
        assert.match(report.findings[0].message, /^bash \w+ descriptor 10 .* inherited lock/);
      });
    }

    it("the pipe that was a script's stdout, and only notes it in a short command", () => {
      // As debconf's confmodule does. The frontend reads the script's first stdout to its end.
      const script = `#!/bin/sh\nexec 3>&1 1>&2\nmkdir -p made\n[ -z "$1" ] || setsid -f linger end ${QUIET}\n`;
      const under = (words) => followLine(`follow perl -e 'qx(./script ${words})'`, { script });
      assert.deepEqual(severitiesOf(under('')), ['3 info']);
      const { findings } = under('daemon');
      assert.deepEqual(severitiesOf({ findings }), ['3 error']);
      assert.match(findings[0].message, /^script leaked descriptor 3 \S+ to linger\./);
      assert.doesNotMatch(findings[0].fix, /--allow/);
    });

    it('a pipe that a daemon waits for, though that has detached itself', () => {
      const daemon = `#!/bin/bash\nanswer=$(exec 3>&1; setsid -f linger end ${QUIET})\n`;
      const report = followLine(`follow --for 600 setsid -f ./daemon ${QUIET}`, { daemon });
      assert.match(report.findings[0].message, /^daemon leaked .* which linger kept .* waits$/);
    });

    it('with a warning, where the use of what was announced is not known', () => {
      const busy = '#!/usr/bin/perl\ngetppid for 1..11000; open READY, ">ready"; do "$ENV{LINGER}"';
      const report = inBash(`${LOCKED}; LINGER=$(command -v linger) ./busy ${UNTIL_READY}`, {
        busy,
      });
      assert.deepEqual([severitiesOf(report), report.exit], [['10 warning'], 0]);
    });
  });

  describe('passes a lock', () => {
    const daemon = (code) => ({
      daemon: `#!/usr/bin/perl\nuse POSIX; ${code}; open READY, ">ready"; @ARGV = (); do $ENV{LINGER}`,
    });
    const LINGER = 'export LINGER=$(command -v linger)';
    const cases = {
      'that was handed straight to the daemon': [
        `exec 8>lock; flock 8; nohup linger 9>&8 8>&- ${QUIET} &`,
      ],
      'that its arguments name': [
        `${LOCKED}; ./daemon --lock-fd $LOCK_FD ${UNTIL_READY}`,
        daemon(''),
      ],
      'that it uses': [`${LOCKED}; ./daemon ${UNTIL_READY}`, daemon('POSIX::write(10, "1", 1)')],
      'that it closes': [`${LOCKED}; ./daemon ${UNTIL_READY}`, daemon('POSIX::close(10)')],
      'that has been released': [`${LOCKED}; flock -u $LOCK_FD; linger ${QUIET} &`],
      'that a script passes to itself': [
        `./self ${QUIET}`,
        {
          self: `#!/usr/bin/perl\n$^F = 9; exit do $ENV{LINGER} if $ENV{LOCK_FD}; open L, ">lock"; flock L, 2; $ENV{LOCK_FD} = fileno L; fork or exec $0`,
        },
      ],
    };
    for (const [title, [code, files]] of Object.entries(cases)) {
      it(title, () => assert.deepEqual(inBash(`${LINGER}; ${code}`, files).findings, []));
    }

    it('that --allow names, though it is also announced', () => {
      const report = followLine(`follow --allow 10 bash -c '${LOCKED}; linger ${QUIET} &'`);
      assert.deepEqual(report.findings, []);
    });

    it('that it was handed through programs that all live on', () => {
      const code = `exec 8>lock; flock 8; timeout 600 sh -c "timeout 600 ./daemon; :" 10>&8 8>&- ${UNTIL_READY}`;
      assert.deepEqual(
        inBash(`${LINGER}; ${code}`, daemon('POSIX::write(10, "1", 1)')).findings,
        [],
      );
    });

    it('that a launcher took for the daemon, with a note', () => {
      assert.deepEqual(severitiesOf(inBash(`flock -F lock linger ${QUIET} &`)), ['3 info']);
    });
  });

  describe('warns of stdout', () => {
    it('that $(...) waits for', () => {
      const report = followLine('output=$(follow setsid -f linger 2>/dev/null)');
      assert.deepEqual([rulesOf(report), report.exit], [['detached-output 1 warning'], 0]);
      assert.match(report.findings[0].message, /^setsid left linger behind with its stdout \(pipe/);
    });

    it('that is a FIFO whose reader is not followed', () => {
      const report = followLine('mkfifo f; cat f & follow setsid -f linger >f 2>/dev/null; wait');
      assert.deepEqual(rulesOf(report), ['detached-output 1 warning']);
    });

    it('and stderr that a fork alone keeps, on the socket pairs that Node reads', () => {
      const { findings } = followLine(`follow perl -e "fork or do '$(command -v linger)'"`);
      assert.deepEqual(rulesOf({ findings }), ['detached-output 1 warning']);
      assert.match(findings[0].message, /^perl left perl behind with its stdout and stderr /);
    });

    const quiet = {
      'is a file': 'follow setsid -f linger >log 2>&1',
      'is a FIFO that is open both ways': 'mkfifo f; follow setsid -f linger 1<>f 2>&1',
      'has lost its reader': 'exec 5> >(:); wait $!; follow setsid -f linger >&5 2>&1 5>&-',
      'goes to a logger that is left behind too': `follow sh -c 'linger | cat &' ${QUIET}`,
      'the command still has too': `follow sh -c 'setsid -f linger end; exec linger' 2>&1 | cat`,
      'goes to a server, as to the journal': `perl -MIO::Socket -e '$^F = 9;
        $server = IO::Socket::UNIX->new(Local => "journal", Listen => 1);
        open STDOUT, ">&", IO::Socket::UNIX->new("journal"); $accepted = $server->accept;
        system "fdmode run -- fdmode follow --json --output report setsid -f linger 2>/dev/null"'`,
    };
    for (const [title, line] of Object.entries(quiet)) {
      it(`but not if it ${title}`, () => assert.deepEqual(followLine(line).findings, []));
    }
  });
});
