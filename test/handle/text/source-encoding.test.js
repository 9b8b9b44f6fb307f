const assert = require('node:assert/strict');
const fs = require('node:fs');
const { Readable } = require('node:stream');
const { Handle, withInput, withOutput } = require('fdmode/handle');
const { byteByByte, collect, firstLine, saved, using } = require('../../support/lines');
const { scratchFile, withOpen } = require('../../support/scratch');
const { inChild } = require('../../support/spawn');
const { withWarnings } = require('../../support/warnings');

const auto = { encoding: 'auto' };
const TABLE = 'name\r\nJosé\r\nZoë\r\n';
const ROWS = ['José', 'Zoë'];
const latin1 = (text) => Buffer.from(text, 'latin1');
const getline = (input) => input.getline();

describe("a source's encoding", () => {
  const wide = () => saved(`\ufeff${TABLE}`, 'UTF-16LE');

  it('holds for the rows after getline has read the header', async () => {
    for (const options of [auto, {}, { encoding: 'utf8' }, { stripBom: false }]) {
      const handle = Handle.open(scratchFile(wide()));
      assert.deepEqual([handle.getline(), await collect(handle, options)], ['name\r\n', ROWS]);
      handle.close();
    }
  });

  it('names the line of a flaw, counting on from getline', async () => {
    const handle = Handle.open(scratchFile(latin1('a\nb\n\xff\n')));
    handle.getline();
    await assert.rejects(collect(handle, { invalid: 'throw' }), { line: 3 });
    handle.close();
  });

  it('holds for a second loop over a stream or a FileHandle', async () => {
    const file = scratchFile(wide());
    const fileHandle = await fs.promises.open(file);
    for (const source of [fs.createReadStream(file), byteByByte(wide()), fileHandle])
      assert.deepEqual([await firstLine(source), await collect(source)], ['name', ROWS]);
    await fileHandle.close();
  });

  it('holds from withInput to readLines on standard input', () => {
    const read = async () => {
      const { readLines, withInput } = require('fdmode/handle');
      const lines = [await withInput(process.stdin, (input) => input.getline(), { chomp: true })];
      for await (const line of readLines(process.stdin)) lines.push(line);
      return lines;
    };
    assert.deepEqual(inChild(read, { input: wide() }), ['name', ...ROWS]);
    const stdio = (fd) => inChild(read, { stdio: [fd, 'pipe', 'pipe'] });
    assert.deepEqual(withOpen(scratchFile(wide()), 'r', stdio), ['name', ...ROWS]);
  });

  it('is found afresh for an iterable that starts again', async () => {
    const iterable = {
      async *[Symbol.asyncIterator]() {
        yield wide();
      },
    };
    assert.equal(await withInput(iterable, getline), 'name\r\n');
    assert.deepEqual([await firstLine(iterable), await firstLine(iterable)], ['name', 'name']);
  });

  it('is the one named at the start, and a later name holds for one call', () => {
    const part = (text, encoding) => saved(`${text}\n`, encoding);
    const handle = Handle.memory(
      Buffer.concat([part('да', 'CP1251'), part('é', 'LATIN1'), part('нет', 'CP1251')]),
    );
    assert.deepEqual(
      [
        withInput(handle, getline, { encoding: 'windows-1251' }),
        withInput(handle, getline, { encoding: 'latin1' }),
        handle.getline(),
      ],
      ['да\n', 'é\n', 'нет\n'],
    );
  });

  it('is not set by binary data that begins like a mark', () => {
    const handle = Handle.memory(Buffer.of(0xff, 0xfe, 0x41, 0x42));
    assert.deepEqual([handle.eof(), handle.read(2).length, handle.getline()], [false, 2, 'AB']);
  });

  it('is read from a mark that comes after the first read', async () => {
    for (const encoding of ['UTF-8', 'UTF-16BE', 'UTF-32LE']) {
      const file = scratchFile('');
      const handle = Handle.open(file, 'r', auto);
      const nothing = [handle.getline(), handle.read(), handle.eof(), await collect(handle)];
      assert.deepEqual([nothing, handle.encoding], [[null, null, true, []], undefined]);
      fs.writeFileSync(file, saved('\ufeffé\n', encoding));
      assert.deepEqual(using(handle, getline), 'é\n');
    }
  });
});

