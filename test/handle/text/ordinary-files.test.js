const assert = require('node:assert/strict');
const fs = require('node:fs');
const { Readable } = require('node:stream');
const { Handle, withInput, withOutput } = require('fdmode/handle');
const { byteByByte, collect, firstLine, iconv, saved, using } = require('../../support/lines');
const { fc, forAll } = require('../../support/property');
const { scratchFile, withOpen } = require('../../support/scratch');
const { withWarnings } = require('../../support/warnings');

const LINES = ['name,price', 'café “Noël”,5 €', '', 'œuf,1 €'];
const textWith = (end, lines = LINES) => lines.map((line) => line + end).join('');

const getlines = (handle) => handle.getlines();
const WAYS = {
  readLines: collect,
  'readLines, byte by byte': (file, options) =>
    collect(Object.assign(byteByByte(fs.readFileSync(file)), { path: file }), options),
  withInput: (file, options) => withInput(file, getlines, { chomp: true, ...options }),
  'withInput of a stream': (file, options) =>
    withInput(fs.createReadStream(file), getlines, { chomp: true, ...options }),
  'Handle.open': (file, options) =>
    using(Handle.open(file, 'r', { chomp: true, ...options }), getlines),
};

describe('a text file as people save it', () => {
  for (const encoding of ['UTF-8', 'UTF-16LE', 'UTF-16BE', 'UTF-32LE', 'UTF-32BE']) {
    it(`is clean with no options and no warning, in ${encoding} with a mark and CRLF`, async () => {
      const file = scratchFile(saved(`\ufeff${textWith('\r\n')}`, encoding));
      for (const [way, read] of Object.entries(WAYS)) {
        const kept = way === 'Handle.open' && encoding === 'UTF-8' ? '\ufeff' : '';
        const lines = LINES.with(0, kept + LINES[0]);
        assert.deepEqual(await withWarnings(() => read(file)), [lines, []], way);
      }
    });
  }

  for (const [encoding, end, advice] of [
    ['CP1252', '\r\n', /in line 2 \(byte 0xE9\).*encoding: 'windows-1252' or 'auto'/],
    ['UTF-16LE', '\r\n', /looks like UTF-16LE.*encoding: 'utf16le' or 'auto'$/],
    ['UTF-16BE', '\n', /looks like UTF-16BE.*encoding: 'utf16be' or 'auto'$/],
    ['UTF-8', '\r', /CR line ends.*newline: 'any'/],
    ['CP1252', '\r', /encoding: 'windows-1252'.*newline: 'any'/],
    ['UTF-16LE', '\r', /encoding: 'utf16le'.*newline: 'any'/],
  ]) {
    it(`warns once of ${encoding} with ${JSON.stringify(end)}, and the advice works`, async () => {
      const file = scratchFile(saved(textWith(end), encoding));
      const named = encoding === 'CP1252' ? 'windows-1252' : encoding;
      for (const [way, read] of Object.entries(WAYS)) {
        const [, warnings] = await withWarnings(() => read(file));
        assert.equal(warnings.length, 1, way);
        assert.match(warnings[0], advice);
        assert.ok(warnings[0].startsWith(`'${file}' `), warnings[0]);
        for (const chosen of ['auto', named]) {
          const options = { encoding: chosen, newline: 'any' };
          assert.deepEqual(await withWarnings(() => read(file, options)), [LINES, []], way);
        }
        for (const options of [{ encoding: 'utf8' }, { invalid: 'replace' }])
          assert.deepEqual((await withWarnings(() => read(file, options)))[1], []);
      }
    });
  }

  it('warns of one bad byte far into a file, and names the file behind a descriptor', async () => {
    const file = scratchFile(Buffer.concat([Buffer.from('é\n'.repeat(90_000)), Buffer.of(0xa3)]));
    const [, warnings] = await withWarnings(() =>
      withOpen(file, 'r', (fd) => withInput(fd, getlines)),
    );
    assert.match(warnings.join('|'), new RegExp(`^'${file}' [^|]* line 90001 [^|]*$`));
  });

  it('does not warn of a real U+FFFD, of names that end in NUL, or of bytes', async () => {
    const [, warnings] = await withWarnings(async () => {
      await collect(Buffer.from('é\ufffd\n'.repeat(5000)));
      await collect(Buffer.from('a\0b\0c\0'), { inputRecordSeparator: '\0' });
      Handle.memory(Buffer.of(0xff, 0, 13)).read();
    });
    assert.deepEqual(warnings, []);
  });

  it('warns that CRLF does not end a paragraph', async () => {
    const options = { inputRecordSeparator: '' };
    const [, warnings] = await withWarnings(() => collect(Buffer.from('a\r\n\r\nb'), options));
    assert.match(warnings.join(), /CRLF.*newline: 'any'/);
  });

  it('does not wait for the rest of a mark after one NUL', () => {
    const [reader, writer] = Handle.pipe();
    writer.printflush('\0');
    assert.equal(reader.getc(), '\0');
    [reader, writer].forEach((end) => end.close());
  });

  it('leaves a mark in the bytes, unless stripBom is given', () => {
    const bytes = Buffer.of(0xff, 0xfe, 65, 0);
    const read = (input) => (input.eof(), input.read());
    assert.deepEqual([withInput(bytes, read), read(Handle.memory(bytes))], [bytes, bytes]);
    assert.deepEqual(withInput(bytes, read, { stripBom: true }), bytes.subarray(2));
    assert.equal(Handle.memory(bytes.subarray(0, 2)).eof(), true);
  });
});

