const assert = require('node:assert/strict');
const { Console } = require('node:console');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { PassThrough, Readable, Writable } = require('node:stream');
const { pipeline } = require('node:stream/promises');
const { setImmediate } = require('node:timers/promises');
const { Worker } = require('node:worker_threads');
const { withLock } = require('fdmode');
const { withOutput } = require('fdmode/handle');
const { failureOf, scratchFile, withOpen } = require('../support/scratch');

const atomic = { atomic: true };
const read = (file) => fs.readFileSync(file, 'utf8');
const stateOf = (file) => [read(file), ...fs.readdirSync(path.dirname(file))];
const source = () => Readable.from(['n', 'ew']);

describe('an atomic save whose fn returns too soon', () => {
  function* generate(out) {
    yield out.print('new');
  }
  for (const [name, fn] of Object.entries({
    'a generator': generate,
    'an async generator': async function* (out) {
      yield out.print('new');
    },
    'a wrapped generator': (out) => generate(out),
    'a pipe that it returns': (out) => source().pipe(out.toWritable()),
    'a pipe after a header': async (out) => {
      out.say('header');
      new PassThrough().pipe(out.toWritable());
    },
    'a pipeline with no await': (out) =>
      void pipeline(['n', 'ew'], out.toWritable()).catch(() => {}),
    'a pipeline that has begun': async (out) => {
      async function* slowly() {
        yield 'n';
        await new Promise(() => {});
      }
      pipeline(slowly, out.toWritable()).catch(() => {});
      await setImmediate();
    },
    'a pipeline after a pipe': async (out) => {
      const stream = out.toWritable();
      await pipeline(source(), stream, { end: false });
      pipeline(() => new PassThrough()[Symbol.asyncIterator](), stream).catch(() => {});
    },
    'a data listener': (out) => new PassThrough().on('data', (chunk) => out.print(chunk)),
    'a corked stream': (out) => {
      const stream = out.toWritable();
      stream.cork();
      stream.write('new');
    },
  })) {
    it(`throws, and keeps the old file: ${name}`, async () => {
      const file = scratchFile('old');
      await assert.rejects(async () => withOutput(file, fn, atomic), {
        code: 'ERR_FDMODE_INVALID_ARG_VALUE',
        message: /is a generator|await pipeline/,
      });
      await setImmediate();
      assert.deepEqual(stateOf(file), ['old', 'file']);
    });
  }

  it('does not take a byte-order mark for output', () => {
    const file = scratchFile('\ufeffold');
    const options = { atomic: true, encoding: 'auto' };
    assert.throws(() => withOutput(file, (out) => generate(out), options), /await pipeline/);
    assert.equal(read(file), '\ufeffold');
  });

  it('does not truncate for a generator without atomic either', () => {
    const file = scratchFile('old');
    assert.throws(() => withOutput(file, generate), /is a generator/);
    assert.equal(read(file), 'old');
  });
});

describe('an atomic save through a stream', () => {
  // In Node 20.0, a pipeline from an array waits for ever if it is not to end its stream.
  const iterable = (...parts) => (process.version === 'v20.0.0' ? Readable.from(parts) : parts);

  for (const [name, fn, content = 'new'] of [
    ['a pipeline', (out) => pipeline(source(), out.toWritable())],
    [
      'a pipeline that does not end it',
      (out) => pipeline(source(), out.toWritable(), { end: false }),
    ],
    ['a pipeline from an iterable', (out) => pipeline(['new'], out.toWritable())],
    ['a pipe that is awaited', (out) => once(source().pipe(out.toWritable()), 'finish')],
    [
      'pipelines of each kind that do not end it',
      async (out) => {
        // Node leaves listeners behind for each pipeline from a stream.
        const stream = out.toWritable().setMaxListeners(0);
        for (const part of [
          iterable('n'),
          Readable.from(['e']),
          Readable.from([]),
          iterable(),
          iterable('w'),
        ])
          await pipeline(part, stream, { end: false });
      },
    ],
    [
      'web streams that do not end it',
      async (out) => {
        const stream = out.toWritable();
        for (const part of ['n', 'ew'])
          await new Blob([part]).stream().pipeTo(Writable.toWeb(stream), { preventClose: true });
      },
    ],
    [
      'a pipe whose source fails, and a default',
      async (out) => {
        const missing = fs.createReadStream(scratchFile());
        missing.pipe(out.toWritable(), { end: false });
        await once(missing, 'error');
        out.print('new');
      },
    ],
    ['end()', (out) => out.toWritable().end('new')],
    ['end() with nothing', (out) => out.toWritable().end(), ''],
    ['a Console', (out) => new Console(out.toWritable()).log('new'), 'new\n'],
  ]) {
    it(`is whole after ${name}`, async () => {
      const file = scratchFile('old');
      await withOutput(file, fn, atomic);
      await setImmediate();
      assert.deepEqual(stateOf(file), [content, 'file']);
    });
  }

  it('keeps the old file if a write failed, though a Console hides that', () => {
    const file = scratchFile('old');
    const log = (out) => ['one', '日本'].forEach((line) => new Console(out.toWritable()).log(line));
    assert.throws(() => withOutput(file, log, { atomic: true, encoding: 'cp1252' }), {
      code: 'ERR_FDMODE_ENCODING',
    });
    assert.deepEqual(stateOf(file), ['old', 'file']);
  });
});

