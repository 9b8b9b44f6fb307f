/** Finds the parts of a file's name that may differ next time: numbers, hashes and random letters. */

export interface NamePart {
  text: string;
  /**
   * An `infix` is a short number between letters, as in `s3sync`. A `counter` is hexadecimal, with
   * leading zeros. A `random` part keeps its length.
   */
  kind: 'fixed' | 'number' | 'infix' | 'counter' | 'random';
  /** For an infix, whether the words around it are odd enough to be random letters. */
  isDoubtful?: boolean;
}

/** Each letter, then those that commonly follow it in the words of file names. */
const FOLLOWERS = `abcdfgiklmnprstuvwxy bacdegijlmnoprstuy cacdefhiklmoprstuy dabcdefgilmoprstu
  eabcdefgiklmnopqrstuvwxy faefgilmorstu gacdeghilmnoprsu haeilmortu iabcdefglmnoprstvxz jeos
  kaeis lacdefgiklmopstuy mabcdefgilmopstu nacdefghiklmnoprstuv oabcdfgiklmnoprstuvwx
  pacdeghilmnoprstuy qlu rabcdefgiklmnoprstuvy sabcdefghiklmnopqrstuvwy tabcdefhilmoprstuwy
  uabcdefgilmnprst vaeio wadeinors xceipt ymnpst ze`;

const COMMON_PAIRS = new Set(
  FOLLOWERS.split(/\s+/).flatMap(([first, ...next]) => next.map((second) => first + second)),
);

const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/;
const FIELD = new RegExp(`(${UUID.source}|\\w+)`, 'i');
const DAY_OR_MONTH =
  /^(Mon|Tue|Wed|Thu|Fri|Sat|Sun|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)$/;

/** What mkstemp(3), Python's tempfile and mktemp(1) add. */
const Length = { mkstemp: 6, python: 8, mktemp: 10 };

const isOneCase = (word: string): boolean => /^[A-Z]?[^A-Z]*$|^[^a-z]*$/.test(word);

/** How many pairs of neighbouring characters would be rare in a word. */
function rarePairs(text: string): number {
  // Words are joined by underscores or by capitals, and may end in a number.
  const words = text.split(/_|(?<=[a-z]{3})(?=[A-Z]{2})|(?<=[a-z]{2}|[A-Z]{2})(?=[A-Z][a-z]{2})/);
  let count = 0;
  for (const word of words) {
    const letters = word.replace(/\d+$/, '');
    const folded = isOneCase(letters) ? letters.toLowerCase() : letters;
    for (let at = 1; at < folded.length; at++) {
      if (!COMMON_PAIRS.has(folded.slice(at - 1, at + 1))) count++;
    }
  }
  return count;
}

const JOINED_WORDS = /^(?:[a-z]+_)*(?=.*[a-z]{3})[a-z]+\d{1,3}(?:[a-z]\d)?[a-z]+\d?$/;

/** The same, but not counting the digits that join words, as in `s3sync` and `x264enc`. */
function rarePairsOfWords(text: string): number {
  const isJoined = JOINED_WORDS.test(text) && /[g-z]/.test(text);
  return rarePairs(isJoined ? text.replace(/\d+/g, '_') : text);
}

/** Where a field's random part would start: after `upload_` or `tmp`, or else at its beginning. */
function prefixLength(field: string, startsName: boolean): number {
  const words = /^(?:[a-z]{2,}_)+(?=\w{6})/i.exec(field);
  if (words) return words[0].length;
  if (!startsName && field.length <= Length.mktemp) return 0;
  const length = field.length - (/[A-Z]/.test(field) ? Length.mkstemp : Length.python);
  const prefix = field.slice(0, Math.max(length, 0));
  const isWord = prefix.length <= 3 || rarePairs(prefix) === 0;
  return /^[a-z]{2,}$/.test(prefix) && isWord ? length : 0;
}

