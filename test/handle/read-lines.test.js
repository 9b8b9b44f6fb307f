const assert = require('node:assert/strict');
const { spawn } = require('node:child_process');
const { getEventListeners, once } = require('node:events');
const fs = require('node:fs');
const { PassThrough, Readable } = require('node:stream');
const { text } = require('node:stream/consumers');
const { setImmediate } = require('node:timers/promises');
const { pipe } = require('fdmode');
const { assertNoLeaks } = require('fdmode/audit');
const { Handle, readLines, withInput } = require('fdmode/handle');
const { collect, firstLine } = require('../support/lines');
const { scratchDirectory, scratchFile } = require('../support/scratch');
const { inChild } = require('../support/spawn');

async function all(lines) {
  const found = [];
  for await (const line of lines) found.push(line);
  return found;
}

describe('readLines with a signal', () => {
  const ABORTED = { name: 'AbortError', code: 'ABORT_ERR', cause: 'why' };

  /** Each gives an idle source, and a way to send it a last line. */
  const IDLE = {
    'a descriptor'() {
      const { read, write } = pipe();
      return [
        read,
        () => (fs.writeSync(write, 'late\n'), fs.closeSync(write)),
        () => fs.closeSync(read),
      ];
    },
    'a Handle'() {
      const [reader, writer] = Handle.pipe();
      return [reader, () => (writer.say('late'), writer.close()), () => reader.close()];
    },
    'a stream'() {
      const stream = new PassThrough();
      return [stream, () => stream.end('late\n')];
    },
    'a web stream'() {
      const { readable, writable } = new TransformStream();
      const writer = writable.getWriter();
      return [readable, () => void (writer.write('late\n'), writer.close())];
    },
    "a web stream's reader"() {
      const [readable, send] = IDLE['a web stream']();
      return [readable.getReader(), send];
    },
  };
  for (const [name, make] of Object.entries(IDLE)) {
    it(`stops while it waits on ${name}, and takes nothing that comes later`, async () => {
      const [source, send, close] = make();
      const controller = new AbortController();
      setTimeout(() => controller.abort('why'), 10);
      await assert.rejects(collect(source, { signal: controller.signal }), ABORTED);
      send();
      await setImmediate();
      assert.deepEqual(await collect(source), ['late']);
      close?.();
    });
  }

  it('stops between two lines, during a read of a file, and before it begins', async () => {
    const file = scratchFile('a\nb\nc\nd\n');
    await assertNoLeaks(async () => {
      const fd = fs.openSync(file, 'r');
      for (const [source, taken] of [
        [file, 0],
        [file, 2],
        [fd, 0],
        [fd, 2],
      ]) {
        const controller = new AbortController();
        const lines = readLines(source, { signal: controller.signal });
        for (let count = 0; count < taken; count++) await lines.next();
        const pending = taken === 0 ? lines.next() : undefined;
        controller.abort('why');
        await assert.rejects(pending ?? lines.next(), ABORTED);
      }
      assert.equal(fs.readFileSync(fd, 'utf8'), 'c\nd\n');
      fs.closeSync(fd);
      await assert.rejects(collect(file, { signal: AbortSignal.abort('why') }), ABORTED);
    });
  });

  it('does not wait for a generator that never yields', async () => {
    const stuck = (async function* () {
      yield await new Promise(() => {});
    })();
    const controller = new AbortController();
    setTimeout(() => controller.abort('why'), 10);
    await assert.rejects(collect(stuck, { signal: controller.signal }), ABORTED);
  });

  it('leaves no listener, and refuses what is no signal', async () => {
    const { signal } = new AbortController();
    await collect(Buffer.from('a'), { signal });
    assert.deepEqual(getEventListeners(signal, 'abort'), []);
    assert.throws(() => readLines(Buffer.of(), { signal: true }), /must be an AbortSignal/);
  });
});

