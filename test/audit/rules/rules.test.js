const assert = require('node:assert/strict');
const fs = require('node:fs');
const { audit } = require('fdmode/audit');
const { scratchDirectory } = require('../../support/scratch');
const {
  WITHOUT_RINGS,
  NODE,
  inChild,
  run,
  startFunction,
  startHolder,
} = require('../../support/spawn');

const findingsOf = (options, policy) =>
  inChild(({ audit }, policy) => audit.audit({ policy: policy ?? undefined }).findings, {
    ...options,
    data: policy,
  });
const brief = (findings) => findings.map(({ severity, rule, fd }) => `${severity} ${rule} ${fd}`);
const APPEND_LOG = 'open:wronly+append+create:app.log';

describe('rules', () => {
  const cases = [
    [
      'a high descriptor leaks to children',
      { fds: [`99=${APPEND_LOG}`] },
      undefined,
      ['warning leaks-to-children 99'],
    ],
    ['nothing is unexpected without a policy', { fds: [`3=${APPEND_LOG}`] }, undefined, []],
    [
      'what a policy does not name is unexpected',
      { fds: [`3=${APPEND_LOG}`, '4=tcp'] },
      { allow: [3] },
      ['error unexpected 4'],
    ],
    [
      'a policy allows by kind, mode and path',
      { fds: [`3=${APPEND_LOG}`, '4=tcp', '5=unix:a.sock', '6=open:create:b.log'] },
      {
        allow: [
          { path: '/**/*.log', mode: 'append' },
          { kind: 'socket', mode: { writable: true } },
        ],
        require: [{ path: '*.sock' }],
      },
      ['error unexpected 6'],
    ],
    [
      'a required number that only Node holds is missing',
      {},
      { require: [3, { kind: 'pipe' }] },
      ['error missing null', 'error missing 3'],
    ],
    [
      'another mode or kind is a mismatch',
      { fds: ['3=open:create:a', '4=tcp', '5=open:create:db'] },
      {
        require: [
          { fd: 3, mode: { access: 'rdwr' } },
          { fd: 4, kind: 'file' },
          { path: '/**/db', mode: 'writable' },
        ],
      },
      ['error mismatch 3', 'error mismatch 4', 'error mismatch 5'],
    ],
    [
      'a directory is an error, though allowed by number',
      { fds: ['7=open::.'] },
      { allow: [7] },
      ['error inherited-directory 7'],
    ],
    [
      'a directory that is asked for is not',
      { fds: ['7=open::.'] },
      { allow: [{ fd: 7, kind: 'directory' }] },
      [],
    ],
    [
      'a policy changes severities',
      { fds: ['7=open::.', '99=tcp'] },
      { rules: { unexpected: 'off', 'inherited-directory': 'info', 'leaks-to-children': 'error' } },
      ['error leaks-to-children 99', 'info inherited-directory 7'],
    ],
    [
      'a lock outlives its taker',
      { fds: ['9=open:wronly+create+flock:job.lock'], parent: 'orphan' },
      undefined,
      ['warning inherited-lock 9'],
    ],
    [
      'a log needs append',
      { fds: ['1=open:wronly+create:app.log', `2=${APPEND_LOG}`] },
      undefined,
      ['info log-without-append 1'],
    ],
    [
      'stdio arrives non-blocking',
      { fds: ['0,1=pipe:nonblock'] },
      undefined,
      ['warning nonblocking-stdio 0', 'warning nonblocking-stdio 1'],
    ],
    ['stdout is read-only', { fds: ['1=open::/dev/null'] }, undefined, ['error unusable-stdio 1']],
    ['stdout has lost its reader', { fds: ['-1,1=pipe'] }, undefined, ['error unusable-stdio 1']],
    [
      'stdout is a datagram socket',
      { fds: ['1,3=socketpair:dgram'] },
      undefined,
      ['error unusable-stdio 1'],
    ],
    ['stdin is write-only', { fds: [`0=${APPEND_LOG}`] }, undefined, ['error unusable-stdio 0']],
    ["nohup's write-only /dev/null is fine", { fds: ['0=open:wronly:/dev/null'] }, undefined, []],
    ['a pty master is inherited', { fds: ['3,4=pty'] }, undefined, ['warning inherited-pty 3']],
    [
      "MAKEFLAGS names Node's own pipe",
      { env: { MAKEFLAGS: '-j --jobserver-auth=4,5' } },
      undefined,
      ['warning jobserver 4'],
    ],
    [
      'MAKEFLAGS names a pipe that children will not get',
      { fds: ['3,4=pipe'], env: { MAKEFLAGS: '--jobserver-fds=3,4' } },
      undefined,
      ['warning jobserver 3'],
    ],
    [
      'a jobserver that children get is fine',
      { fds: ['50,51=pipe'], env: { MAKEFLAGS: '--jobserver-auth=3,4 --jobserver-auth=50,51' } },
      undefined,
      [],
    ],
    [
      'a named jobserver is fine',
      { env: { MAKEFLAGS: '--jobserver-auth=fifo:/tmp/f -- X=--jobserver-auth=3,4' } },
      undefined,
      [],
    ],
    [
      'a tie is not passed over in silence',
      { fds: ['3=epoll'], env: WITHOUT_RINGS, parent: 'orphan' },
      {},
      ['info unknown-origin 3'],
    ],
  ];
  for (const [name, options, policy, expected] of cases) {
    it(name, () => {
      const findings = findingsOf(options, policy);
      assert.deepEqual(brief(findings), expected);
      for (const { message, fix } of findings)
        assert.ok(message.length > 30 && fix.length > 15 && !/undefined/.test(message + fix));
    });
  }

  it('reports a rotated log with its bytes, and no file that never had a name', () => {
    const findings = inChild(
      ({ fs, audit }) => {
        fs.writeSync(3, Buffer.alloc(12345));
        fs.unlinkSync('app.log');
        return audit.audit().findings;
      },
      { fds: [`3=${APPEND_LOG}`, '4=memfd', '5=open:rdwr+tmpfile:.', '6=open:create:x (deleted)'] },
    );
    assert.deepEqual(brief(findings), ['warning deleted-file 3']);
    assert.match(findings[0].message, /12345 bytes/);
  });

  it('warns near the limit, with the commonest target first', () => {
    const [quiet, loud] = inChild(
      ({ fs, audit }) =>
        [160, 161].map((count) => {
          while (audit.list({ details: false }).length < count) fs.openSync('leak', 'w');
          return audit.audit().findings;
        }),
      { limit: 200 },
    );
    assert.deepEqual([brief(quiet), brief(loud)], [[], ['warning near-limit null']]);
    assert.match(loud[0].message, /161 of at most 200.*commonest: 1\d\d of \/.*leak, /);
  });

  it('only notes a limit that was lowered far below what is open, as in a sandbox', async () => {
    const { pid } = await startHolder({ perl: 'open $f[$_], "/dev/null" for 1..17' });
    function underLimit(limit) {
      assert.equal(run(['prlimit', `--pid=${pid}`, `--nofile=${limit}`]).status, 0);
      const report = audit({ pid });
      return [report.process.limit, ...brief(report.findings)];
    }
    assert.deepEqual([19, 1, 0].map(underLimit), [
      [19, 'warning near-limit null'],
      [1, 'info near-limit null'],
      [0, 'info near-limit null'],
    ]);
  });

  it("sees through the real make's jobserver", () => {
    const cwd = scratchDirectory();
    const script = `console.log(require('${require.resolve('fdmode/audit')}').audit().findings.map((f) => f.rule).join())`;
    fs.writeFileSync(`${cwd}/Makefile`, `all:\n\t+@${NODE} -e "${script}"\n`);
    const { stdout } = run(['make', '-j2'], { cwd });
    // From 4.4, make uses a named pipe, which nothing can drop.
    const named = /jobserver-style/.test(run(['make', '--help']).stdout);
    assert.equal(stdout.trim(), named ? '' : 'jobserver');
  });

  it('makes assertPolicy throw the findings, or return the report', () => {
    const [failure, ok] = inChild(
      ({ audit }) => {
        try {
          audit.assertPolicy({});
        } catch ({ code, message, findings }) {
          return [{ code, message, findings }, audit.assertPolicy({ require: [3] }).ok];
        }
      },
      { fds: ['3=tcp'] },
    );
    assert.deepEqual(
      [failure.code, brief(failure.findings), ok],
      ['ERR_FDMODE_POLICY_VIOLATION', ['error unexpected 3'], true],
    );
    assert.match(failure.message, /unexpected: Descriptor 3 \(tcp 127.*3>&-/);
  });

  describe('for another process', () => {
    it('finds a lock whose taker has gone, and closed stdio', async () => {
      const { pid } = await startHolder({
        fds: ['9=open:wronly+create+flock:job.lock'],
        parent: 'orphan',
        perl: 'close STDERR',
      });
      assert.deepEqual(brief(audit({ pid }).findings), [
        'error unusable-stdio 2',
        'warning inherited-lock 9',
        'info leaks-to-children null',
      ]);
    });

    it('holds it to a policy', async () => {
      const { pid } = await startHolder({ fds: ['7=open::.', '8=tcp'], parent: 'stay' });
      const report = audit({ pid, policy: { allow: [8], rules: { 'leaks-to-children': 'off' } } });
      assert.deepEqual(
        [report.ok, report.pid, brief(report.findings)],
        [false, pid, ['error unexpected 7', 'error inherited-directory 7']],
      );
    });
  });
});

describe('a plain Node program', () => {
  async function plainProgram(scope, { early }) {
    const { once } = require('node:events');
    if (early) void scope.audit;
    console.log('starting');
    console.error('starting');
    process.stdin.pause();
    const server = require('node:http').createServer().listen(0, '127.0.0.1');
    const worker = new (require('node:worker_threads').Worker)('setInterval(() => {}, 1000)', {
      eval: true,
    });
    const watcher = scope.fs.watch('.');
    const child = require('node:child_process').spawn('cat');
    await Promise.all([once(server, 'listening'), once(worker, 'online')]);
    const findings = scope.audit.audit({
      policy: { allow: [{ fd: 3 }, { fd: 4 }], rules: { 'inherited-pty': 'off' } },
    }).findings;
    await Promise.all([server.close(), worker.terminate(), watcher.close(), child.kill()]);
    return findings;
  }

  for (const [name, fds] of [
    ['a terminal', ['3,0=pty', '1=dup:0', '2=dup:0']],
    ['pipes', ['0,3=pipe', '4,1=pipe', '2=dup:1']],
    ['sockets', []],
    ['/dev/null', ['0=open::/dev/null', '1=open:wronly:/dev/null', '2=dup:1']],
  ]) {
    it(`raises no alarm on ${name}`, () => {
      for (const early of [true, false])
        assert.deepEqual(inChild(plainProgram, { fds, data: { early } }), []);
    });
  }

  it('raises no alarm after it has read stdin to its end', () => {
    const findings = inChild(
      async (scope) => {
        await require('node:events').once(process.stdin.resume(), 'close');
        return scope.audit.audit().findings;
      },
      { fds: ['0,-1=pipe'] },
    );
    assert.deepEqual(findings, []);
  });

  it('raises no alarm from outside', async () => {
    const { pid } = await startFunction(({ fs }) => {
      fs.watch('.');
      require('node:http').createServer().listen(0, '127.0.0.1');
      new (require('node:worker_threads').Worker)('setInterval(() => {}, 1000)', { eval: true }).on(
        'online',
        () => console.log(`${process.pid}`),
      );
    });
    assert.deepEqual(audit({ pid }).findings, []);
  });
});
