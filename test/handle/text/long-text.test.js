const assert = require('node:assert/strict');
const { Handle } = require('fdmode/handle');
const { inChild } = require('../../support/spawn');

// An eighth of the longest record in an eighth of a 512 MB heap. FDMODE_EFFORT=8 tries the whole.
const scale = Math.min(Number(process.env.FDMODE_EFFORT ?? 1), 8);
const small = { flags: [`--max-old-space-size=${64 * scale}`] };
const SIZE = (8 << 20) * scale - 16;

describe('long text, in a heap of eight times its size', function () {
  this.timeout(0);

  it('is read in every encoding', () => {
    // The options, the start, what is repeated in hex, and the code units that it gives.
    const records = [
      [{ encoding: 'auto' }, '', '80939f85', 4],
      [{ encoding: 'auto' }, '', 'c3a9e920', 3],
      [{ encoding: 'auto' }, '', 'e974e920', 4],
      [{ encoding: 'windows-1252' }, '', '80', 1],
      [{ encoding: 'ascii' }, '', '80', 1],
      [{}, '', 'ff', 1],
      [{}, '', '0061', 2],
      [{}, 'fffe0000', '00f60100', 2],
      [{}, '0000feff', '00000061', 1],
      [{}, 'feff', 'd800', 1],
      [{ encoding: 'shift_jis' }, '', '93fa1a1a', 3],
      [{ encoding: 'shift_jis', inputRecordSeparator: '|' }, '', '837c', 1],
      [{ encoding: 'koi8-r' }, '', 'c1', 1],
    ];
    const read = (_, { records, size }) => {
      const { Handle } = require('fdmode/handle');
      return records.map(([options, start, repeated]) => {
        const bytes = Buffer.concat([
          Buffer.from(start, 'hex'),
          Buffer.alloc(size, repeated, 'hex'),
        ]);
        return Handle.memory(bytes, 'r', options).getline().length;
      });
    };
    assert.deepEqual(
      inChild(read, { ...small, data: { records, size: SIZE } }),
      records.map(([, , repeated, units]) => (SIZE / (repeated.length / 2)) * units),
    );
  });

  it('is cut, padded and encoded', () => {
    const write = (_, count) => {
      const { Handle } = require('fdmode/handle');
      const text = '😀語'.repeat(count / 2);
      const handle = Handle.memory();
      handle.printf('%.3s|', text);
      handle.write(text, 2);
      handle.write(text, 5, -1);
      const start = handle.contents('utf8');
      handle.printf('%5s', text);
      const western = Handle.memory('€'.repeat(count), 'r', { encoding: 'cp1252' });
      return [start, handle.tell(), western.contents().equals(Buffer.alloc(count, 0x80))];
    };
    const start = '😀語😀|😀語語';
    const count = SIZE / 2;
    assert.deepEqual(inChild(write, { ...small, data: count }), [
      start,
      Buffer.byteLength(start) + count * 3.5,
      true,
    ]);
  });
});

describe('read() with no length', () => {
  it('stops on an endless device at the limit of a record, and loses nothing', () => {
    const handle = Handle.open('/dev/zero');
    const refusal = {
      code: 'ERR_FDMODE_RECORD_TOO_LONG',
      limit: 64 << 20,
      message: /read\(length\)/,
    };
    assert.throws(() => handle.read(), refusal);
    assert.equal(handle.read(65 << 20).length, 65 << 20);
    handle.close();
  });

  it('reads a file that is longer than that', () => {
    assert.equal(Handle.memory('abc', 'r', { maxRecordLength: 1 }).read().length, 3);
  });
});