describe('readLines of a stream', () => {
  const web = (...chunks) =>
    new ReadableStream({
      pull: (controller) =>
        chunks.length > 0 ? controller.enqueue(Buffer.from(chunks.shift())) : controller.close(),
    });

  it('leaves a web stream usable, and goes on from the same line', async () => {
    const [one, two] = [web('a\n', 'b\n'), web('a\nb\nc')];
    assert.deepEqual([await firstLine(one), await text(one)], ['a', 'b\n']);
    assert.deepEqual(
      [
        await firstLine(two),
        await firstLine(two),
        await withInput(two, (input) => input.getline()),
      ],
      ['a', 'b', 'c'],
    );
  });

  it('gives back text in the encoding that the stream has', async () => {
    const stream = new PassThrough({ encoding: 'latin1' });
    stream.write(Buffer.from('a\né\n', 'latin1'));
    assert.deepEqual([await firstLine(stream), await text(stream.end())], ['a', 'é\n']);
  });

  it('throws from the loop what failed before the loop began', async () => {
    const stream = fs.createReadStream(scratchFile());
    const lines = readLines(stream);
    await new Promise((resolve) => stream.on('close', resolve));
    await assert.rejects(all(lines), { code: 'ENOENT' });
  });

  it('throws if the stream is destroyed before its end', async () => {
    const stream = new PassThrough();
    setTimeout(() => stream.destroy(), 5);
    await assert.rejects(collect(stream), { code: 'ERR_STREAM_PREMATURE_CLOSE' });
  });

  it("keeps a child's output for a late loop, and has no lines once that is over", async () => {
    const child = spawn('echo', ['hello']);
    const lines = readLines(child.stdout);
    await once(child, 'exit');
    await setImmediate();
    assert.deepEqual([await all(lines), await collect(child.stdout)], [['hello'], []]);
    assert.equal(await withInput(child.stdout, (input) => input.getline()), null);
  });

  it('answers requests in the order that they were made', async () => {
    const lines = readLines(web('a\nb', '\nc\n'));
    const answers = await Promise.all([1, 2, 3, 4].map(() => lines.next()));
    assert.deepEqual(
      answers.map(({ value }) => value),
      ['a', 'b', 'c', undefined],
    );
  });
});

describe('settings that a source has of its own', () => {
  it("readLines takes a Handle's, unless it is given others", async () => {
    const handle = (options) => Handle.memory('a;b\nc;', 'r', options);
    const set = Object.assign(handle(), { inputRecordSeparator: ';' });
    assert.deepEqual(await collect(set), ['a', 'b\nc']);
    assert.deepEqual(await collect(handle({ chomp: false })), ['a;b\n', 'c;']);
    assert.deepEqual(
      await collect(handle({ inputRecordSeparator: ';' }), { inputRecordSeparator: 'b' }),
      ['a;', '\nc;'],
    );
    await assert.rejects(collect(handle({ maxRecordLength: 2 })), { limit: 2 });
  });

  it('withInput applies its options to a Handle while fn runs', () => {
    const handle = Handle.memory('x\ny\na;b\nc;');
    const getline = (input) => input.getline();
    assert.deepEqual(
      [
        getline(handle),
        getline(handle),
        withInput(handle, getline, { inputRecordSeparator: ';', chomp: true }),
        getline(handle),
      ],
      ['x\n', 'y\n', 'a', 'b\n'],
    );
  });

  it("Handle.fdopen refuses a stream's range, and takes its encoding", async () => {
    const file = scratchFile(Buffer.from('é123', 'latin1'));
    const opened = async (options) => {
      const stream = fs.createReadStream(file, options);
      await once(stream, 'ready');
      return stream;
    };
    for (const range of [{ start: 1 }, { end: 1 }]) {
      const stream = await opened(range);
      assert.throws(() => Handle.fdopen(stream), /a start or an end.*withInput/);
      assert.deepEqual(await withInput(stream, (input) => input.read().length), range.end ? 2 : 3);
    }
    const stream = await opened({ start: 0, encoding: 'latin1' });
    assert.equal(Handle.fdopen(stream).getline(), 'é123');
    await once(stream.destroy(), 'close');
  });
});

describe('reading a directory', () => {
  it('is EISDIR with its path, however it is given', () => {
    const directory = scratchDirectory();
    const found = inChild(
      async ({ handle: { Handle, readLines, withInput } }, directory) => {
        const errors = [];
        const note = ({ code, path }) => errors.push([code, path]);
        for (const source of [directory, 0, process.stdin]) {
          await readLines(source).next().catch(note);
          await (async () => withInput(source, (input) => input.getline()))().catch(note);
        }
        await (async () => Handle.open(directory).getline())().catch(note);
        return errors;
      },
      { data: directory, fds: [`0=open::${directory}`] },
    );
    assert.deepEqual(found, Array(7).fill(['EISDIR', directory]));
  });
});

describe('readLines of a source that is always ready', () => {
  async function* generator() {
    for (;;) yield 'line\n';
  }
  const stream = () =>
    new Readable({
      read() {
        this.push('line\n');
      },
    });

  for (const make of [generator, stream]) {
    it(`is aborted by a timeout: a ${make.name}`, async () => {
      let count = 0;
      const reading = async () => {
        for await (const line of readLines(make(), { signal: AbortSignal.timeout(10) }))
          assert.ok(line === 'line' && ++count < 20e6, 'the timer never had a turn');
      };
      await assert.rejects(reading, { name: 'AbortError' });
    });
  }
});
