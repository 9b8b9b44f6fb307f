// What is followed must behave as it does otherwise.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { text } = require('node:stream/consumers');
const pty = require('node-pty');
const {
  directoryWith,
  follow,
  followCase,
  howsOf,
  needsAttaching,
  needsPtrace,
  routesOf,
  startFollowing,
  statusOf,
  until,
} = require('../../support/follow');
const { skipUnlessAllowed, unshare } = require('../../support/namespace');
const { scratchDirectory, scratchFile } = require('../../support/scratch');
const { CLI, NODE, run, shell, start, startHolder } = require('../../support/spawn');

const firstPid = async (child) => parseInt((await once(child.stdout, 'data'))[0], 10);
const childrenOf = (pid) => fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8');
const isTraced = (pid) => statusOf(pid, 'TracerPid') !== '0';
const IDLE = ['perl', '-e', '$| = 1; print "$$\\n"; sleep 60'];

describe('what fdmode follow follows', () => {
  before(needsPtrace);
  const orphans = [];
  afterEach(() => {
    for (const pid of orphans.splice(0)) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch (error) {
        // It may have ended by itself.
        if (error.code !== 'ESRCH') throw error;
      }
    }
  });

  /** Follows a command that prints its pid, and may outlive fdmode. */
  async function startIdle(args = IDLE, options = undefined) {
    const following = startFollowing(args, options);
    const pid = await firstPid(following.child);
    orphans.push(pid);
    return { ...following, pid };
  }

  describe('gets', () => {
    it("the caller's table, flags, signal dispositions, arguments and environment", () => {
      // It starts no child, whose pipes would come and go in the table that it lists.
      const code = `@table = grep { -l "/proc/self/fd/$_" } 0..300; print join ",", @table;
        for $name ((map "fdinfo/$_", @table), "status") {
          open FILE, "/proc/self/$name" or die; print grep /^(flags|Sig[BIC])/, <FILE>;
        }
        print unpack "H*", join "|", @ARGV, map "$_=$ENV{$_}", grep !/^(_|PWD)$/, sort keys %ENV`;
      const [plain, followed] = ['', 'fdmode follow --'].map(
        (prefix) =>
          shell(
            `exec 2>/dev/null; export ODD=$'\\xff'; ${prefix} perl -e '${code}' -- '' --json $'\\xfe'; true`,
            {
              fds: ['3=open:create:a', '5=tcp', '8,9=pipe:nonblock', '200=open::.'],
            },
          ).stdout,
      );
      assert.match(plain, /^0,1,2,3,5,8,9,200(flags:.*\n){8}(Sig.*\n){3}/);
      assert.equal(followed, plain);
    });

    it('to keep what it does to the terminal and to O_NONBLOCK', () => {
      const setNonblock = `perl -MFcntl -e "fcntl STDERR, F_SETFL, O_NONBLOCK"`;
      const line = `${NODE} ${CLI} follow --output /dev/null stty -echo; stty -a`;
      assert.match(run(['script', '-qc', line, '/dev/null']).stdout, / -echo /);
      const { stdout } = shell(
        `fdmode follow ${setNonblock}; fdmode test --nonblock 2 && echo kept`,
      );
      assert.equal(stdout, 'kept\n');
    });

    it('to end a pipe by closing it, since fdmode holds no copy', async () => {
      const code = '$| = 1; print "$$\\n"; close STDOUT; POSIX::close(7); sleep 60';
      const { child } = await startIdle(['perl', '-MPOSIX', '-e', code], { fds: ['7=dup:1'] });
      assert.equal(await text(child.stdout), '');
    });

    it('to end a FIFO on its stdout by closing it', () => {
      // It goes on only once the reader has met the end.
      const command = `sh -c 'exec >&-; until [ -e ended ]; do sleep 0.05; done'`;
      const line = `mkfifo fifo; (cat fifo; : >ended) & ${NODE} ${CLI} follow -- ${command} >fifo`;
      assert.equal(shell(line, { timeout: 30_000 }).status, 0);
    });

    it('the signals that a supervisor sends to fdmode, and those to its job only once', async () => {
      // Perl runs a handler between its calls, so a read without an end could hold one back.
      const code = `$| = 1; $SIG{$_} = sub { print "@_\\n" } for qw(HUP QUIT USR1 USR2);
        print "$$\\n"; 1 until select($stdin = "\\1", undef, undef, 0.1) > 0`;
      const { child, ended } = await startIdle(['perl', '-e', code], { detached: true });
      for (const name of ['HUP', 'QUIT', 'USR1', 'USR2']) {
        process.kill(name === 'HUP' ? -child.pid : child.pid, `SIG${name}`);
        assert.equal(`${await once(child.stdout, 'data')}`, `${name}\n`);
      }
      child.stdin.end();
      assert.deepEqual([await text(child.stdout), (await ended).exit], ['', 0]);
    });

    it('each of several signals that are sent to fdmode in quick succession', async () => {
      const code = '$| = 1; $SIG{HUP} = sub { print "got\\n" }; print "$$\\n"; sleep 1 for 1..60';
      const { child } = await startIdle(['perl', '-e', code]);
      for (let count = 0; count < 4; count++) {
        child.kill('SIGHUP');
        assert.equal(`${await once(child.stdout, 'data')}`, 'got\n');
      }
    });

    it('no descriptor that was passed for the report', () => {
      const { stdout } = shell(
        'fdmode follow --output /dev/fd/3 -- true 3>report; echo $?; cat report',
      );
      assert.match(stdout, /^0\n[^]*Followed 1 exec/);
    });
  });

  describe('starts programs as without it, by', () => {
    for (const way of ['posix_spawn', 'vfork', 'clone', 'exec-from-thread']) {
      it(way, () => {
        const report = follow(['--allow', '7', ...followCase(way, 'sh', '-c', 'exit 42')]);
        assert.deepEqual(
          [routesOf(report), report.execs, report.exit],
          [['7 allowed follow-cases>dash'], 2, 42],
        );
      });
    }

    it('CLONE_PARENT', () => {
      const report = follow(followCase('clone-parent', 'true'));
      assert.deepEqual(routesOf(report), ['7 leaked follow-cases>true']);
    });

    it('CLONE_PARENT, whose maker is blamed and not its parent', () => {
      const maker = followCase('clone-parent', 'true').join(' ');
      const { findings } = follow(['sh', '-c', `for n in 1 2 3 4 5 6 7 8; do ${maker}; done`]);
      assert.deepEqual(
        findings.map(({ message }) => message.split(' ')[0]),
        ['follow-cases'],
      );
    });

    it('CLONE_FILES, where what the parent opens later is not handed', () => {
      assert.deepEqual(howsOf(follow(followCase('clone-files', 'true'))), ['7 leaked', '8 leaked']);
    });

    it('a storm of forks from four threads, of which none is lost', () => {
      const { execs, crossings, findings, status } = follow(followCase('storm', '/bin/true'));
      assert.deepEqual(
        [status, execs, crossings.map(({ count }) => count), findings.length],
        [0, 401, [400], 1],
      );
    });

    it('a thread whose fellows never stop signalling', () => {
      const { execs, status } = follow(followCase('signal-storm', '/bin/true'));
      assert.deepEqual([status, execs], [0, 11]);
    });
  });

  describe('as the first process of a PID namespace,', () => {
    const under = [...unshare, '-pf'];
    before(function () {
      skipUnlessAllowed(this, under);
    });
    const statusesOf = (...command) => {
      const line = ['sh', '-c', '"$@"; exit', 'sh', ...under, ...command];
      return [run(line).status, follow(['--allow', '7', ...line]).status];
    };

    for (const way of ['crash', 'crash-in-thread', 'abort', 'breakpoint']) {
      it(`dies of a fault: ${way}`, () => {
        const [plain, followed] = statusesOf(...followCase(way));
        assert.deepEqual([plain > 128, followed], [true, plain]);
      });
    }

    it('is still followed after a fault that it catches, or a SIGSEGV that it is sent', () => {
      const { status, execs } = follow([
        '--allow',
        '7',
        ...under,
        ...followCase('survive', 'true'),
      ]);
      assert.deepEqual([status, execs], [0, 3]);
    });
  });

  describe('under job control', () => {
    it('stays stopped by SIGSTOP until SIGCONT, and its parent sees both', () => {
      const code = `$pid = fork or kill(STOP => $$), exit 3;
        waitpid $pid, WUNTRACED; print WIFSTOPPED(\${^CHILD_ERROR_NATIVE}) ? "stopped " : "running ";
        select undef, undef, undef, 0.2; print waitpid($pid, WNOHANG), " ";
        kill CONT => $pid; waitpid $pid, 0; print $? >> 8`;
      assert.equal(follow(['perl', '-MPOSIX', '-e', code]).stdout, 'stopped 0 3');
    });

    it('runs its handler at Ctrl-Z, goes on at fg, and ends at Ctrl-C', async () => {
      const cwd = directoryWith({
        editor: `#!/usr/bin/perl\n$| = 1; $SIG{TSTP} = sub { print "tidied\\n"; kill STOP => $$ };
          print "ready\\n"; $_ = <STDIN>, $_ && print "got $_" while 1`,
      });
      const terminal = pty.spawn(NODE, [CLI, 'run', 'bash', '--norc', '-i'], {
        cwd,
        env: { PATH: process.env.PATH, HOME: cwd, PS1: 'prompt> ' },
      });
      let screen = '';
      terminal.onData((data) => (screen += data));
      async function type(keys, expected) {
        screen = '';
        terminal.write(keys);
        await until(() => expected.test(screen)).catch(() => assert.match(screen, expected));
      }
      try {
        await type(`${NODE} ${CLI} follow ./editor\n`, /ready/);
        await type('\x1a', /tidied[^]*Stopped[^]*prompt> /);
        await type('fg\n', /editor\r\n/);
        await type('text\n', /got text/);
        await type('\x03', /Followed 1 exec[^]*prompt> /);
        await type('echo "status $?"\n', /status 130/);
        const stopsItself = `perl -e 'kill TSTP => $$; print uc "resumed"'`;
        await type(`${NODE} ${CLI} follow ${stopsItself}\n`, /Stopped[^]*prompt> /);
        await type('fg\n', /RESUMED[^]*Followed 1 exec[^]*prompt> /);
        await type(`for n in 1 2; do ${NODE} ${CLI} follow ./editor; done\n`, /ready/);
        await type('\x03', /Followed 1 exec[^]*prompt> /);
      } finally {
        terminal.kill('SIGKILL');
      }
    });
  });

  describe('carries on', () => {
    for (const signal of ['SIGINT', 'SIGTERM']) {
      it(`after ${signal} to fdmode, which reports`, async () => {
        const { child, ended, pid } = await startIdle();
        child.kill(signal);
        const { exit, status, execs } = await ended;
        assert.deepEqual([exit, status, execs, isTraced(pid)], [0, null, 1, false]);
        await until(() => statusOf(pid, 'State') === 'S');
      });
    }

    it('after --for, and a second after the command without it', async () => {
      const late = `$| = 1; fork and exit 5; print "$$\\n";
        select undef, undef, undef, 0.01 until -e "go"; system "true"; print "ran\\n"; sleep 60`;
      // The time of --for is up when the test says so, however slow the machine is.
      const alarm = scratchFile(
        `const { setTimeout } = globalThis;
        globalThis.setTimeout = (end, ms) => ms === 600_000 ? process.once('SIGALRM', end) : setTimeout(end, ms);`,
        'alarm.js',
      );
      const options = { cwd: scratchDirectory(), env: { NODE_OPTIONS: `--require ${alarm}` } };
      const timed = await startIdle(['--for', '600', 'perl', '-e', late], options);
      await until(() => childrenOf(timed.child.pid) === '');
      const untimed = await startIdle(['perl', '-e', late], options);
      const runs = [untimed, timed];
      // By then, over a second has passed since both commands ended.
      const brief = await untimed.ended;
      fs.writeFileSync(`${options.cwd}/go`, '');
      await once(timed.child.stdout, 'data');
      timed.child.kill('SIGALRM');
      const long = await timed.ended;
      assert.deepEqual([brief.exit, brief.execs, long.exit, long.execs], [5, 1, 5, 2]);
      assert.deepEqual(
        runs.map(({ pid }) => isTraced(pid)),
        [false, false],
      );
    });

    it('after SIGKILL to fdmode in a storm of forks', async () => {
      const [program, ...args] = followCase('storm', '/bin/true');
      for (const delay of [0, 20, 60]) {
        const { child } = await startIdle([
          'sh',
          '-c',
          'echo $$; "$@"; echo $?',
          'sh',
          program,
          ...args,
        ]);
        setTimeout(() => child.kill('SIGKILL'), delay);
        assert.equal(await text(child.stdout), '0\n');
      }
    });

    it('after SIGKILL to fdmode, with every signal delivered', async () => {
      for (let round = 0; round < 8; round++) {
        const { child } = await startIdle(followCase('count-signals'));
        setTimeout(() => child.kill('SIGKILL'), 5 + round);
        assert.equal(await text(child.stdout), '0 lost\n');
      }
    });

    it('while the reader of the report is slow', async () => {
      const code = `$^F = 999; open $held[$_], ">", "f$_" for 1..150; system "true"; @held = ();
        $| = 1; print "$$\\n";
        select undef, undef, undef, 0.01 while select undef, $stderr = "\\4", undef, 0;
        system "true"; print "alive\\n"`;
      // The report fills the pipe on stderr, and only then does the command start another program.
      const child = start([NODE, CLI, 'follow', '--json', 'perl', '-e', code], {
        fds: ['9,2=pipe'],
      });
      orphans.push(await firstPid(child));
      child.kill('SIGTERM');
      assert.equal(`${await once(child.stdout, 'data')}`, 'alive\n');
    });
  });

  describe('with --pid', () => {
    const RUNS_LINES =
      '$^F = 9; open F, ">key"; sub serve { $| = 1; print "$$\\n"; system "true" while <STDIN>; exit }';
    async function attach(pid, args = [], traced = pid) {
      const following = startFollowing(['--pid', pid, ...args]);
      await until(() => isTraced(traced));
      return following;
    }
    before(needsAttaching);

    it('is judged from then on, until it exits', async () => {
      const { child, pid } = await startHolder({ perl: `${RUNS_LINES} serve` });
      const { ended } = await attach(pid);
      child.stdin.end('a\nb\n');
      const { exit, status, execs, findings } = await ended;
      assert.deepEqual([exit, status, execs, findings.length], [1, null, 2, 1]);
    });

    it('has its earlier children followed only under --tree', async () => {
      for (const [args, expected] of [
        [[], []],
        [['--tree'], ['3 leaked']],
      ]) {
        const { child, pid } = await startHolder({
          perl: `${RUNS_LINES} fork or serve; wait; exit`,
        });
        const { ended } = await attach(child.pid, args, args.length > 0 ? pid : child.pid);
        child.stdin.end('a\n');
        assert.deepEqual(howsOf(await ended), expected);
      }
    });

    it('is followed in its other threads when its first has exited', async () => {
      const child = start(followCase('first-thread-exits', 'true'));
      const pid = await firstPid(child);
      await until(() => statusOf(pid, 'State') === 'Z');
      const thread = fs.readdirSync(`/proc/${pid}/task`).find((name) => name !== `${pid}`);
      const { ended } = await attach(pid, [], thread);
      child.stdin.end('a\n');
      assert.deepEqual(routesOf(await ended), ['7 leaked follow-cases>true']);
    });

    it('is not even interrupted by the attaching or the letting go', async () => {
      const child = start(followCase('epoll'));
      const pid = await firstPid(child);
      assert.equal(follow(['--pid', pid, '--for', '0.1']).exit, 0);
      child.stdin.write('a');
      assert.deepEqual(await once(child, 'exit'), [0, null]);
    });

    it('stays stopped if it was', async () => {
      const { pid } = await startHolder();
      process.kill(pid, 'SIGSTOP');
      await until(() => statusOf(pid, 'State') === 'T');
      assert.equal(follow(['--pid', pid, '--for', '0.1']).exit, 0);
      await until(() => statusOf(pid, 'State') === 'T');
    });
  });
});