describe('handle.encoding', () => {
  const after = (bytes, options) => {
    const handle = Handle.memory(bytes, 'r', options);
    const before = handle.encoding;
    handle.getlines();
    return [before, handle.encoding];
  };

  it('is what was named, by its usual label', () => {
    const labels = { 'UTF-8': 'utf8', binary: 'latin1', cp1252: 'windows-1252', sjis: 'shift_jis' };
    for (const [encoding, label] of Object.entries(labels))
      assert.deepEqual(after('a', { encoding }), [label, label]);
  });

  it('is unknown until the bytes have shown it', () => {
    assert.deepEqual(after('a'), [undefined, 'utf8']);
    assert.deepEqual(after(saved('\ufeffa', 'UTF-32BE')), [undefined, 'utf32be']);
    assert.deepEqual(after('a\nb\n', auto), [undefined, undefined]);
    assert.deepEqual(after('a\nb\né\n', auto), [undefined, 'utf8']);
    assert.deepEqual(after(latin1('a\nb\né\n'), auto), [undefined, 'windows-1252']);
    assert.deepEqual(after(saved('a\n', 'UTF-16BE'), auto), [undefined, 'utf16be']);
  });
});

describe("'auto' on a file of two encodings", () => {
  it('reads both, wherever the second begins', async () => {
    for (const gap of [100, 20_000]) {
      const filler = Array(gap).fill('plain');
      const later = ['été', 'voilà', 'JOSÉ', 'Привет', 'Łódź', '日本語'];
      const start = latin1(['café', ...filler, ''].join('\n'));
      const file = scratchFile(Buffer.concat([start, Buffer.from(later.join('\n'))]));
      const expected = [['café', ...filler, ...later], []];
      assert.deepEqual(await withWarnings(() => collect(file, auto)), expected);
      const read = () => withInput(file, (input) => input.getlines(), { ...auto, chomp: true });
      assert.deepEqual(await withWarnings(read), expected);
    }
  });

  it('looks ahead in a file for what a line cannot tell, and on a stream admits a wrong hunch', async () => {
    const bytes = saved('HYVÄ…\nkyllä vain\n', 'CP1252');
    const lines = ['HYVÄ…', 'kyllä vain'];
    assert.deepEqual(await withWarnings(() => collect(scratchFile(bytes), auto)), [lines, []]);
    const [, warnings] = await withWarnings(() => collect(Readable.from([bytes]), auto));
    assert.match(warnings.join(), /'auto' may misread it/);
  });
});

describe('a file that grows', () => {
  function follow(options, ...additions) {
    const file = scratchFile('');
    return using(Handle.open(file, 'r', options), (handle) =>
      additions.map((addition) => {
        fs.appendFileSync(file, addition, 'latin1');
        const lines = [];
        while (!handle.eof()) lines.push(handle.getline());
        return lines;
      }),
    );
  }
  const complete = { completeLines: true, chomp: true };

  it('has whole lines with completeLines', () => {
    for (const encoding of [undefined, 'auto'])
      assert.deepEqual(follow({ ...complete, encoding }, 'a\ncaf\xc3', '\xa9\n'), [
        ['a'],
        ['café'],
      ]);
    assert.deepEqual(follow({ ...complete, newline: 'any' }, 'a\r', '\nb\r', 'c'), [
      [],
      ['a'],
      ['b'],
    ]);
  });

  it('has whole records of other kinds too', () => {
    const records = (inputRecordSeparator, ...additions) =>
      follow({ ...complete, inputRecordSeparator }, ...additions);
    assert.deepEqual(records('', '\na\n', 'b\n\n', '\nc'), [[], ['a\nb'], []]);
    assert.deepEqual(records('--', 'a-', '-b'), [[], ['a']]);
    assert.deepEqual(records(2, 'a\xc3', '\xa9b'), [[], ['aé']]);
  });

  it('leaves the unfinished line to the next reader of a descriptor', async () => {
    const fd = fs.openSync(scratchFile('a\nb\nunfini'), 'r');
    assert.deepEqual(await collect(fd, complete), ['a', 'b']);
    assert.equal(fs.readFileSync(fd, 'utf8'), 'unfini');
    fs.closeSync(fd);
  });

  it('has no encoding decided by a cut character', () => {
    const file = scratchFile(latin1('caf\xc3'));
    using(Handle.open(file, 'r', auto), (handle) => {
      handle.getline();
      fs.appendFileSync(file, latin1('\xa9\n'));
      handle.getline();
      assert.equal(handle.encoding, undefined);
      fs.appendFileSync(file, 'Œ é\n');
      assert.deepEqual([handle.getline(), handle.encoding], ['Œ é\n', 'utf8']);
    });
  });
});

