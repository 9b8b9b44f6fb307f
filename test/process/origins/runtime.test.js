const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { audit, list } = require('fdmode/audit');
const { injecting } = require('../../support/faults');
const { scratchDirectory, scratchFile } = require('../../support/scratch');
const { skip } = require('../../support/skip');
const { NODE, inChild, start, startFunction } = require('../../support/spawn');

const FDS = ['3=open:create:a', '5,6=pipe', '40=open:rdwr+create:b'];
const numbersOf = (rows, origin) => rows.filter((row) => row.origin === origin).map(({ fd }) => fd);

async function listAfterWork({ audit, fs }) {
  process.emitWarning('to make Node open its log');
  new (require('node:dns').Resolver)().cancel();
  const { setImmediate } = require('node:timers/promises');
  do await setImmediate();
  while (process.getActiveResourcesInfo().includes('FSReqCallback'));
  fs.rmSync(`/tmp/perf-${process.pid}.map`, { force: true });
  return [audit.list(), audit.list({ details: false })];
}

describe("what Node's flags open", () => {
  for (const [flags, env] of [
    [['--perf-basic-prof']],
    [['--perf-prof']],
    [['--prof']],
    [['--ll-prof']],
    [['--log-deopt', '--no-logfile-per-isolate']],
    [['--prof', '--no-logfile_per_isolate', '--logfile=my-%p.txt']],
    [['--inspect=127.0.0.1:0']],
    [['--redirect-warnings=warnings.txt']],
    [[], { NODE_REDIRECT_WARNINGS: 'warnings.txt' }],
    [[], { NODE_OPTIONS: '--perf-basic-prof --redirect-warnings="my warnings"' }],
    [[], { UV_USE_IO_URING: '1' }],
    [[], { UV_USE_IO_URING: '0' }],
  ]) {
    it(`is the runtime's under ${flags.join(' ') || JSON.stringify(env)}`, function () {
      if (flags[0] === '--perf-prof' && process.env.ASAN_OPTIONS)
        skip(this, "the sanitizer stops at a fault in V8's own logger");
      for (const rows of inChild(listAfterWork, { fds: FDS, flags, env })) {
        // The inspector's thread keeps a spare /dev/null, which looks like any other.
        const sure = rows.filter(
          ({ kind, origin }) => kind !== 'char-device' || origin !== 'unknown',
        );
        assert.deepEqual(
          ['inherited', 'opened', 'unknown'].map((origin) => numbersOf(sure, origin)),
          [[3, 5, 6, 40], [], []],
        );
      }
    });
  }

  it("is the runtime's from outside too", async () => {
    const { pid } = await startFunction(
      () => (process.stdin.resume(), console.log(`${process.pid}`)),
      {
        flags: ['--prof'],
      },
    );
    const log = list({ pid }).find(({ path }) => path?.endsWith('v8.log'));
    assert.deepEqual([log.origin, log.evidence], ['runtime', 'runtime-file']);
  });

  it("leaves a passed file its origin, though it has the name of V8's log", () => {
    const fds = ['40=open:rdwr+create:v8.log', '41=open:rdwr+create:perf-1.map'];
    assert.deepEqual(
      inChild(({ audit }) => audit.inherited().map(({ fd }) => fd), { fds }),
      [40, 41],
    );
  });
});

describe('a copy of `process` whose private and exotic fields throw', () => {
  it('breaks nothing', () => {
    const found = inChild(
      (scope) => {
        const copy = Object.create(null);
        for (const key in process) if (!/^std(in|out|err)$/.test(key)) copy[key] = process[key];
        for (const key of ['channel', 'report', '_getActiveHandles', '_getActiveRequests']) {
          Object.defineProperty(copy, key, {
            get() {
              throw new TypeError(key);
            },
          });
        }
        const real = process;
        globalThis.process = copy;
        const result = [
          scope.audit.audit({ policy: {} }).findings.length,
          scope.audit.closeInherited(),
        ];
        globalThis.process = real;
        return result;
      },
      { fds: ['3=open:create:a'] },
    );
    assert.deepEqual(found, [1, [3]]);
  });
});

