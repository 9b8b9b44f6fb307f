// A master and its helpers of other names: what is handed over is no leak, and a leak still is.
const assert = require('node:assert/strict');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { audit, learnPolicy } = require('fdmode/audit');
const { scratchDirectory, scratchFile } = require('../../support/scratch');
const { cli, startHolder } = require('../../support/spawn');

/** Perl code for a master. `inHelper` runs in the fork, and `inMaster` once that has been made. */
const master = (setUp, inHelper, inMaster = '') => `use POSIX; use IO::Socket; ${setUp};
  pipe GO, WENT; fcntl $_, F_SETFD, FD_CLOEXEC for GO, WENT;
  if (!fork) { close WENT; <GO>; ${inHelper}; exec "sh", "-c", 'echo $$; read line' }
  ${inMaster}; close GO; close WENT; wait; exit`;

const LISTENER = 'unlink "s"; $l = IO::Socket::UNIX->new(Local => "s", Listen => 1)';
const HANDING = {
  'a pipe that it puts at another number': master('pipe R, W', 'dup2 fileno W, 9'),
  'a pipe whose flag it clears in the fork': master('pipe R, W', 'fcntl W, F_SETFD, 0'),
  'one end of a pipe that it keeps whole': master('$^F = 99; pipe R, W', 'close R'),
  'one end of a pipe whose other it keeps': master('$^F = 99; pipe R, W', 'close R', 'close W'),
  'half a socket pair': master('$^F = 99; socketpair R, W, AF_UNIX, SOCK_STREAM, 0', 'close R'),
  'a listener': master(LISTENER, 'dup2 fileno $l, 9'),
  'a locked file': master('open L, ">lock"; flock L, 2', 'dup2 fileno L, 9'),
  'a directory': master('open D, "."', 'dup2 fileno D, 9'),
  'a non-blocking stderr': master('pipe R, W; fcntl W, F_SETFL, O_NONBLOCK', 'dup2 fileno W, 2'),
};

async function startFamily(perl, options) {
  const { pid } = await startHolder({ perl, ...options });
  return { top: audit({ pid }).process.ppid, helper: pid };
}

const serious = (findings) =>
  findings.filter(({ severity }) => severity !== 'info').map(({ rule, fd }) => `${rule} ${fd}`);

/** The serious findings of each process. */
function auditTree(pid, ...args) {
  const { processes } = JSON.parse(
    cli(['audit', '--pid', pid, '--tree', '--json', ...args]).stdout,
  );
  return processes.map(({ findings }) => serious(findings));
}

