// Every family of objects in every stage of its life, against a real write or read.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const SonicBoom = require('sonic-boom');
const {
  checkRead,
  checkWrite,
  inspect,
  isHandle,
  isHandleLike,
  isReadable,
  isWritable,
} = require('fdmode');
const { readLines, withInput, withOutput } = require('fdmode/handle');
const { INPUT, INPUTS, OUTPUTS, cleanUp, until } = require('../../support/families');
const { scratchFile, withOpen } = require('../../support/scratch');
const { NODE, root, run } = require('../../support/spawn');

const TEXT = 'naïve text\n';
// What was said to fail is given this long to prove otherwise.
const PATIENCE_MS = 25;

/** These packages go on working where their own state says no. HandleLike's TSDoc has them. */
const LENIENT_OUTPUTS = [
  "memfs FileHandle opened 'r', open",
  'through, errored',
  'through, destroyed',
];
const LENIENT_INPUTS = [
  "memfs FileHandle opened 'a', open",
  'readable-stream 3, errored',
  'readable-stream 3, destroyed',
];

/** Runs `check` on a new object of the family at each of its stages. */
async function atEachStage(make, check) {
  const stages = Object.keys((await make()).stages);
  await cleanUp();
  const wrong = [];
  for (const stage of stages) {
    const made = await make();
    await made.stages[stage]();
    try {
      await check(made, stage);
    } catch (error) {
      wrong.push(`${stage}: ${error.message}`);
    }
    await cleanUp();
  }
  assert.deepEqual(wrong, []);
}

/** Starts an action whose failure shows only in what does not arrive. */
const attempt = (action) => (async () => action())().catch(() => {});

const arrives = (received, expected) =>
  until(() => received().includes(TEXT), expected ? undefined : PATIENCE_MS);

describe('each family of outputs', () => {
  for (const [name, make] of Object.entries(OUTPUTS)) {
    it(`${name} is writable just when a write arrives`, () =>
      atEachStage(make, async ({ object, write, received }, stage) => {
        const [writable, open, check] = [isWritable(object), isHandle(object), checkWrite(object)];
        attempt(() => write(TEXT));
        const lenient = LENIENT_OUTPUTS.includes(`${name}, ${stage}`);
        const arrived = await arrives(received, writable || lenient);
        assert.equal(writable, arrived && !lenient, `isWritable is ${writable}`);
        assert.ok(isHandleLike(object));
        assert.equal(check.reason === 'closed', !open);
        // A socket that is connecting keeps what it is given, but cannot send it yet.
        if (check.reason !== 'not-connected') assert.equal(check.ok, writable, check.reason);
      }));

    it(`${name} is taken by withOutput just when it is writable`, () =>
      atEachStage(make, async ({ object, received, objects }) => {
        if (objects) return;
        const writing = async () => withOutput(object, (out) => out.print(TEXT));
        if (!isWritable(object)) return assert.rejects(writing);
        await writing();
        assert.ok(await arrives(received, true), 'nothing arrived');
      }));
  }
});

describe('a writer with a descriptor', () => {
  it('keeps its queue in order, and withOutput still returns at once', async () => {
    for (const options of [{ sync: false }, { sync: true, minLength: 4096 }]) {
      const file = scratchFile('');
      const log = new SonicBoom({ fd: fs.openSync(file, 'a'), ...options });
      log.write('first, ');
      log.write('second, ');
      assert.equal(
        withOutput(log, (out) => (out.print('third'), 'result')),
        'result',
      );
      await Promise.all([once(log, 'close'), log.end(), assert.equal(isWritable(log), false)]);
      assert.equal(fs.readFileSync(file, 'utf8'), 'first, second, third');
    }
  });

  it('is given bytes that are not text', () => {
    withOpen(scratchFile(), 'w', (fd) => {
      const chunks = [];
      const writer = { fd, write: (chunk) => chunks.push(chunk), end() {}, flushSync() {} };
      withOutput(writer, (out) => out.print(Buffer.of(0xff)));
      assert.deepEqual(chunks, [Buffer.of(0xff)]);
    });
  });
});

describe('each family of inputs', () => {
  for (const [name, make] of Object.entries(INPUTS)) {
    it(`${name} is readable just when a read gives data`, () =>
      atEachStage(make, async ({ object, read }, stage) => {
        const [readable, check] = [isReadable(object), checkRead(object)];
        let chunk;
        attempt(async () => (chunk = await read()));
        const gave = await until(() => chunk?.length > 0, readable ? undefined : PATIENCE_MS);
        const lenient = LENIENT_INPUTS.includes(`${name}, ${stage}`);
        assert.equal(readable, gave && !lenient, `isReadable is ${readable}`);
        assert.ok(isHandleLike(object));
        const onItsWay = check.ok || ['would-block', 'not-connected'].includes(check.reason);
        assert.equal(onItsWay, readable, check.reason);
        if (stage === 'drained') assert.equal(check.reason, 'end-of-input');
      }));

    for (const [reader, readAll] of Object.entries({
      withInput: async (source) => withInput(source, (input) => input.getlines().join('')),
      async readLines(source) {
        let text = '';
        for await (const line of readLines(source)) text += `${line}\n`;
        return text;
      },
    })) {
      it(`${name} is taken by ${reader} just when it is readable`, () =>
        atEachStage(make, async ({ object }) => {
          if (isReadable(object)) return assert.equal(await readAll(object), INPUT);
          if (checkRead(object).reason !== 'end-of-input') return assert.rejects(readAll(object));
          assert.equal(await readAll(object), '');
        }));
    }
  }
});

describe('a net.BoundSocket', () => {
  it('is a handle until it is closed or adopted', function () {
    if (!net.BoundSocket) this.skip(); // Only recent Node has it.
    const [bound, adopted] = [1, 2].map(() => new net.BoundSocket({ host: '127.0.0.1' }));
    const { fd, socket } = inspect(bound);
    assert.deepEqual([fd, socket.local.port], [bound.fd(), bound.address().port]);
    assert.deepEqual([isHandle(bound), checkWrite(bound).ok], [true, false]);
    bound.close();
    const server = net.createServer().listen(adopted);
    assert.deepEqual([bound, adopted, server].map(isHandle), [false, false, true]);
    assert.ok(isHandleLike(bound));
    server.close();
  });
});

describe('the families that Node has only behind a flag', () => {
  const flags = ['--experimental-vfs', '--experimental-stream-iter'];

  it('pass the same tests', function () {
    const known = flags.every((flag) => process.allowedNodeEnvironmentFlags.has(flag));
    if (!known) this.skip(); // They came in Node 26.
    const mocha = [
      `${root}/node_modules/mocha/bin/mocha.js`,
      __filename,
      '-g',
      'node:|FileHandle writer',
    ];
    const { status, stdout } = run([NODE, '--no-warnings', ...flags, ...mocha], { cwd: root });
    assert.equal(status, 0, stdout);
    assert.match(stdout, /\b[1-9]\d passing/);
  });
});
