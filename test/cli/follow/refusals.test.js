// What fdmode follow cannot do, it says.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { injecting } = require('../../support/faults');
const {
  follow,
  followCase,
  needsAttaching,
  needsPtrace,
  severitiesOf,
  startFollowing,
  statusOf,
  until,
} = require('../../support/follow');
const { skipUnlessAllowed, unshare } = require('../../support/namespace');
const { scratchDirectory, scratchFile } = require('../../support/scratch');
const { skip, skipUnlessRoot } = require('../../support/skip');
const {
  CLI,
  NODE,
  WITHOUT_RINGS,
  cli,
  run,
  startFunction,
  startHolder,
} = require('../../support/spawn');

const NOBODY = 65534;

function assertRefused({ exit, stderr }, cause) {
  assert.equal(exit, 125, stderr);
  assert.match(stderr, cause);
}

describe('fdmode follow', () => {
  before(needsPtrace);

  it("has its command's status, and 126 or 127 as a shell does", () => {
    const exits = (...command) => follow(command).exit;
    assert.deepEqual(
      [
        exits('sh', '-c', 'exit 2'),
        exits('sh', '-c', 'kill $$'),
        exits('/etc/passwd'),
        exits('no-such-program'),
      ],
      [2, 143, 126, 127],
    );
  });

  it('refuses bad usage with 125, before the command starts', () => {
    const cwd = scratchDirectory();
    const cases = [
      [[], /needs either a command/],
      [['--pid', '1', 'touch', 'ran'], /needs either a command/],
      [['--tree', 'touch', 'ran'], /--tree needs --pid/],
      [['--for', 'ever', 'touch', 'ran'], /--for must be seconds/],
      [['--fail-on', 'all', 'touch', 'ran'], /--fail-on must be/],
      [['--policy', 'absent', 'touch', 'ran'], /absent/],
      [['--output', 'absent/report', 'touch', 'ran'], /ENOENT.*absent\/report/],
      [['--pid', `${2 ** 31 - 1}`], /has exited or never existed/],
    ];
    for (const [args, cause] of cases) {
      const { status, stderr } = cli(['follow', ...args], { cwd });
      assertRefused({ exit: status, stderr }, cause);
    }
    assert.deepEqual(fs.readdirSync(cwd), []);
  });

  it('fails with 125 if the report cannot be written', () => {
    const { status, stderr } = cli(['follow', '--output', '/dev/full', 'true']);
    assertRefused({ exit: status, stderr }, /ENOSPC/);
  });

  it('names the tracer that the command would have, and does not run it', () => {
    const cwd = scratchDirectory();
    const under = ['strace', '-f', '-o', '/dev/null', '-e', 'trace=none'];
    assertRefused(
      follow(['touch', 'ran'], { cwd, under }),
      /\(strace .*\) already traces the command.* Run fdmode outside/,
    );
    assert.deepEqual(fs.readdirSync(cwd), []);
  });

  it('names the tracer that a process has', async () => {
    const { child } = startFollowing(['perl', '-e', '$| = 1; print "$$\\n"; <STDIN>']);
    let pid;
    child.stdout.on('data', (line) => (pid = parseInt(line, 10)));
    await until(() => statusOf(pid, 'TracerPid') === `${child.pid}`);
    assertRefused(follow(['--pid', pid]), new RegExp(`process ${child.pid} .* already traces it`));
  });

  it('says what to do where a sandbox forbids ptrace', () => {
    const under = injecting(['ptrace:error=EPERM']).filter((word) => word !== '-f');
    assertRefused(follow(['true'], { under }), /forbids it.*"fdmode audit --pid"/);
  });

  it('blames no sandbox where only one process is refused', () => {
    const under = injecting(['ptrace:error=EPERM:when=1']).filter((word) => word !== '-f');
    assertRefused(
      follow(['true'], { under }),
      /allows ptrace, but not of this process, and does not say why/,
    );
  });

  it('attaches after a run of refusals, as execs cause, but gives up on a lasting one', async function () {
    needsAttaching.call(this);
    const { pid } = await startHolder();
    const attach = (when) =>
      follow(['--for', '0.01', '--pid', pid], {
        under: injecting([`ptrace:error=EPERM:when=${when}`]),
      });
    assert.equal(attach('1..30').exit, 0);
    assertRefused(attach('1+'), /cannot follow process/);
  });

  it('attaches to every thread though their list is cut short, as an exec cuts it', async function () {
    needsAttaching.call(this);
    const { pid, child } = await startFunction(() => {
      console.log(process.pid);
      process.stdin.resume();
    });
    const under = injecting(['getdents64:retval=0:when=1..4'], `/proc/${pid}/task`);
    const { ended } = startFollowing(['--pid', pid], { under });
    const isTraced = (thread) => statusOf(thread, 'TracerPid') !== '0';
    await until(() => fs.readdirSync(`/proc/${pid}/task`).every(isTraced));
    child.kill();
    assert.equal((await ended).exit, 0);
  });

  it("refuses another PID namespace's /proc", function () {
    const under = [...unshare, '-pf'];
    skipUnlessAllowed(this, under);
    assertRefused(follow(['true'], { under }), /another PID namespace's \/proc/);
  });

  describe('without privileges', () => {
    const options = { user: process.getuid() === 0 ? NOBODY : undefined, env: WITHOUT_RINGS };
    before(function () {
      if (run([NODE, CLI, '--version'], options).status !== 0)
        skip(this, 'no other user can run it');
    });

    it("refuses a process that is not the user's to trace", async () => {
      const { pid } = await startHolder({
        perl: 'require "syscall.ph"; syscall(&SYS_prctl, 4, 0)',
      });
      assertRefused(
        follow(['--pid', pid], options),
        /not dumpable\. Run as root.* or start the daemon with/,
      );
    });

    it('says on attaching that set-user-ID programs will lose their privileges', async function () {
      const { pid } = await startHolder(options);
      const attach = (...args) => cli(['follow', '--for', '0.01', '--pid', pid, ...args], options);
      const { status, stderr } = attach();
      if (/ptrace_scope/.test(stderr)) skip(this, 'Yama lets only root attach');
      assert.equal(status, 0);
      assert.match(
        stderr,
        /^fdmode: without CAP_SYS_PTRACE, a set-user-ID program .*\nFollowing ended/,
      );
      assert.equal(JSON.parse(attach('--json').stderr).ok, true);
    });

    it('names a set-user-ID program that ran without its privileges', function () {
      skipUnlessRoot(this, 'only root can make one');
      const program = scratchFile(fs.readFileSync('/usr/bin/id'), 'privileged');
      fs.chmodSync(program, 0o4755);
      if (run([program, '-u'], options).stdout !== '0\n')
        skip(this, 'set-user-ID has no effect here');
      const { stdout, complete, findings, exit } = follow([program, '-u'], options);
      assert.deepEqual([stdout, complete, exit], [`${NOBODY}\n`, false, 0]);
      assert.match(findings[0].message, /^privileged ran without the privileges/);
      assert.equal(follow(['--fail-on', 'warning', program], options).exit, 1);

      // The advice: under root, it keeps them.
      const asRoot = follow(['setpriv', '--reuid', NOBODY, program, '-u']);
      assert.deepEqual([asRoot.stdout, asRoot.complete, asRoot.findings], ['0\n', true, []]);
    });

    it("names another user's set-user-ID program, under root that may not trace", function () {
      skipUnlessRoot(this, 'only root can make one');
      const program = scratchFile(fs.readFileSync('/usr/bin/id'), 'privileged');
      fs.chownSync(program, NOBODY, NOBODY);
      fs.chmodSync(program, 0o4755);
      const under = ['setpriv', '--bounding-set', '-sys_ptrace,-setuid'];
      if (run([program, '-u'], { under }).stdout !== `${NOBODY}\n`)
        skip(this, 'set-user-ID has no effect here');
      const { stdout, complete, findings } = follow([program, '-u'], { under, env: WITHOUT_RINGS });
      assert.deepEqual([stdout, complete], ['0\n', false]);
      assert.match(findings[0].message, /^privileged ran without the privileges/);
      // With no_new_privs it would not have had them anyway.
      const confined = { under: [...under, '--no-new-privs'], env: WITHOUT_RINGS };
      assert.equal(follow([program, '-u'], confined).complete, true);
    });

    it('names a program that ran without its permitted capabilities', function () {
      skipUnlessRoot(this, 'only root can give them');
      const program = scratchFile(fs.readFileSync('/usr/bin/grep'), 'capable');
      fs.chmodSync(program, 0o755);
      // As `setcap cap_chown+p` writes it.
      run([
        'setfattr',
        '-n',
        'security.capability',
        '-v',
        `0x0000000201${'0'.repeat(30)}`,
        program,
      ]);
      const command = [program, '-c', '^CapPrm.*1$', '/proc/self/status'];
      if (run(command, options).stdout !== '1\n') skip(this, 'capabilities have no effect here');
      const { stdout, complete, findings } = follow(command, options);
      assert.deepEqual([stdout, complete], ['0\n', false]);
      assert.match(findings[0].message, /^capable ran without the privileges/);
      const confined = follow(['setpriv', '--no-new-privs', ...command], options);
      assert.equal(confined.complete, true);
    });

    it('names a program whose table cannot be read', () => {
      const program = scratchFile(fs.readFileSync('/bin/true'), 'unreadable');
      fs.chmodSync(program, 0o111);
      const { complete, findings } = follow([program], options);
      assert.equal(complete, false);
      assert.match(
        findings[0].message,
        /^unreadable has a table of descriptors that could not be read/,
      );
    });

    it('does not call it an error where handed cannot be told from leaked', () => {
      const report = follow(followCase('not-dumpable', 'true'), options);
      assert.deepEqual(
        [severitiesOf(report), report.complete],
        [['null warning', '7 warning'], false],
      );
    });
  });
});
