const assert = require('node:assert/strict');
const fs = require('node:fs');
const { Handle, withOutput } = require('fdmode/handle');
const { byteByByte, collect, saved } = require('../../support/lines');
const { fc, forAll } = require('../../support/property');
const { scratchFile } = require('../../support/scratch');

const ENCODING = { code: 'ERR_FDMODE_ENCODING' };

describe('the label of an encoding', () => {
  const read = (encoding) => Handle.memory(Buffer.of(0x80, 0xe9)).contents(encoding);

  it("may be one of TextDecoder's, though Latin-1 stays Latin-1", () => {
    assert.deepEqual(['cp1252', 'x-cp1252', 'ISO-8859-1', 'ascii', 'cp1251'].map(read), [
      '€é',
      '€é',
      '\x80é',
      '\ufffd\ufffd',
      'Ђй',
    ]);
  });

  it('is refused if it is unknown, or not ASCII-compatible', () => {
    for (const label of ['utf9', '', 'utf-16', 'iso-2022-jp', 'replacement', 'base64', null])
      assert.throws(() => read(label), { code: 'ERR_FDMODE_INVALID_ARG_VALUE' });
  });

  it("'ascii' reads and writes nothing else", async () => {
    const options = { encoding: 'ascii', invalid: 'throw' };
    await assert.rejects(collect(Buffer.from('a\né'), options), { ...ENCODING, line: 2 });
    const handle = Handle.memory('', 'w', options);
    handle.print('a');
    assert.throws(() => handle.print('é'), ENCODING);
    assert.equal(handle.contents('ascii'), 'a');
  });
});

describe('an encoding of TextDecoder', () => {
  it('has no separator inside a character', async () => {
    for (const [encoding, name, separator, records] of [
      ['shift_jis', 'CP932', '|', ['ポスト', '', '鋼']],
      ['shift_jis', 'CP932', '\\', ['表示', 'ソ']],
      ['shift_jis', 'CP932', '。', ['≠B', '日本']],
      ['shift_jis', 'CP932', '\x1c', ['日\x1a', '本\x7f']],
      ['big5', 'BIG5', '\\\\', ['許功', '蓋']],
      ['gb18030', 'GB18030', '0', ['😀ß', '中']],
      ['euc-jp', 'EUC-JP', 'い', ['イ', '', 'イあ']],
      ['koi8-r', 'KOI8-R', 'ж', ['да', 'нет']],
      ['auto', 'CP1252', '§', ['a', 'café']],
      ['auto', 'UTF-8', '§', ['ç', 'café']],
    ]) {
      const bytes = saved(records.join(separator), name);
      for (const source of [bytes, byteByByte(bytes)])
        assert.deepEqual(
          await collect(source, { encoding, inputRecordSeparator: separator }),
          records,
        );
    }
  });

  it('reads any bytes as TextDecoder reads them whole, by line, character or field', () => {
    const byte = fc.constantFrom(
      10,
      0x30,
      0x41,
      0x7c,
      0x81,
      0x8e,
      0x8f,
      0x95,
      0xa4,
      0xe0,
      0xfe,
      0xff,
    );
    const encoding = fc.constantFrom('shift_jis', 'euc-jp', 'euc-kr', 'gbk', 'gb18030', 'big5');
    forAll(
      400,
      fc.tuple(fc.array(byte, { maxLength: 200, size: 'max' }), encoding),
      ([array, encoding]) => {
        const bytes = Buffer.from([...array, 10]);
        const decoded = new TextDecoder(encoding).decode(bytes);
        const madeUp = { big5: /\p{Co}/gu, 'euc-kr': /[\p{Co}\x80-\x9f]/gu }[encoding];
        const whole = madeUp ? decoded.replace(madeUp, '\ufffd') : decoded;
        const open = (inputRecordSeparator) =>
          Handle.memory(bytes, 'r', { encoding, inputRecordSeparator });
        assert.deepEqual(open('\n').getlines(), whole.split(/(?<=\n)/));
        assert.deepEqual(open('|').getlines(), whole.split(/(?<=\|)/));
        assert.deepEqual(open(1).getlines(), [...whole]);
      },
    );
  });

  it('reads a character as iconv does, or calls it invalid, where ICU would make one up', async () => {
    for (const [encoding, name, characters] of [
      ['big5-hkscs', 'BIG5-HKSCS', '嘅喺哋啲'],
      ['euc-kr', 'CP949', '갂똠뷁햏'],
    ]) {
      for (const character of characters) {
        const reading = collect(saved(character, name), { encoding, invalid: 'throw' });
        const [result] = await reading.catch(({ code }) => [code]);
        assert.ok([character, ENCODING.code].includes(result), `${character}: ${escape(result)}`);
      }
    }
    const unassigned = collect(Buffer.of(0xdb), { encoding: 'windows-874', invalid: 'throw' });
    await assert.rejects(unassigned, ENCODING);
  });

  it('names the line and the byte of what is not valid', async () => {
    const bytes = Buffer.concat([saved('日本\n語', 'CP932'), Buffer.of(0x81, 10)]);
    await assert.rejects(collect(bytes, { encoding: 'shift_jis', invalid: 'throw' }), {
      message: /not valid shift_jis in line 2 \(byte 0x81\)/,
    });
  });

  it('is refused for writing by name, before a file is touched', () => {
    const refusal = { ...ENCODING, message: /shift_jis can be read but not written/ };
    const [file, absent] = [scratchFile('kept'), scratchFile()];
    for (const path of [file, absent]) {
      for (const options of [{}, { append: true }, { atomic: true }])
        assert.throws(() => withOutput(path, () => {}, { encoding: 'sjis', ...options }), refusal);
    }
    const handle = Handle.open(file, 'a+', { encoding: 'sjis' });
    for (const write of ['print', 'syswrite']) assert.throws(() => handle[write]('a'), refusal);
    handle.print(Buffer.from('!'));
    handle.close();
    assert.deepEqual([fs.readFileSync(file, 'utf8'), fs.existsSync(absent)], ['kept!', false]);
  });
});

describe('UTF-16 that is cut short', () => {
  it('ends as TextDecoder ends it', () => {
    const bytes = Buffer.from('a😀', 'utf16le');
    for (let length = 1; length < bytes.length; length++) {
      const start = bytes.subarray(0, length);
      const read = (inputRecordSeparator) =>
        Handle.memory(start, 'r', { encoding: 'utf16le', inputRecordSeparator })
          .getlines()
          .join('');
      const expected = new TextDecoder('utf-16le').decode(start);
      assert.deepEqual([read('\n'), read(1)], [expected, expected]);
    }
  });
});