describe('writing to a file that has an encoding', () => {
  const say = (out) => out.say('ü');
  const after = (bytes, change) => {
    const file = scratchFile(bytes);
    change(file);
    return fs.readFileSync(file);
  };

  it('appends in what its mark names, with no options', () => {
    for (const encoding of ['UTF-8', 'UTF-16LE', 'UTF-16BE', 'UTF-32LE']) {
      for (const append of [
        (file) => withOutput(file, say, { append: true }),
        (file) => using(Handle.open(file, '>>'), say),
        (file) => withOpen(file, 'a', (fd) => withOutput(fd, say)),
        (file) => withOpen(file, 'r+', (fd) => withOutput(fd, say, { append: true })),
      ])
        assert.deepEqual(
          after(saved('\ufeffé\n', encoding), append),
          saved('\ufeffé\nü\n', encoding),
        );
    }
  });

  it("appends with 'auto' in what shows only far into the file", () => {
    const text = `${'plain\n'.repeat(100_000)}é\n`;
    const append = (file) => withOutput(file, say, { ...auto, append: true });
    for (const encoding of ['CP1252', 'UTF-8'])
      assert.ok(after(saved(text, encoding), append).equals(saved(`${text}ü\n`, encoding)));
  });

  for (const atomic of [true, false]) {
    it(`keeps the encoding and the mark with 'auto'${atomic ? ' and atomic' : ''}`, () => {
      const save = (fn) => (file) => withOutput(file, fn, { ...auto, atomic });
      for (const [encoding, mark] of [
        ['UTF-16LE', '\ufeff'],
        ['UTF-16BE', ''],
        ['UTF-32BE', '\ufeff'],
        ['CP1252', ''],
        ['UTF-8', '\ufeff'],
        ['UTF-8', ''],
      ]) {
        const old = saved(mark + TABLE, encoding);
        assert.deepEqual(after(old, save(say)), saved(`${mark}ü\n`, encoding));
        assert.deepEqual(
          after(
            old,
            save(() => {}),
          ),
          saved(mark, encoding),
        );
        assert.deepEqual(
          after(
            old,
            save((out) => out.print(old)),
          ),
          old,
        );
      }
      assert.deepEqual(after(undefined, save(say)), Buffer.from('ü\n'));
    });
  }

  it('keeps the mark however the first text is written', () => {
    const [old, expected] = ['a', 'bc'].map((text) => saved(`\ufeff${text}`, 'UTF-16LE'));
    for (const fn of [(out) => out.syswrite('bc'), (out) => out.print('b', saved('c', 'UTF-16LE'))])
      assert.deepEqual(
        after(old, (file) => withOutput(file, fn, auto)),
        expected,
      );
  });

  it('saves the same bytes as it read, on however little evidence', () => {
    for (const text of ['name=José', 'Gruß“ CAFÉ’S\n']) {
      const old = saved(text, 'CP1252');
      const copy = (file) => (out) => out.print(withInput(file, getline, auto));
      const save = (file) => withOutput(file, copy(file), { ...auto, atomic: true });
      assert.deepEqual(after(old, save), old);
    }
  });

  it("rewrites in UTF-8 without 'auto'", () => {
    for (const atomic of [true, false]) {
      const save = (file) => withOutput(file, say, { atomic });
      assert.deepEqual(after(saved('\ufeffé', 'UTF-16LE'), save), Buffer.from('ü\n'));
    }
  });

  it('keeps the old file if its encoding lacks a character', () => {
    const old = saved(TABLE, 'CP1252');
    const save = (file) => withOutput(file, (out) => out.say('ł'), { ...auto, atomic: true });
    const failure = { code: 'ERR_FDMODE_ENCODING' };
    assert.deepEqual(
      after(old, (file) => assert.throws(() => save(file), failure)),
      old,
    );
  });

  it("warns when 'auto' is in doubt of the file", async () => {
    const file = scratchFile(saved('Привет, мир\n', 'CP1251'));
    const append = () => withOutput(file, (out) => out.say('a'), { ...auto, append: true });
    assert.match((await withWarnings(append))[1].join(), /'auto' may misread it/);
  });

  it('takes a Buffer for a path, also one that is not UTF-8', () => {
    const path = Buffer.concat([Buffer.from(scratchFile()), Buffer.of(0xe9)]);
    withOutput(path, say, { encoding: 'utf16be' });
    withOutput(path, say, { ...auto, atomic: true });
    withOutput(path, say, { ...auto, append: true });
    assert.deepEqual(fs.readFileSync(path), saved('ü\nü\n', 'UTF-16BE'));
  });
});
