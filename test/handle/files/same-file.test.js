const assert = require('node:assert/strict');
const fs = require('node:fs');
const { Handle, readLines, withInput, withOutput } = require('fdmode/handle');
const { collect, firstLine } = require('../../support/lines');
const { scratchFile, withOpen } = require('../../support/scratch');

const read = (file) => fs.readFileSync(file, 'utf8');
const REFUSED = { code: 'ERR_FDMODE_INVALID_ARG_VALUE', message: /still being read.*atomic: true/ };
const shout = (lines) => (out) => [...lines].forEach((line) => out.print(line.toUpperCase()));

describe('writing a file that is being read', () => {
  it('is refused under any name, before anything is truncated', () => {
    const file = scratchFile('a\nb\n');
    fs.symlinkSync(file, `${file}.soft`);
    fs.linkSync(file, `${file}.hard`);
    for (const name of [file, `${file}.soft`, `${file}.hard`]) {
      const filter = (input) => withOutput(name, shout(input));
      assert.throws(() => withInput(file, filter), REFUSED);
      assert.throws(() => withInput(file, (input) => (input.getline(), filter(input))), REFUSED);
      withOpen(file, 'r', (fd) => assert.throws(() => withInput(fd, filter), REFUSED));
      assert.throws(() => withInput(file, () => Handle.open(name, '>')), REFUSED);
      const input = Handle.open(file);
      assert.throws(() => filter(input), REFUSED);
      input.close();
    }
    assert.equal(read(file), 'a\nb\n');
  });

  it('is refused before and during a readLines loop', async () => {
    const file = scratchFile('a\nb\n');
    const handle = Handle.open(file);
    for (const make of [() => file, () => fs.createReadStream(file), () => handle]) {
      const lines = readLines(make());
      assert.throws(() => withOutput(file, shout([])), REFUSED);
      for await (const line of lines)
        if (line === 'a') assert.throws(() => withOutput(file, shout([])), REFUSED);
    }
    handle.close();
    assert.equal(read(file), 'a\nb\n');
  });

  it('works once all is read or the reader is done, and with atomic or append', async () => {
    const file = scratchFile('a\nb\n');
    withInput(file, (input) => withOutput(file, shout(input.getlines())));
    withInput(file, (input) => withOutput(file, shout(input), { atomic: true }));
    withInput(file, () => withOutput(file, shout('c'), { append: true }));
    assert.deepEqual(await collect(file), ['A', 'B', 'C']);
    withOutput(file, shout(await firstLine(file)));
    for await (const line of readLines(file)) withOutput(file, shout(`${line}z`));
    assert.equal(read(file), 'AZ');
  });

  it('is left to the caller between two plain handles, as in Perl', () => {
    const file = scratchFile('a\n');
    const input = Handle.open(file);
    Handle.open(file, '>').close();
    assert.equal(input.getline(), null);
    input.close();
  });
});
