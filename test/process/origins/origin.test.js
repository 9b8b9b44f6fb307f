const assert = require('node:assert/strict');
const { everyKind } = require('../../support/every-kind');
const { injecting } = require('../../support/faults');
const { fc, samples } = require('../../support/property');
const { skip } = require('../../support/skip');
const { skipUnlessAllowed } = require('../../support/namespace');
const { WITHOUT_RINGS, inChild } = require('../../support/spawn');

/** Maps each origin to its numbers. With `busy`, the package is loaded after much else. */
async function findOrigins(scope, { busy, inWorker } = {}) {
  const { once } = require('node:events');
  const { Worker } = require('node:worker_threads');
  const own = [];
  const stops = [];
  if (busy) {
    own.push(scope.fs.openSync('own', 'w'), scope.fs.openSync('.', 'r'));
    const server = require('node:net').createServer().listen(0, '127.0.0.1');
    const worker = new Worker('setInterval(() => {}, 1000)', { eval: true });
    await Promise.all([once(server, 'listening'), once(worker, 'online')]);
    own.push(server._handle.fd, scope.fs.openSync('later', 'w'));
    stops.push(
      () => server.close(),
      () => worker.terminate(),
    );
  }
  let rows;
  if (inWorker) {
    const source = `require('node:worker_threads').parentPort.postMessage(
      require(${JSON.stringify(require.resolve('fdmode/audit'))}).list())`;
    [rows] = await once(new Worker(source, { eval: true }), 'message');
  } else rows = scope.audit.list();
  stops.forEach((stop) => stop());
  const origins = {
    own: own.sort((a, b) => a - b),
    inherited: [],
    opened: [],
    unknown: [],
    kinds: {},
  };
  for (const { fd, origin, kind, path } of rows) {
    // From a worker, the main loop's spare cannot be told from a /dev/null of the program's.
    if (inWorker && origin === 'unknown' && path === '/dev/null') continue;
    (origins[origin] ??= []).push(fd);
    origins.kinds[fd] = kind;
  }
  return origins;
}

const PLAIN = ['open:create:f', 'open::.', 'open::/dev/null', 'tcp', 'memfd', 'timerfd'];
const PAIRS = ['pipe', 'pipe:nonblock', 'pipe:token', 'socketpair'];

/** Tables crowded among the numbers that Node wants. */
function randomTables(count, singles) {
  const numbers = fc.uniqueArray(
    fc.oneof(fc.integer({ min: 3, max: 30 }), fc.integer({ min: 3, max: 9 }), fc.constant(200)),
    { minLength: 2, maxLength: 14, size: 'max' },
  );
  const recipes = fc.array(fc.constantFrom(...singles, ...PAIRS, ...PAIRS), {
    minLength: 14,
    maxLength: 14,
  });
  return samples(count, fc.tuple(numbers, recipes, fc.boolean(), fc.boolean(), fc.nat(3))).map(
    ([chosen, kinds, ordered, busy, thread]) => {
      const passed = chosen.toSorted((a, b) => a - b);
      const left = ordered ? [...passed] : [...chosen];
      const fds = [];
      while (left.length > 0) {
        const recipe = kinds[fds.length];
        fds.push(
          `${left.shift()}${PAIRS.includes(recipe) ? `,${left.shift() ?? -1}` : ''}=${recipe}`,
        );
      }
      return { passed, fds, data: { busy, inWorker: thread === 0 } };
    },
  );
}

function assertExact(tables, parent) {
  for (const { passed, ...options } of tables) {
    const found = inChild(findOrigins, { ...options, parent });
    assert.deepEqual(
      [found.inherited, found.opened, found.unknown],
      [passed, found.own, []],
      JSON.stringify(options),
    );
  }
}

const hasKcmp = () =>
  inChild(() =>
    require('node-gyp-build')(
      require('node:path').dirname(require.resolve('fdmode/package.json')),
    ).kcmpFile(process.pid, 0, process.pid, 0),
  ) === 0;

