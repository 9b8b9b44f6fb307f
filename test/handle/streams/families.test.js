const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const { PassThrough, Writable } = require('node:stream');
const { text } = require('node:stream/consumers');
const { setTimeout } = require('node:timers/promises');
const { Handle, withInput, withOutput } = require('fdmode/handle');
const { collect, firstLine } = require('../../support/lines');
const { scratchFile } = require('../../support/scratch');
const { inChild } = require('../../support/spawn');
const { withWarnings } = require('../../support/warnings');

const read = (file) => fs.readFileSync(file, 'utf8');
const LONG = 'é'.repeat(100_000);
const writeLong = (out) => (out.print(LONG), out.print('end'), 'done');
const memoryFs = () => require('memfs').memfs().fs;

describe('withOutput on other writers', () => {
  /** Each gives a target, and a way to end it and see what it took. */
  const WRITERS = {
    'a web stream'() {
      const chunks = [];
      const write = async (chunk) => void chunks.push(await setTimeout(1, chunk));
      return [new WritableStream({ write }), () => `${Buffer.concat(chunks)}`];
    },
    "a web stream's writer"() {
      const [stream, taken] = WRITERS['a web stream']();
      return [stream.getWriter(), taken];
    },
    'a web pair'() {
      const pair = new TransformStream();
      const output = text(pair.readable);
      return [pair, () => (pair.writable.close(), output)];
    },
    'a memfs stream'() {
      const volume = memoryFs();
      return [volume.createWriteStream('/f'), () => volume.readFileSync('/f', 'utf8')];
    },
    async 'a memfs FileHandle'() {
      const volume = memoryFs();
      return [await volume.promises.open('/f', 'w'), () => volume.readFileSync('/f', 'utf8')];
    },
    streamx() {
      const chunks = [];
      const write = (chunk, done) => (chunks.push(chunk), setImmediate(done));
      const stream = new (require('streamx').Writable)({ write });
      return [stream, () => once(stream.end(), 'close').then(() => `${Buffer.concat(chunks)}`)];
    },
    minipass() {
      const stream = new (require('minipass').Minipass)();
      const output = stream.concat();
      return [stream, async () => (stream.end(), `${await output}`)];
    },
    through() {
      const chunks = [];
      return [require('through')((chunk) => chunks.push(chunk)), () => `${Buffer.concat(chunks)}`];
    },
    'an object with only write'() {
      let taken = '';
      return [{ write: (piece) => void (taken += piece) }, () => taken];
    },
  };
  for (const [name, make] of Object.entries(WRITERS)) {
    it(`writes in order to ${name}, twenty at once and without a warning`, async () => {
      const [target, taken] = await make();
      const twenty = Array.from({ length: 20 }, (_, at) => at);
      const [, warnings] = await withWarnings(async () => {
        assert.equal(await withOutput(target, writeLong), 'done');
        await Promise.all(twenty.map((at) => withOutput(target, (out) => out.print(at))));
      });
      assert.deepEqual([(await taken()) === `${LONG}end${twenty.join('')}`, warnings], [true, []]);
    });
  }

  it('adds one listener to a stream for any number of calls, and removes it', async () => {
    const stream = new PassThrough();
    const calls = Array.from({ length: 20 }, () =>
      withOutput(stream, async (out) => out.print(await 'x')),
    );
    assert.equal(stream.listenerCount('error'), 1);
    await Promise.all(calls);
    assert.deepEqual(
      ['error', 'close', 'drain'].map((event) => stream.listenerCount(event)),
      [0, 0, 0],
    );
  });

  it('returns at once for sonic-boom, behind the text that it holds', async () => {
    const SonicBoom = require('sonic-boom');
    for (const options of [{}, { minLength: 4096 }, { sync: true }, { contentMode: 'buffer' }]) {
      const dest = scratchFile();
      const log = new SonicBoom({ dest, ...options });
      const piece = (text) => (options.contentMode ? Buffer.from(text) : text);
      log.write(piece('first '));
      assert.equal(withOutput(log, writeLong), 'done');
      log.write(piece(' last'));
      log.end();
      await once(log, 'close');
      assert.ok(read(dest) === `first ${LONG}end last`, JSON.stringify(options));
    }
  });

  it('has written to an idle pino destination by the time it returns', async () => {
    const dest = scratchFile();
    const log = require('pino').destination({ dest, sync: false });
    await once(log, 'ready');
    withOutput(log, (out) => out.print(Buffer.of(0xff)));
    assert.deepEqual(fs.readFileSync(dest), Buffer.of(0xff));
    log.end();
    await once(log, 'close');
  });

  it('returns at once for a Handle on such a writer', () => {
    assert.equal(withOutput(Handle.fdopen({ write: () => {} }), writeLong), 'done');
  });

  it('refuses to append to a virtual file that it would write over', async () => {
    const file = await require('memfs').memfs({ '/f': 'kept' }).fs.promises.open('/f', 'r+');
    assert.throws(() => withOutput(file, writeLong, { append: true }), /Open it with 'a'/);
  });

  it('writes to a pino transport', () => {
    const destination = scratchFile();
    inChild(
      async ({ require, handle }, destination) => {
        const transport = require('pino').transport({
          target: 'pino/file',
          options: { destination },
        });
        await require('node:events').once(transport, 'ready');
        transport.write('first\n');
        handle.withOutput(transport, (out) => out.say('é'));
      },
      { data: destination },
    );
    assert.equal(read(destination), 'first\né\n');
  });

  it('writes a response that middleware compresses', async () => {
    const compress = require('compression')({ threshold: 0 });
    const server = http.createServer((request, response) =>
      compress(request, response, () => {
        response.setHeader('content-type', 'text/plain');
        withOutput(response, writeLong).then(() => response.end());
      }),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const response = await fetch(`http://127.0.0.1:${server.address().port}`);
    assert.deepEqual(
      [response.headers.get('content-encoding'), await collect(response.body)],
      ['gzip', [`${LONG}end`]],
    );
    server.closeAllConnections();
    await new Promise((resolve) => server.close(resolve));
  });

  it('gives a writer of text whole characters, and refuses other bytes', () => {
    const pieces = [];
    const writer = { write: (piece) => pieces.push(piece) };
    const flushing = (bytes) => (out) => bytes.forEach((byte) => out.printflush(Buffer.of(byte)));
    withOutput(writer, flushing(Buffer.from('€')));
    assert.equal(pieces.join(''), '€');
    for (const bytes of [[0x80], [0xe2, 0x82], [0xe2, 65, 65, 65]])
      assert.throws(() => withOutput(writer, flushing(bytes)), { code: 'ERR_FDMODE_ENCODING' });
  });

  it("rejects with a web stream's error, or warns of it when nobody waits", async () => {
    const failing = () => new WritableStream({ write: () => Promise.reject(new Error('full')) });
    await assert.rejects(withOutput(failing(), writeLong), /full/);
    const [, warnings] = await withWarnings(() => {
      const out = Handle.fdopen(failing());
      out.print('x');
      out.close();
    });
    assert.deepEqual(warnings, ['Output to a stream was lost: full']);
  });
});

describe('withInput and readLines on other readers', () => {
  const TEXT = `a\n${LONG}\nz`;
  const webStream = () => new Blob([TEXT]).stream();
  const READERS = {
    'a web stream': webStream,
    "a web stream's reader": () => webStream().getReader(),
    'a reader that brings its memory'() {
      const start = (controller) => controller.enqueue(new TextEncoder().encode(TEXT));
      const pull = (controller) => (controller.close(), controller.byobRequest?.respond(0));
      return new ReadableStream({ type: 'bytes', start, pull }).getReader({ mode: 'byob' });
    },
    'a memfs stream': () => require('memfs').memfs({ '/f': TEXT }).fs.createReadStream('/f'),
    'a memfs FileHandle': () => require('memfs').memfs({ '/f': TEXT }).fs.promises.open('/f', 'r'),
    streamx: () => require('streamx').Readable.from(['a\n', LONG, '\nz']),
    minipass: () => new (require('minipass').Minipass)().end(TEXT),
    'readable-stream': () => new (require('readable-stream').PassThrough)().end(TEXT),
    through() {
      const stream = require('through')().pause();
      for (const piece of ['a\n', LONG, '\nz']) stream.write(piece);
      return stream.end();
    },
  };
  for (const [name, make] of Object.entries(READERS)) {
    it(`read ${name}, and go on after an early break`, async () => {
      assert.ok((await withInput(await make(), (input) => `${input.read()}`)) === TEXT);
      const source = await make();
      assert.equal(await firstLine(source), 'a');
      assert.deepEqual(
        (await collect(source)).map(({ length }) => length),
        [LONG.length, 1],
      );
    });
  }

  it('talk to a program on a node-pty terminal', async () => {
    const terminal = require('node-pty').spawn('sh', ['-c', 'read name; echo "hello $name"']);
    const lines = collect(terminal);
    await withOutput(terminal, (out) => out.say('you'));
    assert.deepEqual(await lines, ['you', 'hello you']);
  });
});

describe('drain', () => {
  it('settles when a slow stream has taken everything, also after close', async () => {
    let taken = 0;
    const write = (chunk, _encoding, done) => setImmediate(() => ((taken += chunk.length), done()));
    const out = Handle.fdopen(new Writable({ write }));
    out.print('abc');
    await out.drain();
    assert.equal(taken, 3);
    out.print('de');
    out.close();
    await out.drain();
    assert.equal(taken, 5);
  });

  it('flushes a file, and rejects with a failure', async () => {
    const file = scratchFile();
    await withOutput(
      file,
      async (out) => (out.print('x'), await out.drain(), assert.equal(read(file), 'x')),
    );
    for (const out of [
      Handle.open('/dev/full', 'w'),
      Handle.fdopen(fs.createWriteStream('/dev/full')),
    ]) {
      out.print('x');
      await assert.rejects(out.drain(), { code: 'ENOSPC' });
      assert.throws(() => out.close(), { code: 'ENOSPC' });
    }
  });
});
