// Rewriting a file under 'auto'. iconv makes the files, and reads the results.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { Handle, withInput, withOutput } = require('fdmode/handle');
const { collect, saved } = require('../../support/lines');
const { fc, samples } = require('../../support/property');
const { scratchFile } = require('../../support/scratch');
const { withWarnings } = require('../../support/warnings');

const auto = { encoding: 'auto' };
const ENCODING = { code: 'ERR_FDMODE_ENCODING' };
const RECODED = /is saved as .*, which changes its bytes/;
const hex = (digits) => Buffer.from(digits.replaceAll(' ', ''), 'hex');
const readText = (file, options) =>
  withInput(file, (input) => input.getlines().join(''), { ...auto, ...options });

/** The ways to give a file new text in place of the old. */
const WAYS = {
  plain: (file, write) => withOutput(file, write, auto),
  atomic: (file, write) => withOutput(file, write, { ...auto, atomic: true }),
  'r+': (file, write) => truncating(Handle.open(file, 'r+', auto), write),
  'a+': (file, write) => truncating(Handle.open(file, 'a+', auto), write),
};

function truncating(handle, write) {
  try {
    handle.seek(0);
    handle.getlines();
    handle.seek(0);
    handle.truncate(0);
    write(handle);
  } finally {
    handle.close();
  }
}

describe("a character that Windows-1252 lacks, in a rewrite under 'auto'", () => {
  const text = 'José paid 5 €\n';
  const western = () => scratchFile(saved(text, 'CP1252'));

  for (const way of ['plain', 'r+', 'a+']) {
    it(`turns the whole file into UTF-8, with one warning (${way})`, async () => {
      const long = text.repeat(20_000);
      for (const [write, expected] of [
        [(out) => out.print(`${text}Łukasz\n`), `${text}Łukasz\n`],
        [(out) => (out.print(long), out.print('Ł'), out.print('é€')), `${long}Łé€`],
        [(out) => (out.printflush(text), out.syswrite('Ł')), `${text}Ł`],
        [(out) => out.print('é', Buffer.from('-'), 'Ł'), 'é-Ł'],
      ]) {
        const file = western();
        const [, warnings] = await withWarnings(() => WAYS[way](file, write));
        assert.equal(fs.readFileSync(file, 'utf8'), expected);
        assert.equal(warnings.length, 1);
        assert.match(
          warnings[0],
          /file' is saved as UTF-8, which changes its bytes: Windows-1252 lacks/,
        );
      }
    });
  }

  it('has the code FDMODE_TEXT_RECODED, and keeps the place of a handle that has moved back', async () => {
    const file = western();
    const [code] = await withWarnings(async () => {
      const handle = Handle.open(file, 'w+', auto);
      handle.print('éé??é');
      handle.seek(2);
      handle.print('Ł');
      assert.deepEqual([handle.encoding, handle.getline()], ['utf8', 'é']);
      handle.close();
      return new Promise((resolve) => process.once('warning', ({ code }) => resolve(code)));
    });
    assert.deepEqual([code, fs.readFileSync(file, 'utf8')], ['FDMODE_TEXT_RECODED', 'ééŁé']);
  });

  it('throws in an atomic save and in an append, which lose nothing', () => {
    for (const options of [{ atomic: true }, { append: true }]) {
      const file = western();
      const write = (out) => out.print(`${text}Łukasz\n`);
      assert.throws(() => withOutput(file, write, { ...auto, ...options }), ENCODING);
      assert.deepEqual(fs.readFileSync(file), saved(text, 'CP1252'));
    }
  });
});

describe("a file that would not survive a rewrite under 'auto'", () => {
  const REFUSED = {
    'a setting in EUC-KR': hex('6e 3d c8 ab b1 e6 b5 bf 0a'),
    'EUC-KR that ends like a character cut short': hex('c8 ab e6 b5'),
    'five names in GBK': saved('张伟,1\n王芳,2\n李娜,3\n毛伟,4\n刘洋,5\n', 'GBK'),
    'Windows-1252 after the BOM of UTF-8': hex('ef bb bf 4a 6f 73 e9 0a'),
    'UTF-16 with half a pair': hex('ff fe 61 00 00 d8 0a 00'),
  };
  for (const [name, bytes] of Object.entries(REFUSED)) {
    it(`is refused before it is touched: ${name}`, async () => {
      for (const way of Object.values(WAYS)) {
        const file = scratchFile(bytes);
        const refusal = { ...ENCODING, message: /It was left as it is/ };
        await withWarnings(() => assert.throws(() => way(file, assert.fail), refusal));
        assert.deepEqual(fs.readFileSync(file), bytes);
        withOutput(file, (out) => out.print('new'), { encoding: 'utf8' });
        assert.equal(fs.readFileSync(file, 'utf8'), 'new');
      }
    });
  }

  it('is in doubt from the record that was read both ways, wherever that is', async () => {
    for (const before of [0, 5000]) {
      const bytes = Buffer.concat([
        saved('José\n'.repeat(before), 'CP1252'),
        hex('e9 20 c3 a9 0a'),
        saved('José\n'.repeat(before), 'CP1252'),
      ]);
      const [, warnings] = await withWarnings(() => collect(bytes, auto));
      assert.match(warnings.join(), new RegExp(`\\(line ${before + 1}\\), so 'auto' may misread`));
    }
  });

  it('is saved with the warning if its lines are each in one encoding', async () => {
    for (const [bytes, expected] of [
      [saved('José\nRenÃ©\n', 'CP1252'), 'José\nRené\n'],
      [Buffer.concat([saved('é à é\n', 'CP1252'), Buffer.from('Łukasz\n')]), 'é à é\nŁukasz\n'],
    ]) {
      for (const way of Object.values(WAYS)) {
        const file = scratchFile(bytes);
        const text = readText(file);
        const [, warnings] = await withWarnings(() => way(file, (out) => out.print(text)));
        assert.equal(fs.readFileSync(file, 'utf8'), expected);
        assert.equal(warnings.length, 1);
        assert.match(warnings[0], RECODED);
      }
    }
  });
});

