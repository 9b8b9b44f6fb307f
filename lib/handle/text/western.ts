/** Whether a word that was read as Windows-1252 is one that a Western writer could have typed. */

/** The letters beyond ASCII of the languages that are saved in Windows-1252. */
const ALPHABETS = Object.values({
  french: 'àâæçéèêëîïôœùûüÿ',
  spanish: 'áéíñóúü',
  portuguese: 'àáâãçéêíóôõúü',
  catalanAndItalian: 'àçèéìíïòóùúü',
  german: 'äéöüß',
  dutch: 'áäèéêëíïóöúü',
  swedishAndFinnish: 'åäéöüšž',
  danishAndNorwegian: 'åæéêòóôø',
  icelandicAndFaroese: 'áæðéíóöøúýþ',
  estonian: 'äõöüšž',
}).map((letters) => new RegExp(`^[a-z${letters}]+$`, 'i'));

const SMALL = 'a-zß-öø-ÿšœž';
const CAPITAL = 'À-ÖØ-ÞŠŒŽŸ';
const LETTER = `${SMALL}A-Z${CAPITAL}`;
const LETTERS = new RegExp(`[${LETTER}]+`, 'g');
const BEYOND_ASCII = /[^\0-\x7f]/g;

const anyOf = (...patterns: string[]): RegExp => new RegExp(patterns.join('|'));

/** What Western text does not have. */
const IMPOSSIBLE = anyOf(
  // Bytes that Windows-1252 leaves undefined.
  '[\x81\x8d\x8f\x90\x9d]',
  // The letters of DOS, of the Macintosh and of Central Europe, which become capitals or signs.
  `[${SMALL}][ŠŒŽŸ‚„]`,
  `[${SMALL}][ƒ†‡ˆ‰˜¤¥£¯¸¾¼¹³±][${SMALL}]`,
  // The Turkish ş, where Icelandic cannot have its þ.
  `[${SMALL}]þ(?![aeiouyjrváéíóúýæö])`,
  // Half of a Japanese character.
  '[ŒŸ][^\0-\x7f]',
);

/** What it has only by a slip, or in a table of symbols. */
const UNLIKELY = anyOf(
  '[^\0-\x7f\xa0«»‘’“”„…–—•€°×·]{4}',
  `[${SMALL}][${CAPITAL}]`,
  `[${SMALL}][¡¿”“•™›‹¶¢§¨÷½][${SMALL}]`,
  `[ƒˆ˜¯¸¨¥¾¹³£][${SMALL}]{2}`,
  '[ƒ†‡ˆ‰˜¤¥¦¨¬¯¸¶‚‹›÷][^\0-\x7f\xa0]|[^\0-\x7f\xa0][ƒˆ˜¤¥¦¨¬¯¸¶‚‹÷]',
  // The letters of other Latin code pages, where no Western word has their Western doubles.
  '^ð[a-z]|ý.*ý|[dlrt]ý$', // Turkish
  '[bdmptv]ì[a-ln-qs-z]|nì[^o]|ø[áéíý]|è[aeokj]|aè|èn[aio]|^è[b-dil-ou]|[eiu]æ$|[eu]æ[aeiu]|æa|aæ', // Slavic
  '[a-z]õ$|õ[fzy]|[áéí].*õ[^e]|õ[^e].*[áéí]|û[vkzgj]', // Hungarian
  '[a-mo-z]º[a-z]|^[ºª][a-z]|ç[jrtv]|â[jk]|î[bgjkz]', // Romanian and Latvian
);

const IMPOSSIBLE_WORD = 3;
export const UNLIKELY_WORD = 1.5;
const WESTERN_WORD = -0.125;

/**
 * Above 0 for a sign of another code page, and the surer the higher. Below 0 for a Western word.
 * `word` has no ASCII but letters.
 */
export function oddnessOf(word: string): number {
  if (IMPOSSIBLE.test(word)) return IMPOSSIBLE_WORD;
  const runs = word.match(LETTERS) ?? [];
  const isSpelt = runs.every((run) => ALPHABETS.some((alphabet) => alphabet.test(run)));
  if (isSpelt && !UNLIKELY.test(word))
    return runs.join('').search(BEYOND_ASCII) < 0 ? 0 : WESTERN_WORD;
  const distinct = new Set(word.match(BEYOND_ASCII)).size;
  if (/[a-z]/i.test(word)) return distinct > 2 ? IMPOSSIBLE_WORD : UNLIKELY_WORD;
  // A row of one sign is a rule or a rating.
  if (distinct === 1) return 0;
  return isSpelt && distinct === 2 ? UNLIKELY_WORD : IMPOSSIBLE_WORD;
}