describe('origins in this process', () => {
  it('finds nothing inherited where nothing was passed', () => {
    for (const data of [{}, { busy: true }, { inWorker: true }]) {
      const { inherited, opened, unknown, stdio, own } = inChild(findOrigins, { data });
      assert.deepEqual(
        { stdio, inherited, opened, unknown },
        { stdio: [0, 1, 2], inherited: [], opened: own, unknown: [] },
      );
    }
  });

  it('finds every kind, low and high, when loaded late', function () {
    if (!hasKcmp()) skip(this, 'kcmp is refused here');
    for (const first of [3, 14, 100]) {
      const { kinds, fds, cwd } = everyKind(first);
      const found = inChild(findOrigins, { fds, cwd, parent: 'stay', data: { busy: true } });
      assert.deepEqual(
        [found.inherited, found.opened, found.unknown],
        [Object.keys(kinds).map(Number), found.own, []],
      );
    }
  });

  it('is exact on random tables while the parent lives', function () {
    if (!hasKcmp()) skip(this, 'kcmp is refused here');
    this.timeout(0);
    assertExact(randomTables(25, [...PLAIN, 'eventfd', 'epoll', 'eventfd', 'epoll']), 'stay');
  });

  it('is exact on files, devices, pipes and sockets once the parent has exited', function () {
    this.timeout(0);
    assertExact(randomTables(25, PLAIN), 'orphan');
  });

  it('is never wrong about an eventfd or an epoll once the parent has exited', function () {
    this.timeout(0);
    for (const { passed, ...options } of randomTables(15, [
      'eventfd',
      'epoll',
      'eventfd',
      'epoll',
      'tcp',
    ])) {
      const { inherited, unknown, kinds } = inChild(findOrigins, { ...options, parent: 'orphan' });
      assert.deepEqual(
        inherited,
        passed.filter((fd) => !unknown.includes(fd)),
        JSON.stringify(options),
      );
      assert.deepEqual(
        unknown.filter((fd) => !['eventfd', 'epoll'].includes(kinds[fd])),
        [],
        JSON.stringify(options),
      );
    }
  });

  it('calls a true tie unknown', () => {
    const { inherited, unknown } = inChild(findOrigins, {
      fds: ['3=epoll'],
      env: WITHOUT_RINGS,
      parent: 'orphan',
      data: {},
    });
    assert.deepEqual({ inherited, unknown }, { inherited: [], unknown: [3, 4] });
  });

  it('is not misled by what the program does after loading', () => {
    const origins = inChild(
      ({ fs, fdmode, audit }) => {
        fs.closeSync(3);
        const reused = fs.openSync('other', 'w');
        const copy = fdmode.dup(4, { cloexec: false });
        fdmode.setCloexec(40, true);
        const { read } = fdmode.pipe({ nonblock: true });
        require('node:net').createServer().listen(0, '127.0.0.1').unref().close();
        const devNull = fs.openSync('/dev/null', 'r');
        const rows = audit.list();
        return [
          reused,
          ...[reused, copy, read, devNull, 4, 40].map(
            (fd) => rows.find((row) => row.fd === fd).origin,
          ),
        ];
      },
      { fds: ['3=open:create:a', '4=open:create:b', '40=open:create:c'] },
    );
    assert.deepEqual(origins, [
      3,
      'opened',
      'opened',
      'opened',
      'opened',
      'inherited',
      'inherited',
    ]);
  });

  it("counts a reopened terminal, the spare and a watcher as the runtime's", () => {
    const origins = inChild(
      ({ fs, audit }) => {
        process.stdout.write('');
        fs.watch('.').close();
        return [
          ...new Set(
            audit
              .list()
              .filter(({ fd }) => fd > 3)
              .map(({ origin }) => origin),
          ),
        ];
      },
      { fds: ['3,1=pty'] },
    );
    assert.deepEqual(origins, ['runtime']);
  });

  it('gives its evidence, and without details only what fcntl and fstat know', () => {
    const rows = inChild(
      ({ audit }) => audit.list({ details: false }).filter(({ origin }) => origin === 'inherited'),
      {
        fds: ['3=open:create:a', '5,6=pipe', '99=open:create:b'],
        env: { MAKEFLAGS: '-j --jobserver-auth=5,6' },
      },
    );
    assert.deepEqual(
      rows.map(({ evidence }) => evidence),
      ['below-watermark', 'jobserver', 'jobserver', 'no-cloexec'],
    );
    assert.deepEqual(
      [rows[0].kind, rows[0].mode.access, 'path' in rows[0]],
      ['file', 'rdonly', false],
    );
  });

  it("says only what it can when Node's start-up cannot be read", () => {
    const origins = inChild(
      (scope) => {
        const rows = scope.audit
          .list()
          .filter(({ fd, kind }) => fd === 3 || fd === 99 || kind === 'pipe');
        return [...new Set(rows.map(({ kind, origin }) => `${kind} ${origin}`))];
      },
      {
        fds: ['3=open:create:a', '99=tcp'],
        under: injecting(['fstat,statx:error=EIO'], 'anon_inode:[eventfd]'),
      },
    );
    assert.deepEqual(origins, [
      'file inherited',
      'pipe unknown',
      'pipe runtime',
      'socket inherited',
    ]);
  });

  it("tells a /dev/urandom that was passed from the resolver's, which some builds keep", () => {
    const inherited = inChild(
      (scope) => {
        require('node:dns').getServers();
        return scope.audit.inherited().map(({ fd }) => fd);
      },
      { fds: ['40=open::/dev/urandom'], parent: 'stay' },
    );
    assert.deepEqual(inherited, [40]);
  });

  it('lists a crowded table, with its gaps, as procfs does', () => {
    const [listed, truth] = inChild(
      ({ fs, fdmode, audit }) => {
        const opened = Array.from({ length: 3000 }, () => fs.openSync('/dev/null', 'w'));
        fdmode.dup(0, { to: 4000 });
        opened.filter((fd) => fd % 7 === 0).forEach((fd) => fs.closeSync(fd));
        const truth = fs
          .readdirSync('/proc/self/fd')
          .filter((fd) => fs.existsSync(`/proc/self/fd/${fd}`));
        return [audit.list().map(({ fd }) => fd), truth.map(Number).sort((a, b) => a - b)];
      },
      { limit: 4096 },
    );
    assert.deepEqual(listed, truth);
  });

  it('works with no procfs at all', function () {
    const under = ['unshare', '-rm', 'sh', '-c', 'mount -t tmpfs none /proc && exec "$@"', 'sh'];
    if (process.env.ASAN_OPTIONS) skip(this, 'the sanitizers need procfs themselves');
    skipUnlessAllowed(this, under);
    const found = inChild(
      ({ audit, failureOf }) => ({
        inherited: audit.inherited().map(({ fd, kind, path }) => [fd, kind, path]),
        ok: audit.audit().ok,
        other: failureOf(() => audit.list({ pid: process.ppid })),
      }),
      { under, fds: ['3=open:create:a', '5,6=pipe', '800=tcp'] },
    );
    assert.deepEqual(found, {
      inherited: [
        [3, 'file', null],
        [5, 'pipe', null],
        [6, 'pipe', null],
        [800, 'socket', null],
      ],
      ok: true,
      other: 'ERR_FDMODE_UNSUPPORTED',
    });
  });
});
