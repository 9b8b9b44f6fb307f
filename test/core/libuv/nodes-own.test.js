// A number that a user names and does not pass. The factory's table is the truth.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { fc, samples } = require('../../support/property');
const { scratchDirectory } = require('../../support/scratch');
const { inChild, NODE, run } = require('../../support/spawn');

const NOT_PASSED = /^ERR_FDMODE_WRONG_MODE Descriptor \d+ is Node's own, and was not passed/;

/** What each call says of each pipe, eventfd, epoll and ring from 3 up, on the thread asked for. */
async function askOfEach({ require }, { thread }) {
  function ask() {
    const fs = require('node:fs');
    const { assertMode, checkRead, checkWrite, isHandle } = require('fdmode');
    const link = (fd) => fs.readlinkSync(`/proc/self/fd/${fd}`);
    const numbers = Array.from({ length: 60 }, (_, index) => index + 3).filter(isHandle);
    const answers = {};
    for (const fd of numbers.filter((fd) => /^(pipe|anon_inode):/.test(link(fd)))) {
      answers[fd] = { write: checkWrite(fd).reason, read: checkRead(fd).reason };
      try {
        assertMode(fd, {});
      } catch ({ code, message }) {
        answers[fd].error = `${code} ${message}`;
      }
    }
    return answers;
  }
  if (thread === 'main') return ask();
  const { Worker } = require('node:worker_threads');
  const worker = new Worker(
    `const { parentPort, workerData } = require('node:worker_threads');
     const load = require('node:module').createRequire(workerData);
     parentPort.on('message', () => parentPort.postMessage(((require) => (${ask})())(load)));
     setImmediate(() => parentPort.postMessage('running'));`,
    { eval: true, workerData: process.argv[1] },
  );
  const next = async () => (await require('node:events').once(worker, 'message'))[0];
  await next();
  if (thread === 'worker') worker.postMessage('ask');
  const answers = thread === 'worker' ? await next() : ask();
  await worker.terminate();
  return answers;
}

describe("one of Node's own descriptors", () => {
  for (const thread of ['main', 'worker', 'main, beside a worker']) {
    it(`is refused by the checks, on the thread ${thread}`, () => {
      const answers = Object.entries(inChild(askOfEach, { data: { thread } }));
      assert.ok(answers.length >= (thread === 'main' ? 14 : 18));
      for (const [fd, { write, read, error }] of answers) {
        assert.deepEqual([fd, write, read], [fd, 'not-writable', 'not-readable']);
        assert.match(error, NOT_PASSED);
      }
    });
  }

  it('is told from pipes and eventfds that were passed among them', function () {
    const recipe = fc.constantFrom('pipe', 'pipe:nonblock', 'pipe:token', 'eventfd');
    const table = fc.record({
      numbers: fc.uniqueArray(fc.integer({ min: 3, max: 24 }), { minLength: 6, maxLength: 6 }),
      recipes: fc.array(recipe, { minLength: 1, maxLength: 3 }),
      thread: fc.constantFrom('main', 'worker'),
      parent: fc.constantFrom('stay', undefined),
    });
    const tables = samples(16, table);
    this.timeout(tables.length * 20_000);
    for (const { numbers, recipes, thread, parent } of tables) {
      const ends = recipes.map((recipe) => numbers.splice(0, recipe === 'eventfd' ? 1 : 2));
      const fds = recipes.map((recipe, at) => `${ends[at]}=${recipe}`);
      const answers = inChild(askOfEach, { data: { thread }, fds, parent });
      const accepted = Object.keys(answers).filter((fd) => !answers[fd].error);
      const passed = ends.flat().map(String);
      const story = JSON.stringify({ fds, thread, parent, accepted });
      assert.deepEqual(
        passed.filter((fd) => !accepted.includes(fd)),
        [],
        story,
      );
      // Without a parent to compare with, a look-alike can leave a tie, and a tie is no proof.
      if (parent) assert.equal(accepted.length, passed.length, story);
    }
  });

  it("is not a pipe of the program's that a worker reads, though it lies among the worker's", () => {
    const reasons = inChild(async ({ fdmode, fs, require }) => {
      const gap = fs.openSync('/dev/null');
      const { read, write } = fdmode.pipe({ nonblock: true });
      fs.closeSync(gap);
      const worker = new (require('node:worker_threads').Worker)(
        `new (require('node:net').Socket)({ fd: ${read}, writable: false })
          .on('data', () => require('node:worker_threads').parentPort.postMessage('read'));`,
        { eval: true },
      );
      fs.writeSync(write, 'x');
      await require('node:events').once(worker, 'message');
      const reasons = [fdmode.checkWrite(write).reason ?? 'ok', fdmode.checkRead(read).reason];
      await worker.terminate();
      return reasons;
    });
    assert.deepEqual(reasons, ['ok', 'would-block']);
  });

  it('is refused by every call that would use it, by number, by holder and by any path', () => {
    const found = inChild(async ({ fs, fdmode, handle, audit }) => {
      const { Handle, readLines, withInput, withOutput } = handle;
      const pipes = [...Array(30).keys()].filter(
        (fd) => fd > 2 && fdmode.isHandle(fd) && fdmode.fstat(fd).kind === 'pipe',
      );
      const reader = pipes.find(fdmode.isReadable);
      const writer = pipes.findLast(fdmode.isWritable);
      fs.symlinkSync(`/proc/${process.pid}/fd/${writer}`, 'link');
      const write = (out) => out.print('x'.repeat(64));
      const calls = [
        () => withOutput(writer, write),
        () => withOutput({ fd: writer }, write),
        () => withOutput(fs.createWriteStream(null, { fd: writer }), write),
        () => withOutput(`/dev/fd/${writer}`, write),
        () => withOutput(`/dev/fd/${reader}`, write, { append: true }),
        () => withOutput('link', write, { atomic: true }),
        () => withInput(reader, (input) => input.getline()),
        () => withInput(`/proc/self/fd/${reader}`, (input) => input.getline()),
        () => readLines(reader).next(),
        () => readLines(`/dev/fd/${reader}`).next(),
        () => Handle.fdopen(`${writer}`, 'w'),
        () => Handle.open('link', 'r+'),
        () => Handle.openSpec(`>&${writer}`),
        () => fdmode.withLock('link', () => {}),
        () => audit.audit({ policy: `/dev/fd/${reader}` }),
      ];
      const errors = [];
      for (const call of calls) {
        try {
          errors.push(`${await call()} from ${call}`);
        } catch ({ code, message }) {
          errors.push(`${code} ${message}`);
        }
      }
      return { errors, kernel: [fdmode.isWritable(writer), fdmode.inspect(writer).mode.access] };
    });
    for (const error of found.errors) assert.match(error, NOT_PASSED);
    assert.deepEqual(found.kernel, [true, 'wronly']);
  });

  it('takes the log once it is passed', () => {
    const cwd = scratchDirectory();
    const script = `require(${JSON.stringify(require.resolve('fdmode/handle'))})
      .withOutput(7, (out) => out.say('started'))`;
    assert.equal(run([NODE, '-e', script], { cwd, fds: ['7=open:wronly+create:log'] }).status, 0);
    assert.equal(fs.readFileSync(`${cwd}/log`, 'utf8'), 'started\n');
  });
});
