// What becomes of a handle that is redirected, abandoned, or left open when its thread ends.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { Worker } = require('node:worker_threads');
const { dup, isHandle } = require('fdmode');
const { Handle } = require('fdmode/handle');
const { scratchFile, withOpen } = require('../../support/scratch');
const { inChild, runFunction } = require('../../support/spawn');

const read = (file) => fs.readFileSync(file, 'utf8');

describe('dup', () => {
  it('flushes the handles on both numbers first', () => {
    const [old, next] = [scratchFile(), scratchFile()];
    const [log, source] = [Handle.open(old, 'w'), Handle.open(next, 'w')];
    log.say(1);
    source.say('header');
    dup(source, { to: log.fd });
    log.say(2);
    [log, source].forEach((handle) => handle.close());
    assert.deepEqual([read(old), read(next)], ['1\n', 'header\n2\n']);
  });

  it('leaves alone what a handle that it only copies has read', () => {
    const input = Handle.open(scratchFile('ab\n'));
    input.getc();
    input.ungetc('X');
    fs.closeSync(dup(input));
    assert.equal(input.getline(), 'Xb\n');
    input.close();
  });

  it('drops what a handle had read ahead in the old file', () => {
    const input = Handle.open(scratchFile('a\nb\n'));
    input.getline();
    withOpen(scratchFile('next\n'), 'r', (fd) => dup(fd, { to: input.fd }));
    assert.deepEqual(input.getlines(), ['next\n']);
    input.close();
  });

  it('flushes a handle over process.stdout', () => {
    const next = scratchFile();
    const { stdout } = runFunction(
      ({ fs, fdmode, handle }, next) => {
        const out = handle.Handle.fdopen(process.stdout);
        out.say(1);
        fdmode.dup(fs.openSync(next, 'w'), { to: 1 });
        out.say(2);
      },
      { data: next },
    );
    assert.deepEqual([stdout, read(next)], ['1\n', '2\n']);
  });

  it('moves a log off a full disk, with what that refused', () => {
    const [log, next] = [Handle.open('/dev/full', 'w'), scratchFile()];
    log.say(1);
    withOpen(next, 'w', (fd) => dup(fd, { to: log.fd }));
    log.say(2);
    log.close();
    assert.deepEqual([read(next), log.error.code], ['1\n2\n', 'ENOSPC']);
  });
});

describe('an abandoned readLines', () => {
  it('answers the next() that is awaited, closes its own file, and leaves a borrowed one', () => {
    const file = scratchFile('a\nb\n');
    const found = inChild(
      async ({ fs, fdmode, audit, handle: { readLines } }, file) => {
        const holders = () =>
          audit
            .list()
            .filter(({ path }) => path === file)
            .map(({ fd }) => fd);
        const answers = [readLines('/dev/stdin').next(), readLines(file).next()];
        global.gc();
        const lines = (await Promise.all(answers)).map(({ value }) => value);
        while (holders().length > 1)
          await new Promise((resolve) => setTimeout(resolve, 1, global.gc()));
        return [lines, holders(), fdmode.inspect(0).position === fs.statSync(file).size];
      },
      { data: file, flags: ['--expose-gc'], fds: [`0=open:rdonly:${file}`], timeout: 30_000 },
    );
    assert.deepEqual(found, [['a', 'a'], [0], true]);
  });
});

describe('a worker that ends', () => {
  /** Runs `source`, which makes `fds`, and ends the worker in that way. */
  async function leave(source, ending, meanwhile) {
    const worker = new Worker(
      `const { Handle } = require(${JSON.stringify(require.resolve('fdmode/handle'))});
      const { parentPort } = require('node:worker_threads');
      ${source};
      parentPort.postMessage(fds);
      parentPort.once('message', (ending) => ending === 'exit' && process.exit());`,
      { eval: true },
    );
    const [fds] = await once(worker, 'message');
    meanwhile?.(fds);
    const exited = once(worker, 'exit');
    if (ending === 'terminate') worker.terminate();
    else worker.postMessage(ending);
    await exited;
    return fds;
  }

  for (const ending of ['return', 'exit', 'terminate']) {
    it(`by ${ending} closes the pipes and duplicates of its handles`, async () => {
      const source = `global.handles = [...Handle.pipe(), Handle.openSpec('>&2')];
        const fds = handles.map(({ fd }) => fd)`;
      assert.deepEqual((await leave(source, ending)).map(isHandle), [false, false, false]);
    });
  }

  it('leaks nothing if it is terminated while it opens and closes them', () => {
    const counts = inChild(async ({ fs, require }) => {
      const { Worker } = require('node:worker_threads');
      const source = `const { Handle } = require(${JSON.stringify(require.resolve('fdmode/handle'))});
        for (let round = 0; ; round++) {
          for (const handle of [...Handle.pipe(), Handle.openSpec('>&2')]) handle.close();
          if (round === 100) require('node:worker_threads').parentPort.postMessage('busy');
        }`;
      const counts = [];
      while (counts.length < 20) {
        const worker = new Worker(source, { eval: true });
        await require('node:events').once(worker, 'message');
        await worker.terminate();
        counts.push(fs.readdirSync('/proc/self/fd').length);
      }
      return counts;
    });
    assert.equal(counts.at(-1), counts[0], `${counts}`);
  });

  it('leaves a number that has gone to another file', async () => {
    const source = 'global.handles = Handle.pipe(); const fds = handles.map(({ fd }) => fd)';
    const takeOver = ([to]) => withOpen(scratchFile('mine'), 'r', (fd) => dup(fd, { to }));
    const [taken, other] = await leave(source, 'terminate', takeOver);
    assert.deepEqual([read(taken), isHandle(other)], ['mine', false]);
    fs.closeSync(taken);
  });
});

describe('a collection in an exit listener', () => {
  // Before Node 20.12, any entry left in a FinalizationRegistry then made it spin.
  for (const order of ['on', 'prependListener']) {
    it(`lets the process end (${order})`, () => {
      const { status } = runFunction(
        async ({ handle: { Handle, readLines } }, { file, order }) => {
          for await (const line of readLines(file)) void line;
          Handle.open(file);
          process[order]('exit', () => (Handle.open(file), global.gc()));
        },
        { data: { file: scratchFile('a\nb\n'), order }, flags: ['--expose-gc'], timeout: 30_000 },
      );
      assert.equal(status, 0);
    });
  }
});