// The sentences are model-written.
const SENTENCES = [
  [
    ['CP1252', 'MACINTOSH', 'CP850'],
    'Où est passé le reçu de Noël ? Die Größe überrascht Jürgen. ¿Cuándo llegará el niño?',
  ],
  [['CP1252'], '„Zu Fuß“, sagte er. L’ÉTÉ À PARIS… CAFÉ’S «\xa0Déjà\xa0» coûte 5 €. RenÃ© Ã©tÃ©'],
  [
    ['CP1250', 'ISO-8859-2'],
    'Proszę zapłacić rachunek w Łodzi. Schůzka začíná zítra. Az első előadás kész.',
  ],
  [['CP1251', 'KOI8-R', 'CP866'], 'Встреча начнётся завтра в три часа. Иван Петров ещё не пришёл.'],
  [['CP1253'], 'Η συνάντηση αρχίζει αύριο στις τρεις.'],
  [['CP1254'], 'Toplantı yarın üçte başlıyor. Ayşe çoktan geldi.'],
  [['CP1255'], 'הפגישה תתחיל מחר בשלוש.'],
  [['CP1256'], 'يبدأ الاجتماع غدا في الساعة الثالثة.'],
  [['CP874'], 'การประชุม เริ่มพรุ่งนี้ บ่ายสามโมง'],
  [
    ['CP932', 'EUC-JP', 'ISO-2022-JP'],
    '会議は 明日の 午後三時からです。 山田 太郎 資料を 忘れないでください。',
  ],
  [['GBK'], '明天下午 三点开会， 请带上资料。 张伟 王芳 李娜 毛伟 刘洋'],
  [['BIG5'], '明天下午 三點開會， 請帶上資料。 陳大文 許功蓋'],
  [['EUC-KR'], '회의는 내일 오후 세 시에 시작합니다. 홍길동 김철수 최지우'],
];
const UNICODE = ['UTF-8', 'UTF-16LE', 'UTF-16BE', 'UTF-32LE'];

describe("reading any file with 'auto', and saving it unchanged", () => {
  /** For each sentence in each encoding, its words, and what may stand between them. */
  const vocabularies = () =>
    SENTENCES.flatMap(([encodings, sentence]) =>
      [...encodings, ...UNICODE].map((encoding) => {
        const split = (text) => {
          const [bytes, tab] = [saved(`\t${text}\t`, encoding), saved('\t', encoding)];
          const pieces = bytes.toString('latin1').split(tab.toString('latin1'));
          return pieces.slice(1, -1).map((piece) => Buffer.from(piece, 'latin1'));
        };
        const gaps = UNICODE.includes(encoding)
          ? ' \t\n\t\r\n\t,\tn=\t\ufeff'
          : ' \t\n\t\r\n\t,\tn=';
        return split(`${sentence.replaceAll(' ', '\t')}\t${gaps}\t${gaps}`);
      }),
    );

  it('keeps its bytes, refuses before touching it, or warns that it recoded', async function () {
    const known = vocabularies();
    const wordsOf = (maxLength) =>
      fc
        .constantFrom(...known)
        .chain((words) => fc.array(fc.constantFrom(...words), { maxLength, size: 'max' }))
        .map(Buffer.concat);
    const content = fc.oneof(
      { weight: 8, arbitrary: wordsOf(5) },
      { weight: 2, arbitrary: wordsOf(60) },
      {
        weight: 2,
        arbitrary: fc.tuple(wordsOf(4), fc.constant(hex('0a')), wordsOf(4)).map(Buffer.concat),
      },
      { weight: 2, arbitrary: wordsOf(5).map((bytes) => bytes.subarray(0, -1)) },
      { weight: 1, arbitrary: fc.uint8Array({ maxLength: 6 }).map(Buffer.from) },
    );
    const cases = fc.record({
      bytes: content,
      way: fc.constantFrom('plain', 'plain', 'plain', 'r+', 'a+', 'atomic'),
      inputRecordSeparator: fc.constantFrom('\n', null),
    });
    const file = scratchFile();
    const seen = { kept: 0, refused: 0, recoded: 0 };
    const files = samples(2000, cases);
    this.timeout(files.length * 100);
    for (const { bytes, way, inputRecordSeparator } of files) {
      fs.writeFileSync(file, bytes);
      const [failure, warnings] = await withWarnings(() => {
        const text = readText(file, { inputRecordSeparator });
        // With nothing to write, truncate(0) means what it says.
        if (text === '' && way.endsWith('+')) return undefined;
        try {
          WAYS[way](file, (out) => out.print(text));
        } catch (error) {
          return error;
        }
      });
      const isKept = fs.readFileSync(file).equals(bytes);
      const isRecoded = warnings.some((warning) => RECODED.test(warning));
      const story = JSON.stringify([
        bytes.toString('hex'),
        way,
        inputRecordSeparator,
        failure?.message,
      ]);
      if (failure) assert.equal(failure.code, ENCODING.code, story);
      assert.equal(isKept, !isRecoded, story);
      assert.ok(isKept || !failure, story);
      seen[failure ? 'refused' : isKept ? 'kept' : 'recoded']++;
    }
    assert.ok(
      Object.values(seen).every((count) => count >= 10),
      JSON.stringify(seen),
    );
  });
});