describe("encoding: 'windows-1252'", () => {
  it('reads and writes every byte as iconv does', () => {
    const undefinedThere = [0x81, 0x8d, 0x8f, 0x90, 0x9d];
    const bytes = Buffer.from([...Array(256).keys()].filter((b) => !undefinedThere.includes(b)));
    const text = `${iconv(bytes, 'CP1252', 'UTF-8')}`;
    const options = { encoding: 'windows-1252' };
    assert.equal(Handle.memory(bytes, 'r', options).getlines().join(''), text);
    assert.deepEqual(Handle.memory(text, 'r', options).contents(), bytes);
  });

  it('refuses a character that it lacks', () => {
    const handle = Handle.memory('', 'w', { encoding: 'windows-1252' });
    for (const text of ['\x80', 'ł', '😀'])
      assert.throws(() => handle.print(text), { code: 'ERR_FDMODE_ENCODING' });
  });
});

describe("encoding: 'auto'", () => {
  const auto = { encoding: 'auto' };

  it('finds UTF-16 without a mark in any script', async () => {
    for (const lines of [['Привет, мир', 'да'], ['日本語のテキスト', '一上'], ['', 'a'], ['ab']]) {
      for (const encoding of ['UTF-16LE', 'UTF-16BE'])
        assert.deepEqual(await collect(saved(textWith('\r\n', lines), encoding), auto), lines);
    }
  });

  it('finds Windows-1252 after much ASCII, and then keeps to it', async () => {
    const lines = [...Array(30_000).fill('plain'), 'café à Noël', '“CAFÉ”'];
    assert.deepEqual(
      await collect(scratchFile(saved(textWith('\n', lines), 'CP1252')), auto),
      lines,
    );
  });

  it('keeps UTF-8 around a stray byte, and a log with a hole in it', async () => {
    const bytes = Buffer.concat([Buffer.from('é€\n'), Buffer.of(0xa3), Buffer.from('é\nü')]);
    const [lines, warnings] = await withWarnings(() => collect(bytes, auto));
    assert.deepEqual(lines, ['é€', '£é', 'ü']);
    assert.match(warnings.join(), /\(line 2\), so 'auto' may misread it/);
    await assert.rejects(collect(bytes, { ...auto, invalid: 'throw' }), { line: 2 });
    assert.deepEqual(await collect(Buffer.from('\0\0\0log line\n'), auto), ['\0\0\0log line']);
  });

  it('answers a first line without waiting for a second', () => {
    const [reader, writer] = Handle.pipe(auto);
    writer.printflush('hi\n');
    assert.equal(reader.getline(), 'hi\n');
    [reader, writer].forEach((end) => end.close());
  });

  it("decodes a memory handle's contents", () => {
    assert.equal(Handle.memory(saved('\ufeffé', 'UTF-16BE')).contents('auto'), 'é');
  });
});

