const assert = require('node:assert/strict');
const fs = require('node:fs');
const { Readable } = require('node:stream');
const { Handle, readLines, withInput } = require('fdmode/handle');
const { collect, saved } = require('../../support/lines');
const { fc, samples } = require('../../support/property');
const { scratchFile } = require('../../support/scratch');
const { withWarnings } = require('../../support/warnings');

// Among them, characters that hold the bytes of a line end or a mark, and Western words that are
// valid UTF-8 by chance.
const UNICODE = [
  'a',
  'word ',
  'é',
  '€',
  '日本',
  '上',
  '\u0a0d',
  '\u0d00',
  '😀',
  'Привет',
  '\ufffd',
];
const WESTERN = ['a ', 'word ', 'café ', '€ ', '“Noël” ', 'CAFÉ’S ', 'Fuß“ ', 'œuf '];

/** For each encoding: its name in iconv, and what a text is made of. */
const ENCODINGS = {
  utf8: ['UTF-8', UNICODE],
  utf16le: ['UTF-16LE', UNICODE],
  utf16be: ['UTF-16BE', UNICODE],
  utf32le: ['UTF-32LE', UNICODE],
  utf32be: ['UTF-32BE', UNICODE],
  'windows-1252': ['CP1252', WESTERN],
  latin1: ['LATIN1', ['a', 'é', 'ÿþ', 'ï»¿', '\x85']],
  'windows-1251': ['CP1251', ['a', 'Привет', 'яю', '№']],
  shift_jis: ['CP932', ['a', '日本語', '表', 'ポ', 'ｱ', '\x1a']],
  'euc-jp': ['EUC-JP', ['a', '日本語', 'ｱ', '丂']],
  gb18030: ['GB18030', ['a', '1', '中文', '😀', 'ß']],
  big5: ['BIG5', ['a', '中文', '許功蓋']],
};

const known = new Map();
function bytesOf(piece, encoding) {
  const key = `${encoding} ${piece}`;
  if (!known.has(key)) known.set(key, saved(piece, ENCODINGS[encoding][0]));
  return known.get(key);
}

const cases = fc.constantFrom(...Object.keys(ENCODINGS), 'utf8', 'windows-1252').chain((encoding) =>
  fc.record({
    encoding: fc.constant(encoding),
    lines: fc.array(fc.array(fc.constantFrom(...ENCODINGS[encoding][1]), { maxLength: 5 }), {
      maxLength: 60,
      size: 'max',
    }),
    marked: encoding.startsWith('utf') ? fc.boolean() : fc.constant(false),
    ending: fc.constantFrom('\n', '\r\n', '\r'),
    endsLast: fc.boolean(),
    choice: fc.nat(),
    toldOnce: fc.boolean(),
    cuts: fc.array(fc.constantFrom(1, 1, 2, 3, 7, 64, 5000), { minLength: 1, maxLength: 6 }),
    steps: fc.array(fc.tuple(fc.nat(2), fc.constantFrom(0, 1, 1, 2, 9)), { maxLength: 6 }),
  }),
);

/** The bytes of a case, its lines, and options with which those must be read. */
function build({ encoding, lines, marked, ending, endsLast, choice }) {
  const asked = [encoding];
  if (marked || encoding === 'utf8') asked.push(undefined, 'auto');
  else if (/^utf16|1252/.test(encoding)) asked.push('auto');
  const options = { encoding: asked[choice % asked.length], chomp: true };
  if (marked) options.stripBom = true;
  if (ending === '\r' || choice % 5 === 0) options.newline = 'any';
  // Without a mark, UTF-16 shows only in a first line with Latin letters or spaces.
  const needsHeader = !marked && options.encoding === 'auto' && encoding.startsWith('utf16');
  const all = needsHeader ? [['word '], ...lines] : lines;
  const pieces = all.flatMap((line) => [...line, ending]);
  if (!endsLast && all.length > 1 && all.at(-1).length > 0) pieces.pop();
  if (marked) pieces.unshift('\ufeff');
  const bytes = Buffer.concat(pieces.map((piece) => bytesOf(piece, encoding)));
  return { bytes, options, expected: all.map((line) => line.join('')) };
}

function cut(bytes, cuts) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunks.at(-1).length)
    chunks.push(bytes.subarray(at, at + cuts[chunks.length % cuts.length]));
  return chunks;
}

