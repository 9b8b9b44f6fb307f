const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { Worker } = require('node:worker_threads');
const { assertNoLeaks } = require('fdmode/audit');
const { assertGuilty, leaksOf } = require('../support/leak-cases');
const { inChild } = require('../support/spawn');
const { withWarnings } = require('../support/warnings');

const FOR_EVER = 'setInterval(() => {}, 1000)';

/** What procfs has, without the descriptor that lists it. */
const openNumbers = () =>
  fs
    .readdirSync('/proc/self/fd')
    .filter((fd) => fs.existsSync(`/proc/self/fd/${fd}`))
    .map(Number);

describe('a leak check on workers', () => {
  const workers = [];
  afterEach(() => Promise.all(workers.splice(0).map((worker) => worker.terminate())));

  async function startWorker() {
    const worker = new Worker(FOR_EVER, { eval: true }); // guilty
    workers.push(worker);
    await once(worker, 'online');
    return worker;
  }

  it('charges their event loops to `new Worker`, and not the loop of an earlier one', async () => {
    await startWorker();
    const before = openNumbers();
    const startFive = () => Promise.all(Array.from({ length: 5 }, startWorker));
    const { leaks, message } = await leaksOf(assertNoLeaks(startFive, { settleMs: 0 }));
    assertGuilty(leaks);
    assert.equal(leaks.filter(({ kind }) => kind === 'epoll').length, 5);
    const gained = openNumbers().filter((fd) => !before.includes(fd));
    assert.ok(leaks.length >= 20 && leaks.every(({ fd }) => gained.includes(fd)), message);
    assert.match(message, /event loop of a Worker/);
  });

  it('finds one that took the numbers of an earlier one', async () => {
    const earlier = await startWorker();
    const replace = () => earlier.terminate().then(startWorker);
    assertGuilty((await leaksOf(assertNoLeaks(replace, { settleMs: 0 }))).leaks);
  });

  it('finds one that is not waited for', async () => {
    assertGuilty((await leaksOf(assertNoLeaks(async () => void startWorker()))).leaks);
  });

  it('passes one that has ended, or has been told to', async () => {
    await assertNoLeaks(() => once(new Worker('', { eval: true }), 'exit'), { settleMs: 0 });
    await assertNoLeaks(async () => void (await startWorker()).terminate());
  });

  it('says that a sync function gives it no time to judge one', async () => {
    await startWorker();
    const start = () => [1, 2, 3].map(() => workers.push(new Worker(FOR_EVER, { eval: true })));
    const [, warnings] = await withWarnings(() => assertNoLeaks(start));
    assert.match(warnings.join(), /could not judge/);
  });

  it('does not blame a sync function for what a starting one has open', async () => {
    await startWorker();
    const workerData = new Int32Array(new SharedArrayBuffer(4));
    const code = `const { workerData } = require('node:worker_threads');
      require('node:fs').openSync('/dev/zero');
      Atomics.store(workerData, 0, 1);
      Atomics.notify(workerData, 0);
      ${FOR_EVER}`;
    function start() {
      workers.push(new Worker(code, { eval: true, workerData }));
      assert.notEqual(Atomics.wait(workerData, 0, 0, 30_000), 'timed-out');
    }
    const [, warnings] = await withWarnings(() => assertNoLeaks(start));
    assert.match(warnings.join(), /could not judge/);
  });

  it("passes Node's own thread for module hooks", () => {
    const outcome = inChild(({ require, audit }) =>
      audit.assertNoLeaks(async () => {
        require('node:module').register?.('data:text/javascript,');
        return 'clean';
      }),
    );
    assert.equal(outcome, 'clean');
  });
});
