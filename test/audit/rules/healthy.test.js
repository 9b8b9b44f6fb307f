// What healthy daemons do on purpose gives no warning, and its harmful twin still does.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { audit, learnPolicy } = require('fdmode/audit');
const { scratchDirectory, scratchFile } = require('../../support/scratch');
const { NODE, cli, shell, startHolder } = require('../../support/spawn');

const brief = (pid, options) =>
  audit({ pid, ...options }).findings.map(({ severity, rule, fd }) => `${severity} ${rule} ${fd}`);
const briefOf = async (options, terms) => brief((await startHolder(options)).pid, terms);
const NOTE = 'info leaks-to-children null';

/** Perl code that detaches, and waits until it has been adopted. Stdout is then still the test's. */
const DETACH = `$launcher = $$; fork and exit; select undef, undef, undef, 0.002 while getppid == $launcher`;
const daemon = (perl, options) => ({ perl: `${DETACH}; ${perl}`, parent: 'orphan', ...options });
const NO_DETACHED_OUTPUT = {
  policy: { rules: { 'detached-output': 'off', 'unknown-origin': 'off' } },
};

describe('a file without close-on-exec', () => {
  const own = '$^F = 99; open A, ">a"; open B, ">b"';

  it("is one note, which points to follow, while it may be the program's own", async () => {
    const { pid } = await startHolder({ perl: own });
    assert.deepEqual(brief(pid), [NOTE]);
    assert.match(audit({ pid }).findings[0].fix, new RegExp(`"fdmode follow --pid ${pid} --tree"`));
  });

  it('is nothing when the policy names it, even if it was inherited', async () => {
    const options = { fds: ['7=open:create:a'], parent: 'stay' };
    assert.deepEqual(await briefOf(options), ['warning leaks-to-children 7']);
    assert.deepEqual(await briefOf(options, { policy: { allow: [7] } }), []);
  });

  it('warns only of the one that a started program holds, and not as its stdio', async () => {
    const child = `open STDERR, ">&A"; close A; exec "sh", "-c", 'echo $PPID; read line'`;
    const perl = `${own}; if (!fork) { ${child} } <STDIN>`;
    assert.deepEqual(await briefOf({ perl }), ['warning leaks-to-children 4', NOTE]);
  });

  it('is no warning in a process that its own program executed, but is in another script', async () => {
    const cwd = scratchDirectory();
    const source = `if (@ARGV) { $^F = 99; open A, ">a"; fork or exec "perl", @ARGV; <STDIN> }
      else { $| = 1; print "$$\\n"; <STDIN> }`;
    for (const name of ['one', 'other']) fs.writeFileSync(`${cwd}/${name}`, source);
    const childOf = (name) => briefOf({ cwd, perl: `exec qw(perl one ${name})` });
    assert.deepEqual(await childOf('one'), [NOTE]);
    assert.deepEqual(await childOf('other'), ['warning leaks-to-children 3']);
  });

  it('is no warning when socket activation passed it', async () => {
    const under = ['sh', '-c', 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@"', 'sh'];
    assert.deepEqual(await briefOf({ fds: ['3=tcp'], under }), [NOTE]);
  });
});

describe('a deleted file', () => {
  for (const [what, mode, name, content, expected] of [
    ['empty scratch', '+>', '.sem', '', []],
    ['an empty lock file', '>', 'lock', '', []],
    ['scratch that is in use', '+>', 'body-Xq3zK9', 'x', ['info deleted-file 3']],
    ['a database', '+>', 'app.db', 'x', ['warning deleted-file 3']],
    ['a log with no line yet', '>>', 'messages', '', ['warning deleted-file 3']],
  ]) {
    it(`gives ${expected[0] ?? 'nothing'} for ${what}`, async () => {
      const perl = `open F, "${mode}${name}"; syswrite F, "${content}"; unlink "${name}"`;
      const { pid } = await startHolder({ perl });
      assert.deepEqual(brief(pid), expected);
      assert.doesNotMatch(JSON.stringify(audit({ pid }).findings), /\b0 bytes still/);
    });
  }
});

describe('a detached daemon', () => {
  it("gets no note for the pipe to its own logger, but does for its caller's", async () => {
    const logger = 'pipe R, W; if (!fork) { close W; <R>; exit } close R; open STDERR, ">&W"';
    const { pid } = await startHolder(daemon(logger, { fds: ['2=open:wronly:/dev/null'] }));
    assert.deepEqual(brief(pid), ['info detached-output 1']);
    const mute = `${logger}; $| = 1; open OUT, ">&STDOUT"; open STDOUT, ">&W"; select OUT`;
    assert.deepEqual(await briefOf(daemon(mute)), []);
  });

  it('may close its stderr, and reuse the number', async () => {
    const closed = await briefOf(daemon('close STDERR'), NO_DETACHED_OUTPUT);
    assert.deepEqual(closed, ['info unusable-stdio 2']);

    const cwd = scratchDirectory();
    const reuse = (open) => daemon(`close STDERR; ${open}; fcntl F, 2, 1`, { cwd });
    const reading = await startHolder(reuse('pipe F, W; fcntl F, 4, 04000'));
    assert.deepEqual(brief(reading.pid, NO_DETACHED_OUTPUT), []);

    const logging = await startHolder(reuse('open F, ">>log"'));
    const { fd, origin, path } = audit({ pid: logging.pid }).descriptors[2];
    assert.deepEqual([fd, origin, path], [2, 'unknown', `${cwd}/log`]);
    const later = await startHolder(daemon('open F, ">>log"', { cwd }));
    assert.equal(audit({ pid: later.pid, policy: learnPolicy({ pid: logging.pid }) }).ok, true);
    // A stored policy was learnt without it.
    assert.equal(audit({ pid: logging.pid, strict: true }).ok, true);
  });

  it('may have locked its pid file before it forked, but not an empty lock file', async () => {
    const lockOf = async (content) => {
      const perl = `$^F = 9; open L, ">lock"; flock L, 2; syswrite L, "${content}"; ${DETACH}`;
      return (await briefOf({ perl, parent: 'orphan' })).filter((one) => /lock/.test(one));
    };
    assert.deepEqual(await lockOf('123'), ['info inherited-lock 3']);
    assert.deepEqual(await lockOf(''), ['warning inherited-lock 3']);
  });
});

describe('a worker', () => {
  it('gets only a note for a directory that its master may have opened', async () => {
    const perl = 'opendir D, "."; if (fork) { wait; exit }';
    assert.deepEqual(await briefOf({ perl }), ['info inherited-directory 3']);
  });

  it('gets the error for a directory that its master was leaked', async () => {
    const options = { fds: ['7=open::/'], parent: 'stay', perl: 'if (fork) { wait; exit }' };
    assert.deepEqual(await briefOf(options), ['error inherited-directory 7', NOTE]);
  });
});

describe('a daemon whose own file has the number of stderr', () => {
  const reusing = (open) => startHolder(daemon(`close STDERR; ${open}; fcntl F, 2, 1`));

  it('gets a note if that is written in place, and the table shows it', async () => {
    const { pid } = await reusing('open F, "+>data.db"');
    assert.deepEqual(brief(pid, NO_DETACHED_OUTPUT), ['info unusable-stdio 2']);
    const { stdout } = cli(['audit', '--pid', pid]);
    assert.match(stdout, /\n 2 +file +rdwr +unknown +\S+data\.db\n[^]*number of stderr/);
  });

  it('gets none for a log, which is still in the table', async () => {
    const { pid } = await reusing('open F, ">>log"');
    assert.deepEqual(brief(pid, NO_DETACHED_OUTPUT), []);
    assert.match(cli(['audit', '--pid', pid, '--strict']).stdout, /\n 2 +file +wronly, append /);
  });
});

describe('a thread with a table of its own', () => {
  const withThread = (job) =>
    startHolder({
      perl: `require "${__dirname}/../../support/holders.pl"; in_thread(0x400, sub { ${job} })`,
    });
  const policy = scratchFile('{ "strict": true, "allow": [{ "kind": "pipe" }] }');

  it('leaves the audit incomplete, until the thread is audited as the advice says', async () => {
    const { pid } = await withThread('opened("/etc/passwd", 0)');
    const { ok, complete, findings } = audit({ pid, policy });
    assert.deepEqual([ok, complete, findings.length], [true, false, 1]);
    const { stdout } = cli(['audit', '--pid', pid, '--policy', policy]);
    assert.match(stdout, /\nInconclusive: 1 thread's own table was not judged\. .*\n$/);

    const [, typed] = /"fdmode (.*)"/.exec(findings[0].fix);
    const both = cli([...typed.split(' '), '--policy', policy]);
    assert.equal(both.status, 1);
    assert.match(both.stdout, /\(\/etc\/passwd\) is open[^]*\nJudged all of /);
  });
});

describe('non-blocking stdout', () => {
  const WORKER = `const found = require('${require.resolve('fdmode/audit')}').audit().findings;
    require('node:fs').writeFileSync('found', found.map(({ rule }) => rule).join());`;

  function foundWith(source) {
    const cwd = scratchDirectory();
    fs.writeFileSync(`${cwd}/main.js`, source);
    shell(`'${NODE}' main.js | cat`, { cwd });
    return fs.readFileSync(`${cwd}/found`, 'utf8');
  }

  it("is nothing in a cluster's worker, when the primary's stream made it so", () => {
    const source = `const cluster = require('node:cluster');
      if (cluster.isPrimary) {
        const worker = cluster.fork().on('message', () => (console.log('up'), worker.send('go')));
      } else {
        process.send('ready');
        process.once('message', () => {
          if (!require('${require.resolve('fdmode')}').isNonblocking(1)) process.exit();
          ${WORKER}
          process.exit();
        });
      }`;
    assert.equal(foundWith(source), '');
  });
});