const buffered = (handle, [size]) => (handle.setvbuf('full', size), handle);

/** Each makes a source of the bytes. Only a number has nowhere to keep an encoding that is named. */
const SOURCES = {
  'a Handle on a file': (bytes, cuts, options) =>
    buffered(Handle.open(scratchFile(bytes), 'r', options), cuts),
  'a Handle on a pipe'(bytes, cuts, options) {
    const [reader, writer] = Handle.pipe(options);
    writer.print(bytes);
    writer.close();
    return buffered(reader, cuts);
  },
  'a descriptor': (bytes) => fs.openSync(scratchFile(bytes), 'r'),
  'a Node stream': (bytes, cuts) => Readable.from(cut(bytes, cuts)),
  'a web stream'(bytes, cuts) {
    const chunks = cut(bytes, cuts);
    return new ReadableStream({
      pull: (stream) => (chunks.length > 0 ? stream.enqueue(chunks.shift()) : stream.close()),
    });
  },
};

function getlines(handle, count) {
  const lines = [];
  for (let line; lines.length < count && (line = handle.getline()) !== null;) lines.push(line);
  return lines;
}

async function loop(source, count, options) {
  const lines = [];
  const iterator = readLines(source, options);
  for (let next; lines.length < count && !(next = await iterator.next()).done;)
    lines.push(next.value);
  await iterator.return();
  return lines;
}

function take(source, way, count, options) {
  if (way === 0 && source instanceof Handle) return getlines(source, count);
  if (way === 1) return withInput(source, (input) => getlines(input, count), options);
  return loop(source, count, options);
}

describe('any text, read by any mix of getline, withInput and readLines', () => {
  for (const [name, make] of Object.entries(SOURCES)) {
    it(`has the lines of the whole, from ${name}`, async () => {
      for (const sample of samples(200, cases)) {
        const { bytes, options, expected } = build(sample);
        const source = make(bytes, sample.cuts, options);
        const forgets = typeof source === 'number' || !sample.toldOnce;
        const later = forgets ? options : { ...options, encoding: undefined };
        const found = await withWarnings(async () => {
          const lines = [];
          for (const [at, [way, count]] of [...sample.steps, [2, Infinity]].entries())
            lines.push(...(await take(source, way, count, at === 0 ? options : later)));
          return lines;
        });
        if (typeof source === 'number') fs.closeSync(source);
        if (source instanceof Handle) source.close();
        assert.deepEqual(found, [expected, []], JSON.stringify({ ...sample, options, found }));
      }
    });
  }

  it('has them with completeLines, from a file that grows by any cuts', async () => {
    for (const sample of samples(150, cases)) {
      const cuts = [...sample.cuts, 50];
      const { bytes, options, expected } = build({ ...sample, endsLast: true });
      const file = scratchFile('');
      const handle = Handle.open(file, 'r', { ...options, completeLines: true });
      const found = await withWarnings(async () => {
        const lines = [];
        for (const [at, chunk] of [Buffer.of(), ...cut(bytes, cuts)].entries()) {
          fs.appendFileSync(file, chunk);
          lines.push(...(await take(handle, (at + sample.choice) % 3, Infinity)));
        }
        // Only now is a last CR known to be no CRLF.
        return [...lines, ...(await collect(handle, { completeLines: false }))];
      });
      handle.close();
      assert.deepEqual(found, [expected, []], JSON.stringify({ ...sample, options, found }));
    }
  });

  it("gives any bytes the same text and doubt under 'auto', however they are cut", async () => {
    const pieces = [
      'a',
      'CAF',
      ' ',
      '\n',
      '\n',
      '\xe9',
      '\xc3\xa9',
      '\xc9\x92',
      '\xcf\xf0\xe8',
      '\xe6\x97\xa5',
    ];
    const text = fc.string({
      unit: fc.constantFrom(...pieces.filter((_, at) => at !== 8)),
      maxLength: 900,
      size: 'max',
    });
    for (const [start, end] of samples(100, fc.tuple(text, fc.constantFrom('', pieces[8])))) {
      const bytes = Buffer.from(start + end + start, 'latin1');
      const read = (size) =>
        withWarnings(() => collect(Readable.from(cut(bytes, [size])), { encoding: 'auto' }));
      const whole = await read(bytes.length);
      for (const size of [3, 100]) assert.deepEqual(await read(size), whole);
    }
  });
});