describe('atomic saves of one file', () => {
  it('leave the content of the last to finish, or under withLock of one at a time', async () => {
    const file = scratchFile('0');
    const add = async (out) => {
      const count = Number(read(file));
      await setImmediate();
      out.print(count + 1);
    };
    const twenty = (save) => Promise.all(Array.from({ length: 20 }, save));
    await twenty(() => withOutput(file, add, atomic));
    assert.deepEqual(stateOf(file), ['1', 'file']);
    await twenty(() => withLock(`${file}.lock`, () => withOutput(file, add, atomic)));
    assert.equal(read(file), '21');
  });

  it('wait a moment for a reader on Windows, and then say why they cannot', async function () {
    if (process.platform !== 'win32') this.skip();
    const file = scratchFile('old');
    const writeNew = (out) => out.print('new');
    withOpen(file, 'r', () =>
      assert.throws(() => withOutput(file, writeNew, atomic), /EPERM.*has open\. Close it first/),
    );
    assert.deepEqual(stateOf(file), ['old', 'file']);

    const saving = new Int32Array(new SharedArrayBuffer(4));
    const reader = new Worker(
      `const { parentPort, workerData: { file, saving } } = require('node:worker_threads');
      const fd = require('node:fs').openSync(file);
      parentPort.postMessage('open');
      Atomics.wait(saving, 0, 0);
      Atomics.wait(saving, 0, 1, 100);
      require('node:fs').closeSync(fd);`,
      { eval: true, workerData: { file, saving } },
    );
    await once(reader, 'message');
    const write = (out) => (writeNew(out), Atomics.store(saving, 0, 1), Atomics.notify(saving, 0));
    assert.equal(
      failureOf(() => withOutput(file, write, atomic)),
      undefined,
    );
    assert.deepEqual(stateOf(file), ['new', 'file']);
  });
});

describe('withLock', () => {
  const isFree = (file, shared = false) =>
    withLock(file, () => true, { wait: false, shared }).catch(
      ({ code }) => (assert.equal(code, 'EAGAIN'), false),
    );

  it('creates the file or keeps its content, and gives fn a descriptor to read and write', async () => {
    const file = scratchFile();
    assert.equal(await withLock(file, (fd) => fs.writeSync(fd, 'pid')), 3);
    assert.equal(await withLock(file, async (fd) => read(fd)), 'pid');
  });

  it('holds until fn has settled, however it does', async () => {
    const file = scratchFile();
    const others = async () => [await isFree(file, true), await isFree(file)];
    assert.deepEqual(await withLock(file, others), [false, false]);
    assert.deepEqual(await withLock(file, others, { shared: true }), [true, false]);
    await assert.rejects(
      withLock(file, () => assert.fail('from fn')),
      /from fn/,
    );
    assert.deepEqual(await others(), [true, true]);
  });

  it('starts again in each waiter when the holder deletes the file', async () => {
    const file = scratchFile();
    const waiters = [];
    await withLock(file, () => {
      for (const name of ['a', 'b', 'c']) waiters.push(withLock(file, () => name));
      fs.unlinkSync(file);
    });
    assert.deepEqual(await Promise.all(waiters), ['a', 'b', 'c']);
  });

  it('stops waiting at a signal, but leaves a running fn its lock', async () => {
    const file = scratchFile();
    const reason = new Error('enough');
    const aborted = { name: 'AbortError', cause: reason };
    await assert.rejects(
      withLock(file, assert.fail, { signal: AbortSignal.abort(reason) }),
      aborted,
    );
    assert.equal(fs.existsSync(file), false);
    const controller = new AbortController();
    const { signal } = controller;
    async function hold() {
      const waiting = withLock(file, assert.fail, { signal });
      controller.abort(reason);
      await assert.rejects(waiting, aborted);
      return isFree(file);
    }
    assert.deepEqual([await withLock(file, hold, { signal }), await isFree(file)], [false, true]);
  });

  it('rejects bad arguments before it creates anything', async () => {
    const file = scratchFile();
    await assert.rejects(withLock(3, assert.fail), /path must be a path/);
    await assert.rejects(withLock(Buffer.alloc(0), assert.fail), /must not be empty/);
    await assert.rejects(withLock(file), /fn must be a function/);
    await assert.rejects(
      withLock(file, function* () {}),
      /is a generator/,
    );
    await assert.rejects(withLock(file, assert.fail, { retries: 3 }), /'retries'/);
    for (const key of ['wait', 'shared', 'signal'])
      await assert.rejects(withLock(file, assert.fail, { [key]: 0 }), new RegExp(`options.${key}`));
    await assert.rejects(withLock(`${file}/lock`, assert.fail), { code: 'ENOENT' });
    assert.equal(fs.existsSync(file), false);
  });
});
