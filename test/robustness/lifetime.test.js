const assert = require('node:assert/strict');
const { withShim } = require('../support/faults');
const { inChild } = require('../support/spawn');

describe('workers', () => {
  it('can be terminated in mid-fsync, in mid-scan and while they wait for input', () => {
    const leaked = inChild(
      async ({ fs, fdmode, audit }) => {
        const { once } = require('node:events');
        const { setTimeout } = require('node:timers/promises');
        const { Worker } = require('node:worker_threads');
        const load = (name) => `require(${JSON.stringify(require.resolve(name))})`;
        const begin = async (name, body) => {
          const source = `const api = ${load(name)}; require('node:worker_threads').parentPort.postMessage(0); ${body}`;
          const worker = new Worker(source, { eval: true });
          await once(worker, 'message');
          return worker;
        };
        const { read } = fdmode.pipe({ nonblock: true });
        const before = audit.list();
        for (let round = 0; round < 4; round++) {
          const synced = fs.fstatSync(50).size;
          const workers = await Promise.all([
            begin('fdmode', '(async () => { for (;;) await api.fsync(50); })()'),
            begin('fdmode', 'for (;;) api.fsyncSync(50)'),
            begin('fdmode', 'for (let n = 0; ; n++) api.inspect(50), n < 100 && api.fsync(51)'),
            begin('fdmode/audit', 'for (;;) api.audit()'),
            begin(
              'fdmode/handle',
              `api.Handle.open('own', 'w'); ${round === 0 ? `api.Handle.fdopen(${read}).getline()` : ''}`,
            ),
          ]);
          while (fs.fstatSync(50).size < synced + 2) await setTimeout(1);
          await Promise.all(workers.map((worker) => worker.terminate()));
        }
        return audit.diff(before).opened.filter(({ origin }) => origin !== 'runtime');
      },
      { env: withShim('slow'), fds: ['50=open:wronly+create:slow', '51=pipe'] },
    );
    assert.deepEqual(leaked, []);
  });

  it('can open and close descriptors under a scan', () => {
    const { sizes, inherited, strange } = inChild(
      async ({ audit }) => {
        const churn = `const fs = require('node:fs');
          require('node:worker_threads').parentPort.postMessage(0);
          for (;;) Array.from({ length: 300 }, (_, at) => fs.openSync(at % 2 ? '.' : '/dev/zero')).forEach((fd) => fs.closeSync(fd));`;
        const worker = new (require('node:worker_threads').Worker)(churn, { eval: true });
        await require('node:events').once(worker, 'message');
        const [sizes, inherited, strange] = [new Set(), new Set(), []];
        for (let scan = 0; scan < 300; scan++) {
          const rows = audit.list();
          sizes.add(rows.length);
          inherited.add(
            `${rows.filter(({ origin }) => origin === 'inherited').map(({ fd }) => fd)}`,
          );
          strange.push(...rows.filter((row, at) => row.error || row.fd <= rows[at - 1]?.fd));
        }
        await worker.terminate();
        return { sizes: sizes.size, inherited: [...inherited], strange };
      },
      { fds: ['3=tcp', '99=tcp'] },
    );
    assert.deepEqual([sizes > 1, inherited, strange], [true, ['3,99'], []]);
  });
});

describe('a long life', () => {
  it('leaves descriptors and memory flat after a million queries and a thousand audits', () => {
    const [before, after] = inChild(
      async ({ fs, fdmode, audit, handle: { Handle } }) => {
        async function work() {
          for (let count = 0; count < 250_000; count++)
            [fdmode.isWritable(3), fdmode.getMode(4), fdmode.fstat(3), fdmode.isHandle(999)];
          for (let count = 0; count < 1000; count++) {
            audit.audit({ policy: { allow: [3, 4] } });
            if (count % 10 === 0) audit.audit({ pid: process.ppid });
            for (const end of Handle.pipe()) end.close();
            await fdmode.fsync(4).catch(() => {});
          }
          // The first collection may leave 10 MB of V8's pages half empty. The second frees them.
          global.gc();
          global.gc();
          const { heapUsed, external, rss } = process.memoryUsage();
          return { count: fs.readdirSync('/proc/self/fd').length, heap: heapUsed + external, rss };
        }
        return [await work(), await work()];
      },
      {
        flags: ['--expose-gc', '--max-semi-space-size=1'],
        fds: ['3=open:wronly+create:a', '4=tcp'],
        parent: 'stay',
      },
    );
    assert.equal(after.count, before.count);
    assert.ok(after.heap - before.heap < 500_000, `the heap grew by ${after.heap - before.heap}`);
    // AddressSanitizer holds freed memory back on purpose.
    if (!process.env.ASAN_OPTIONS)
      assert.ok(after.rss - before.rss < 8e6, `memory grew by ${after.rss - before.rss}`);
  });
});
