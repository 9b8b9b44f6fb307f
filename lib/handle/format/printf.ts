/** The npm printf packages get 64-bit integers or rounding ties wrong, so this is our own. */
import { describeValue, fdmodeError } from '../../core/errors';
import { countCharacters, sliceCharacters } from '../text/characters';
import { formatFloat } from './float-format';

interface Conversion {
  flags: string;
  width: number;
  precision: number | undefined;
  size: string | undefined;
  letter: string;
}

const DIRECTIVE =
  /%(?:([1-9]\d*)\$)?([-+ 0#]*)(\*(?:[1-9]\d*\$)?|[1-9]\d*)?(?:\.(\*(?:[1-9]\d*\$)?|\d*))?(hh|h|ll|[lqjztL])?(.?)/gs;
const RADIXES: Partial<Record<string, number>> = {
  d: 10,
  i: 10,
  u: 10,
  o: 8,
  x: 16,
  X: 16,
  b: 2,
  B: 2,
};
const WIDEST = 1 << 24;

function formatError(directive: string, problem: string): Error {
  return fdmodeError('ERR_FDMODE_FORMAT', `The conversion ${describeValue(directive)} ${problem}`);
}

/** Integers in strings stay exact. */
function toNumeric(value: unknown, directive: string): number | bigint {
  if (typeof value === 'number' || typeof value === 'bigint') return value;
  if (typeof value === 'boolean') return Number(value);
  if (typeof value === 'string' && value.trim() !== '') {
    if (/^\s*-?\d+\s*$/.test(value)) return BigInt(value);
    if (!Number.isNaN(Number(value))) return Number(value);
  }
  throw formatError(directive, `needs a number, but got ${describeValue(value)}`);
}

function pad({ flags, width }: Conversion, prefix: string, body: string, zeros: boolean): string {
  const missing = width === 0 ? 0 : Math.max(0, width - prefix.length - countCharacters(body));
  if (flags.includes('-')) return prefix + body + ' '.repeat(missing);
  return zeros && flags.includes('0')
    ? prefix + '0'.repeat(missing) + body
    : ' '.repeat(missing) + prefix + body;
}

function signOf(negative: boolean, { flags }: Conversion): string {
  return negative ? '-' : flags.includes('+') ? '+' : flags.includes(' ') ? ' ' : '';
}

function integerText(conversion: Conversion, numeric: number | bigint, radix: number): string {
  const { flags, precision, size, letter } = conversion;
  const signed = letter === 'd' || letter === 'i';
  const bits = size === 'hh' ? 8 : size === 'h' ? 16 : 64;
  let value = typeof numeric === 'bigint' ? numeric : BigInt(Math.trunc(numeric));
  // Anything wider than 64 bits is printed whole, where C could not have been given it.
  if (signed && bits < 64) value = BigInt.asIntN(bits, value);
  if (!signed && (bits < 64 || value < 0n)) value = BigInt.asUintN(bits, value);

  let digits = precision === 0 && value === 0n ? '' : (value < 0n ? -value : value).toString(radix);
  digits = (letter === 'X' ? digits.toUpperCase() : digits).padStart(precision ?? 0, '0');
  let prefix = signed ? signOf(value < 0n, conversion) : '';
  if (flags.includes('#')) {
    if (radix === 8 && !digits.startsWith('0')) digits = `0${digits}`;
    if ((radix === 16 || radix === 2) && value !== 0n) prefix = `0${letter}`;
  }
  return pad(conversion, prefix, digits, precision === undefined);
}

function numberText(conversion: Conversion, value: number | bigint): string {
  const { flags, precision, letter } = conversion;
  const negative = value < 0 || Object.is(value, -0);
  if (typeof value === 'number' && !Number.isFinite(value)) {
    const isNaN = Number.isNaN(value);
    return pad(conversion, isNaN ? '' : signOf(negative, conversion), isNaN ? 'NaN' : 'Inf', false);
  }
  const radix = RADIXES[letter];
  if (radix) return integerText(conversion, value, radix);
  const style = letter.toLowerCase();
  const cased = (text: string): string => (style === letter ? text : text.toUpperCase());
  const body = formatFloat(negative ? -value : value, style, precision, flags.includes('#'));
  return pad(
    conversion,
    signOf(negative, conversion) + cased(style === 'a' ? '0x' : ''),
    cased(body),
    true,
  );
}

function characterText(value: unknown, directive: string): string {
  if (typeof value === 'string' && countCharacters(value) === 1) return value;
  const point = Number(toNumeric(value, directive));
  if (Number.isInteger(point) && point >= 0 && point <= 0x10ffff)
    return String.fromCodePoint(point);
  throw formatError(directive, `needs a code point, but got ${describeValue(value)}`);
}

export function sprintf(format: string, values: readonly unknown[]): string {
  let next = 0;
  return format.replace(DIRECTIVE, (directive: string, ...groups: (string | undefined)[]) => {
    const [position, givenFlags = '', givenWidth, givenPrecision, givenSize, typed = ''] = groups;
    // Perl's old spellings of %ld, %lo and %lu.
    const isLong = /^[DOU]$/.test(typed);
    const letter = isLong ? typed.toLowerCase() : typed;
    const size = isLong ? 'l' : givenSize;
    if (directive === '%%') return '%';
    if (!/^[csdiuoxXbBeEfFgGaA]$/.test(letter))
      throw formatError(directive, 'is not known. Write %% for a percent sign');

    const take = (number: string | undefined): unknown => {
      const index = number ? parseInt(number, 10) - 1 : next++;
      if (index < values.length) return values[index];
      throw formatError(
        directive,
        `needs value ${index + 1}, but only ${values.length} were given`,
      );
    };
    const amount = (text: string): number => {
      const number = Math.trunc(
        Number(text.startsWith('*') ? toNumeric(take(text.slice(1)), directive) : text),
      );
      if (Math.abs(number) <= WIDEST) return number;
      throw formatError(directive, `has a width or precision beyond ${WIDEST}`);
    };
    const width = amount(givenWidth ?? '');
    const precision = givenPrecision === undefined ? -1 : amount(givenPrecision);
    const conversion: Conversion = {
      flags: width < 0 ? `${givenFlags}-` : givenFlags,
      width: Math.abs(width),
      precision: precision < 0 ? undefined : precision,
      size,
      letter,
    };

    const value = take(position);
    if (letter === 'c') return pad(conversion, '', characterText(value, directive), true);
    if (letter !== 's') return numberText(conversion, toNumeric(value, directive));
    const text = String(value);
    return pad(conversion, '', precision < 0 ? text : sliceCharacters(text, 0, precision), true);
  });
}