describe("when Node's start-up cannot be read", () => {
  it('says so, and acts on no guess', () => {
    const under = ['sh', '-c', 'LISTEN_PID=$$ exec "$@"', 'sh'];
    const found = inChild(
      async ({ audit, failureOf }) => {
        const warning = require('node:events').once(process, 'warning');
        return {
          notes: audit.audit().findings.map(({ message }) => message.slice(0, 55)),
          complete: audit.audit({ policy: { allow: [3] } }).complete,
          activation: failureOf(audit.listenFds),
          closed: audit.closeInherited(),
          warning: (await warning)[0].code,
        };
      },
      {
        fds: ['3=open:create:a'],
        env: { LISTEN_FDS: '2' },
        under: [...injecting(['fstat,statx:error=EIO'], 'anon_inode:[eventfd]'), ...under],
      },
    );
    assert.deepEqual(found, {
      notes: ["Node's own start-up descriptors could not be recognised"],
      complete: false,
      activation: 'ERR_FDMODE_ACTIVATION',
      closed: [3],
      warning: 'FDMODE_LEFT_OPEN',
    });
  });
});

describe('a number that was the IPC channel', () => {
  for (const [name, open] of [
    ['a directory', "fs.openSync('.', 'r')"],
    ['a listener', "require('net').createServer().listen('sock')._handle.fd"],
  ]) {
    it(`is not inherited once ${name} has it, from outside or within`, async () => {
      const script = `process.on('disconnect', () => {
        const fd = ${open};
        const own = require(${JSON.stringify(require.resolve('fdmode/audit'))}).list();
        console.log(JSON.stringify([fd, own.find((row) => row.fd === fd).origin]));
        process.stdin.resume();
      }).disconnect()`;
      const child = require('node:child_process').spawn(NODE, ['-e', script], {
        cwd: scratchDirectory(),
        stdio: ['pipe', 'pipe', 'inherit', 'ipc'],
      });
      try {
        assert.deepEqual(JSON.parse(await once(child.stdout, 'data')), [3, 'opened']);
        const { descriptors, findings } = audit({ pid: child.pid, policy: {} });
        const about = findings.filter(({ fd, severity }) => fd === 3 && severity !== 'info');
        assert.deepEqual([descriptors[3].origin, about], ['unknown', []]);
      } finally {
        child.kill();
      }
    });
  }
});

describe('another Node process', () => {
  it('has not inherited what merely lacks close-on-exec, as an addon leaves it', async () => {
    const { pid } = await startFunction(({ fs, fdmode }) => {
      fdmode.dup(fs.openSync('/dev/ptmx', 'r+'), { to: 50, cloexec: false });
      process.stdin.resume();
      console.log(`${process.pid}`);
    });
    assert.equal(list({ pid }).at(-1).origin, 'unknown');
  });

  it('is recognised under another name, and a program that only has its habits is not', async () => {
    const renamed = scratchFile(undefined, 'server');
    fs.copyFileSync(process.execPath, renamed, fs.constants.COPYFILE_FICLONE);
    const habits =
      '$SIG{PIPE} = $SIG{XFSZ} = "IGNORE"; $SIG{USR1} = sub {}; $| = 1; print 1; <STDIN>';
    const reports = [];
    for (const command of [
      [renamed, '-e', 'process.stdin.resume(); console.log(1)'],
      ['perl', '-e', habits],
    ]) {
      const child = start(command, { fds: ['4=open:create:a'] });
      await once(child.stdout, 'data');
      reports.push(audit({ pid: child.pid }));
    }
    fs.rmSync(renamed);
    const [node, perl] = reports;
    assert.deepEqual(
      [
        node.process.isNode,
        node.findings,
        numbersOf(node.descriptors, 'inherited'),
        perl.process.isNode,
      ],
      [true, [], [4], false],
    );
  });
});
