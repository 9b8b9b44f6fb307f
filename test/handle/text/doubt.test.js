const assert = require('node:assert/strict');
const { Handle, withInput } = require('fdmode/handle');
const { byteByByte, collect, saved } = require('../../support/lines');
const { scratchFile } = require('../../support/scratch');
const { withWarnings } = require('../../support/warnings');

const auto = { encoding: 'auto' };

// The sentences are model-written.
const WESTERN = {
  English: [
    '“It’s £5—or €6…” she said.',
    'Café™ © 2020, ±½°, 3 m³/h, 4 W/m²K, 5 µm × 6 µm',
    '•••• ————',
  ],
  French: [
    'Où est passé le reçu de l’hôtel ?',
    '«\xa0Déjà payé\xa0», a dit sa sœur à Noël.',
    'L’ÉTÉ À PARIS',
  ],
  German: ['Die Größe der Tür überrascht uns.', '„Zu Fuß“, sagte Jürgen, „über die Straße.“'],
  Spanish: ['¿Cuándo llegará el niño?', '¡Qué vergüenza! Vive en el 2.º piso, nº 4.'],
  Portuguese: ['As informações não estão à mão.', 'A avó põe açúcar no pão às três.'],
  Italian: ['Perché la città è così vuota?', 'Lunedì berrò un caffè in più.'],
  Catalan: ['La col·lecció és a l’àtic del veí.', 'Què farà la Núria amb això?'],
  Dutch: ['België heeft één coördinator.', 'De ruïne ligt vóór het café.'],
  Swedish: ['Räkningen för båten är försenad.', 'Åsa köpte smörgåsar på ön.'],
  Danish: ['Børnene spiser æbler på øen.', 'Prisen på blåbærgrød er uændret.'],
  Finnish: ['Hyvää päivää, sää on kylmä tänään.', 'Hääyön jälkeen pelattiin šakkia.'],
  Icelandic: ['Það er óþægilegt að bíða úti.', 'Þórður þýddi bókina í ár.'],
  Estonian: ['Õhtul sõidame üle jõe.', 'Töö lõpeb öösel.'],
  names: ['Søren Müller;José Peña;Zoë Brontë', 'François Åberg;João Þórsson;Šárka Weiß'],
};

/** The language, its encoding in iconv, its label if it can be named, and a text. */
const OTHER = [
  [
    'Japanese',
    'CP932',
    'shift_jis',
    ['会議は明日の午後三時からです。', '資料を忘れないでください。'],
  ],
  ['Japanese', 'EUC-JP', 'euc-jp', ['会議は明日の午後三時からです。']],
  ['Japanese', 'ISO-2022-JP', undefined, ['会議は明日の午後三時からです。']],
  ['Chinese', 'GBK', 'gbk', ['明天下午三点开会，请带上资料。']],
  ['Chinese', 'BIG5', 'big5', ['明天下午三點開會，請帶上資料。']],
  ['Korean', 'EUC-KR', 'euc-kr', ['회의는 내일 오후 세 시에 시작합니다.']],
  ['Russian', 'CP1251', 'windows-1251', ['Встреча начнётся завтра в три часа.']],
  ['Russian', 'KOI8-R', 'koi8-r', ['Встреча начнётся завтра в три часа.']],
  ['Russian', 'CP866', 'ibm866', ['Встреча начнётся завтра в три часа.']],
  ['Ukrainian', 'CP1251', 'windows-1251', ['Рахунок ще не сплачено.']],
  ['Greek', 'CP1253', 'windows-1253', ['Η συνάντηση αρχίζει αύριο στις τρεις.']],
  ['Hebrew', 'CP1255', 'windows-1255', ['הפגישה תתחיל מחר בשלוש.']],
  ['Arabic', 'CP1256', 'windows-1256', ['يبدأ الاجتماع غدا في الساعة الثالثة.']],
  ['Thai', 'CP874', 'windows-874', ['การประชุมเริ่มพรุ่งนี้บ่ายสามโมง']],
  ['Polish', 'CP1250', 'windows-1250', ['Proszę zapłacić rachunek do piątku.']],
  ['Czech', 'CP1250', 'windows-1250', ['Schůzka začíná zítra ve tři.', 'Děkuji, přijdu včas.']],
  ['Hungarian', 'CP1250', 'windows-1250', ['Az első előadás hétfőn kezdődik.', 'A művelet kész.']],
  ['Croatian', 'CP1250', 'windows-1250', ['Račun će biti plaćen u četvrtak.']],
  ['Romanian', 'CP1250', 'windows-1250', ['Şedinţa începe mâine şi se încheie marţi.']],
  ['Turkish', 'CP1254', 'windows-1254', ['Toplantı yarın öğleden sonra başlıyor.']],
  ['Lithuanian', 'CP1257', 'windows-1257', ['Sąskaitą apmokėsiu rytoj, ačiū už žinutę.']],
  ['French', 'MACINTOSH', 'macintosh', ['Le café est déjà payé.']],
  ['German', 'CP850', undefined, ['Die Tür ist geöffnet.']],
  ['English', 'UTF-32LE', 'utf32le', ['The meeting is at three.']],
  ['Japanese', 'UTF-32BE', 'utf32be', ['会議は明日です。']],
];

