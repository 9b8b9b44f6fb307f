const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { assertMode, fsync } = require('fdmode');
const { Handle } = require('fdmode/handle');
const { scratchFile } = require('../support/scratch');

describe('the error for a file stream', () => {
  for (const [make, flags, want, message] of [
    [
      'createWriteStream',
      'r',
      'writable',
      /stream that writes, on a file that is open only for reading, but must be writable/,
    ],
    [
      'createReadStream',
      'a',
      'readable',
      /stream that reads, on a file that is open only for writing, but must be readable/,
    ],
  ]) {
    it(`says what is open for what: ${make} with '${flags}'`, async () => {
      const stream = fs[make](scratchFile(''), { flags });
      assert.throws(() => assertMode(stream, { [want]: true }), message);
      await once(stream, 'ready');
      assert.throws(() => assertMode(stream, { [want]: true }), message);
      await once(stream.destroy(), 'close');
    });
  }

  it('says to sync the stream, and not a Handle on it', async () => {
    const stream = fs.createWriteStream(scratchFile());
    await once(stream, 'ready');
    const handle = Handle.fdopen(stream, 'w');
    handle.print('text');
    await assert.rejects(fsync(handle), {
      code: 'ERR_FDMODE_NO_DESCRIPTOR',
      message: /drain\(\).*fsync\(stream\)/,
    });
    await handle.drain();
    await fsync(stream);
    handle.close();
    await once(stream.end(), 'close');
    assert.equal(fs.readFileSync(stream.path, 'utf8'), 'text');
  });
});