/**
 * How many rare pairs make a part random. It is fewer where other signs point to a temporary file.
 */
export const Threshold = { scratch: 0, temporary: 1, written: 2, any: 3 } as const;

function kindOf(text: string, threshold: number): NamePart['kind'] {
  const { length } = text;
  if (DAY_OR_MONTH.test(text) || UUID.test(text.toLowerCase())) return 'random';
  if (/^00[\da-f]{6,}$/i.test(text) && (length >= 16 || /\D/.test(text))) return 'counter';
  if (length < Length.mkstemp || /^[\d_TZ]+$/.test(text)) return 'fixed';
  if (/^[\da-f]{8,}$/i.test(text) && /\d/.test(text)) return 'random';
  const isUsual = Object.values(Length).includes(length);
  const needed = isUsual ? threshold : Math.max(threshold, Threshold.any, Math.floor(length / 3));
  // In what seems a temporary file, only the plainest shape is too rare to be chance.
  const mayBeWords = threshold > Threshold.temporary || /^[a-z]+\d[a-z]{3,}$/.test(text);
  return (mayBeWords ? rarePairsOfWords(text) : rarePairs(text)) >= needed ? 'random' : 'fixed';
}

/** What a part shares with its like in other names: its length, and the text around it. */
function placeOf(pieces: string[], at: number, prefix: string): string {
  const before = prefix || pieces.slice(Math.max(at - 2, 0), at).join('');
  return `${before}/${pieces[at]!.length}/${pieces.slice(at + 1).join('')}`;
}

function splitNumbers(text: string): NamePart[] {
  const pieces = text.split(/(\d+)/);
  const isDoubtful = text.length >= Length.mkstemp && rarePairsOfWords(text) > 0;
  // Not in 2026y12m31d or 20T09h30m, which start with a number.
  const isInfix = (at: number): boolean =>
    /^[a-z]/i.test(text) &&
    pieces[at]!.length <= 3 &&
    /[a-z]$/i.test(pieces[at - 1]!) &&
    /^[a-z]/i.test(pieces[at + 1]!);
  return pieces.map((piece, at) => {
    if (at % 2 === 0) return { text: piece, kind: 'fixed' };
    if (!isInfix(at)) return { text: piece, kind: 'number' };
    return { text: piece, kind: 'infix', isDoubtful };
  });
}

/**
 * Splits one name of a path. Chance sometimes spells a word, so `places` collects where random
 * parts stood, and whatever stands in such a place is random too: split a set of names twice.
 */
export function splitName(
  name: string,
  threshold: number = Threshold.any,
  places = new Set<string>(),
): NamePart[] {
  // The fields are at the odd indexes. A made-up part is the last of those that are long enough.
  const pieces = name.split(FIELD);
  const last = pieces.findLastIndex((piece, at) => at % 2 && piece.length >= Length.mkstemp);
  const parts = pieces.flatMap((piece, at): NamePart[] => {
    if (at % 2 === 0) return [{ text: piece, kind: 'fixed' }];
    const prefix = piece.slice(0, prefixLength(piece, at === 1));
    const text = piece.slice(prefix.length);
    const place = at > 1 || prefix ? placeOf(pieces, at, prefix) : undefined;
    let needed = place && at === last ? threshold : Threshold.any;
    // Require one more rare pair if it is only letters, and another if a prefix was cut from a
    // word.
    if (needed > Threshold.scratch && /^[a-z]+$/i.test(text) && isOneCase(text)) needed++;
    if (/[^_]$/.test(prefix) && /^[a-z]+$/.test(text)) needed++;
    const kind = place && places.has(place) ? 'random' : kindOf(text, needed);
    if (kind === 'fixed') return splitNumbers(piece);
    if (place && kind === 'random') places.add(place);
    return [...splitNumbers(prefix), { text, kind }];
  });
  return parts.filter(({ text }) => text !== '');
}