/** As a text editor saves them, and as a spreadsheet does. */
const layouts = (lines) => [
  lines,
  ['id;note;price', ...lines.map((line, at) => `${at};"${line}";1,50`)],
];
const crlf = (lines) => lines.map((line) => `${line}\r\n`).join('');

const WAYS = [
  (bytes, options) => collect(scratchFile(bytes), options),
  (bytes, options) => collect(byteByByte(bytes), options),
  (bytes, options) => withInput(bytes, (input) => input.getlines(), { chomp: true, ...options }),
];

async function assertReads(bytes, options, lines) {
  for (const read of WAYS)
    assert.deepEqual(await withWarnings(() => read(bytes, options)), [lines, []]);
}

describe("'auto' reads without a word", () => {
  for (const [language, sentences] of Object.entries(WESTERN)) {
    it(`${language} in Windows-1252`, async () => {
      for (const lines of [...layouts(sentences), ...sentences.map((sentence) => [sentence])])
        await assertReads(saved(crlf(lines), 'CP1252'), { ...auto, invalid: 'throw' }, lines);
    });
  }

  it('every language in UTF-8 and UTF-16, with a mark or without', async () => {
    for (const sentences of [...Object.values(WESTERN), ...OTHER.map((row) => row[3])]) {
      const [, table] = layouts(sentences);
      await assertReads(Buffer.from(crlf(sentences)), auto, sentences);
      for (const encoding of ['utf8', 'utf16le'])
        for (const mark of ['', '\ufeff'])
          await assertReads(Buffer.from(mark + crlf(table), encoding), auto, table);
    }
  });
});

describe("'auto' is in doubt", () => {
  for (const [language, encoding, label, sentences] of OTHER) {
    it(`of ${language} in ${encoding}${label ? `, which '${label}' reads` : ''}`, async () => {
      const advice = encoding.startsWith('UTF') ? `encoding: '${label}'` : 'its real encoding';
      for (const lines of layouts(sentences)) {
        const bytes = saved(crlf(lines), encoding);
        for (const read of WAYS) {
          const [, warnings] = await withWarnings(() => read(bytes, auto));
          assert.equal(warnings.length, 1);
          assert.ok(warnings[0].includes(`Pass ${advice}`), warnings[0]);
          await assert.rejects(async () => read(bytes, { ...auto, invalid: 'throw' }), {
            code: 'ERR_FDMODE_ENCODING',
            message: new RegExp(`Pass ${advice}`),
          });
        }
        if (label) await assertReads(bytes, { encoding: label }, lines);
      }
    });
  }

  it('at the line that shows it, however late, and leaves that unread', () => {
    const russian = saved('Привет, мир\n', 'CP1251');
    const bytes = Buffer.concat([Buffer.from('plain\n'.repeat(50_000)), russian]);
    const handle = Handle.memory(bytes, 'r', { ...auto, invalid: 'throw' });
    assert.throws(() => handle.getlines(), { line: 50_001, message: /line 50001/ });
    assert.deepEqual([handle.encoding, handle.read()], [undefined, russian]);
  });

  it('of invalid bytes after a mark', async () => {
    const bytes = Buffer.concat([Buffer.from('\ufeffa\n'), Buffer.of(0xe9, 10)]);
    const [, warnings] = await withWarnings(() => collect(bytes, auto));
    assert.match(warnings.join(), /not valid UTF-8 in line 2/);
  });
});

describe('the warning with no options', () => {
  it("does not recommend 'auto' for what that would misread", async () => {
    for (const [encoding, advice] of [
      ['CP932', /Pass its real encoding/],
      ['UTF-32LE', /Pass encoding: 'utf32le'$/],
    ]) {
      const [, [warning]] = await withWarnings(() =>
        collect(saved('会議は明日です。\r\n', encoding)),
      );
      assert.match(warning, advice);
      assert.doesNotMatch(warning, /auto/);
    }
  });
});