describe("invalid: 'throw'", () => {
  const bad = (before) => Buffer.concat([Buffer.from(before), Buffer.of(0xe9), Buffer.from('\nz')]);

  it('gives each good line, then names the bad one and leaves it unread', () => {
    const handle = Handle.memory(bad(`${'\ufffdé\n'.repeat(9000)}x`), 'r', { invalid: 'throw' });
    for (let line = 0; line < 9000; line++) assert.equal(handle.getline(), '\ufffdé\n');
    const failure = { code: 'ERR_FDMODE_ENCODING', line: 9001, message: /line 9001 \(byte 0xE9\)/ };
    assert.throws(() => handle.getline(), failure);
    assert.deepEqual(handle.read(), bad('x'));
  });

  it('gives the line within a paragraph or a whole file, and in UTF-16', async () => {
    for (const inputRecordSeparator of ['', null]) {
      const options = { invalid: 'throw', inputRecordSeparator };
      await assert.rejects(collect(bad('\na\nb\n\n\nc\n'), options), { line: 7 });
    }
    const halved = Buffer.from('\ufeffa\n\ud800b\n', 'utf16le');
    await assert.rejects(collect(halved, { invalid: 'throw' }), { line: 2 });
    assert.deepEqual(await collect(halved, { invalid: 'replace' }), ['a', '\ufffdb']);
  });

  it('refuses other values', () => {
    for (const options of [{ invalid: 'ignore' }, { newline: 'crlf' }])
      assert.throws(() => Handle.memory('', 'r', options), TypeError);
  });
});

describe("newline: 'any'", () => {
  const pieces = (ends) => fc.constantFrom('a', 'é', 'word', ...ends);
  const cases = fc.record({
    text: fc
      .constantFrom(['\n', '\r', '\r\n'], ['\r'], ['\r\n'])
      .chain((ends) => fc.string({ unit: pieces(ends), maxLength: 400, size: 'max' })),
    encoding: fc.constantFrom('utf8', 'latin1', 'utf16be'),
    size: fc.constantFrom(1, 7, 65536),
    chomp: fc.boolean(),
  });
  const open = ({ text, size, ...options }, inputRecordSeparator) => {
    const handle = Handle.memory(text, 'r', { newline: 'any', inputRecordSeparator, ...options });
    handle.setvbuf('full', size);
    return handle;
  };

  it('ends a line at LF, CRLF and CR, and keeps tell() exact', () => {
    forAll(200, cases, (sample) => {
      const handle = open(sample, '\n');
      let position = 0;
      for (const line of sample.text.match(/[^\r\n]*(\r\n|\r|\n)|[^\r\n]+/g) ?? []) {
        assert.equal(handle.getline(), sample.chomp ? line.trimEnd() : line);
        position += Buffer.byteLength(line, sample.encoding.replace('be', 'le'));
        if (handle.inputLineNumber % 3 === 0) assert.equal(handle.tell(), position);
      }
      assert.equal(handle.getline(), null);
    });
  });

  it('finds the paragraphs that the same text has with LF', () => {
    const toLf = (text) => text.replace(/\r\n?/g, '\n');
    forAll(200, cases, (sample) => {
      const plain = open({ ...sample, text: toLf(sample.text), newline: undefined }, '');
      assert.deepEqual(open(sample, '').getlines().map(toLf), plain.getlines());
    });
  });
});

describe('writing to a file whose encoding a mark names', () => {
  const wide = (text) => saved(`\ufeff${text}`, 'UTF-16BE');
  const after = (mode, options, change) => {
    const file = scratchFile(wide('é\n'));
    using(Handle.open(file, mode, options), change);
    return fs.readFileSync(file);
  };

  it('adds in that encoding, however it gets to the end', () => {
    const add = (handle) => (handle.seek(0, 'end'), handle.say('ü'));
    for (const [mode, options] of [
      ['+<', { stripBom: true }],
      ['+<', {}],
      ['a+', { encoding: 'auto' }],
      ['a', { stripBom: true }],
    ])
      assert.deepEqual(after(mode, options, add), wide('é\nü\n'), mode);
    const file = scratchFile(saved('é\n', 'CP1252'));
    withOutput(file, add, { append: true, encoding: 'auto' });
    assert.deepEqual(fs.readFileSync(file), saved('é\nü\n', 'CP1252'));
  });

  it('writes the mark again when it starts the file afresh', () => {
    const rewrite = (handle) => (
      handle.getlines(),
      handle.truncate(),
      handle.seek(0),
      handle.say('ü')
    );
    for (const mode of ['+<', 'a+']) assert.deepEqual(after(mode, {}, rewrite), wide('ü\n'));
  });

  it('reads from the middle in it, and goes on in it after readLines', async () => {
    const handle = Handle.memory(wide('a\nb\nc\n'));
    assert.deepEqual([await firstLine(handle), handle.getline()], ['a', 'b\n']);
    const other = Handle.memory(wide('a\nb\n'));
    assert.deepEqual([other.seek(6), await collect(other)], [6, ['b']]);
  });
});

describe('a stream of strings', () => {
  it('keeps a character whole that two of them share', async () => {
    assert.deepEqual(await collect(Readable.from(['a\ud83d', '\ude00\nb'])), ['a😀', 'b']);
  });
});