describe('a master with a helper of another name', () => {
  for (const [what, perl] of Object.entries(HANDING)) {
    it(`gets no warning for ${what}, in the tree or alone`, async () => {
      const { top, helper } = await startFamily(perl);
      assert.deepEqual(auditTree(top), [[], []]);
      assert.deepEqual(
        [top, helper].map((pid) => serious(audit({ pid }).findings)),
        [[], []],
      );
    });

    it(`learns a policy from ${what} that lasts, and refuses a stranger's pipes`, async () => {
      const cwd = scratchDirectory();
      const first = await startFamily(perl, { cwd });
      const learnt = cli(['policy', '--pid', first.top, '--tree']).stdout;
      assert.deepEqual(JSON.parse(learnt), learnPolicy({ pid: first.top, tree: true }));
      assert.deepEqual(auditTree(first.top, '--policy', scratchFile(learnt)), [[], []]);

      process.kill(first.helper);
      const fds = ['-1,40=pipe', '41,-1=pipe', '42,-1=socketpair'];
      const { top } = await startFamily(perl, { cwd, fds });
      const refused = auditTree(top, '--policy', scratchFile(learnt)).map((findings) =>
        findings.filter((one) => one.startsWith('unexpected')),
      );
      const strangers = ['unexpected 40', 'unexpected 41', 'unexpected 42'];
      assert.deepEqual(refused, [strangers, strangers]);
    });
  }

  it('learns their pipe as paired from helpers that exit during a look', async () => {
    // The master's many files make a look outlast a helper.
    const perl = `use POSIX; pipe R, W; open $held[$_], "<", "/dev/null" for 1..900;
      $| = 1; print "$$\\n"; $SIG{CHLD} = "IGNORE"; vec($stdin, 0, 1) = 1;
      until (0 < select $ready = $stdin, undef, undef, 0.005) {
        if (!fork) { dup2 fileno W, 9; exec "sleep", "0.02" }
      } exit`;
    const { pid } = await startHolder({ perl });
    const { allow } = JSON.parse(cli(['policy', '--pid', pid, '--tree', '--for', 2]).stdout);
    const pipes = allow.filter(({ kind }) => kind === 'pipe');
    assert.deepEqual([...new Set(pipes.map(({ paired }) => paired))], [true]);
  });

  it('is still warned of what merely survived the exec', async () => {
    const { top } = await startFamily(master(`$^F = 99; ${LISTENER}; pipe R, W`, ''));
    const leaks = [3, 4, 5].map((fd) => `leaks-to-children ${fd}`);
    const [inMaster, inHelper] = auditTree(top);
    assert.deepEqual(inMaster, leaks);
    assert.deepEqual(inHelper.sort(), ['inherited-listener 3', 'inherited-pipe 5', ...leaks]);
  });

  it('is where a policy sends the reader, since nobody else starts the helper', async () => {
    const { top, helper } = await startFamily(HANDING['a listener']);
    const [{ fix }] = audit({ pid: helper, policy: {} }).findings;
    assert.match(fix, new RegExp(`^Its master, process ${top}, handed it over.* Or add {`));
  });

  it('is not what started the audit too, which is a launcher', async () => {
    const directory = fs.openSync(scratchDirectory());
    const stdio = ['pipe', 'pipe', 'ignore', directory];
    const child = spawn('sh', ['-c', 'echo; read line'], { stdio });
    await once(child.stdout, 'data');
    const findings = serious(audit({ pid: child.pid }).findings);
    child.stdin.end();
    fs.closeSync(directory);
    assert.ok(findings.includes('inherited-directory 3'), `${findings}`);
  });
});

describe('"paired", in a helper', () => {
  const policyOf = (paired) => ({
    strict: true,
    allow: [
      { kind: 'pipe', mode: 'rdonly' },
      { kind: 'pipe', mode: 'wronly', paired },
    ],
  });
  const passesAlone = (pid, paired) => audit({ pid, policy: policyOf(paired) }).ok;

  it('admits as false what it always did, and as true what the tree holds', async () => {
    const { top, helper } = await startFamily(HANDING['one end of a pipe whose other it keeps']);
    for (const paired of [true, false]) {
      const file = scratchFile(JSON.stringify(policyOf(paired)));
      assert.deepEqual(auditTree(top, '--policy', file), [[], []]);
    }
    // Alone, it cannot be told from a pipe to a caller that waits.
    assert.deepEqual([passesAlone(helper, true), passesAlone(helper, false)], [false, true]);
  });

  it("takes in an end whose other the master has closed, and never a stranger's", async () => {
    const file = scratchFile('{ "strict": true, "allow": [{ "paired": true }] }');
    const refusedOf = async (perl, options) => {
      const { top } = await startFamily(perl, options);
      return auditTree(top, '--policy', file)
        .flat()
        .filter((one) => one.startsWith('unexpected'));
    };
    for (const make of ['pipe R, W', 'pipe W, R', 'socketpair R, W, AF_UNIX, SOCK_STREAM, 0']) {
      assert.deepEqual(await refusedOf(master(make, 'dup2 fileno W, 9', 'close R; close W')), []);
    }
    // The master has closed its copy, but a process outside the tree still reads it.
    const passedOn = master('', '', 'POSIX::close(9)');
    const under = ['sh', '-c', '{ "$@" 9>&1 >&8 8>&- | cat; } 8>&1', 'sh'];
    assert.deepEqual(await refusedOf(passedOn, { under }), ['unexpected 9']);
  });

  it('needs no tree for what the master is proven to have handed over', async () => {
    const { helper } = await startFamily(HANDING['a pipe that it puts at another number']);
    assert.deepEqual([passesAlone(helper, true), passesAlone(helper, false)], [true, true]);
  });
});
