import { describeValue, fdmodeError, wrongType } from '../../core/errors';
import { suggest } from '../../core/suggest';
import { printable } from '../../core/escape';
import { requireInteger, requireOptions, requireString } from '../../core/validate';
import { Handle } from '../handle';
import { fillPicture, type Values } from './fill-picture';
import { parsePicture, type PictureLine } from './picture';

/** Options of `Report`. A picture is the text between Perl's `format =` and its `.`. */
export interface ReportOptions {
  /** The picture of one record. */
  body: string;
  /** The picture that heads each page. Without it there are no pages. */
  top?: string | undefined;
  /** Further pictures, which `name` and `topName` can be set to later. */
  pictures?: Record<string, string> | undefined;
  /** The name of `body`. Defaults to `'REPORT'`. */
  name?: string | undefined;
  /** The name of `top`. Defaults to `name` followed by `_TOP`. */
  topName?: string | undefined;
  linesPerPage?: number | undefined;
  formfeed?: string | undefined;
  lineBreakCharacters?: string | undefined;
}

function hasValue(given: object, name: string): boolean {
  return Object.hasOwn(given, name) || (name in given && !(name in Object.prototype));
}

function warnOfMissingValue(given: object, name: string): void {
  const keys = Array.isArray(given) ? [] : Object.keys(given);
  const field = /^\d+$/.test(name) ? `item ${name}` : `$${name}`;
  const advice = keys.length > 0 ? suggest(name, keys) : 'Pass null if it is meant to be empty';
  const message = `The picture uses ${field}, which the values lack. ${advice}`;
  process.emitWarning(printable(message), { code: 'FDMODE_REPORT_VALUE' });
}

/** `known` holds the names that were warned of, or that some record has had. */
function valuesOf(given: object, known: Set<string>, pageNumber: () => number): Values {
  const rests = new Map<string, string>();
  return {
    get(name) {
      if (name === '%') return rests.get(name) ?? pageNumber();
      if (!known.has(name) && !hasValue(given, name)) warnOfMissingValue(given, name);
      known.add(name);
      const builtIn = name in Object.prototype && !Object.hasOwn(given, name);
      return rests.get(name) ?? (builtIn ? undefined : (given as Record<string, unknown>)[name]);
    },
    set: (name, rest) => void rests.set(name, rest),
  };
}

/**
 * Perl's formats: paged reports in columns, written to a `Handle`.
 *
 * Fields with no line of `$names` take the items of an array in turn. A name that the values lack
 * gives one warning, so pass `null` for an empty field.
 *
 * The text is Perl's, except where Perl 5.36 spoils it: a break after a hyphen does not widen the
 * field, `...` never overwrites a newline, and a number that is too wide is always `###`. A `~~`
 * line that could never end throws `ERR_FDMODE_FORMAT`.
 */
export class Report {
  /** The picture that `write` uses, Perl's `$~`. */
  name: string;
  /** The picture that heads each page, Perl's `$^`. */
  topName: string;
  /** Perl's `$%`. It is 0 until the first page is begun. */
  pageNumber = 0;
  /** Perl's `$=`. Defaults to 60. */
  linesPerPage: number;
  /** Perl's `$-`. Set it to 0 to begin a new page with the next record. */
  linesLeft = 0;
  /** What goes between pages, Perl's `$^L`. Defaults to `'\f'`. */
  formfeed: string;
  /** Where a `^` field may break, Perl's `$:`. Defaults to `' \n-'`. */
  lineBreakCharacters: string;

  readonly #handle: Handle;
  readonly #pictures = new Map<string, PictureLine[]>();
  readonly #firstTopName: string;
  readonly #knownNames = new Set<string>();

  /** @throws `ERR_FDMODE_FORMAT` for a mistake in a picture. */
  constructor(handle: Handle, options: ReportOptions) {
    if (!(handle instanceof Handle)) throw wrongType('handle', 'a Handle', handle);
    requireOptions(options, [
      'body',
      'top',
      'pictures',
      'name',
      'topName',
      'linesPerPage',
      'formfeed',
      'lineBreakCharacters',
    ]);
    this.#handle = handle;
    this.name = requireString('name', options.name ?? 'REPORT');
    this.topName = this.#firstTopName = options.topName ?? `${this.name}_TOP`;
    this.linesPerPage = options.linesPerPage ?? 60;
    this.formfeed = options.formfeed ?? '\f';
    this.lineBreakCharacters = options.lineBreakCharacters ?? ' \n-';
    this.#checkSettings();

    const add = (name: string, picture: unknown, label: string): void => {
      this.#pictures.set(name, parsePicture(requireString(label, picture)));
    };
    for (const [name, picture] of Object.entries(options.pictures ?? {}))
      add(name, picture, 'A picture');
    if (options.top !== undefined) add(this.topName, options.top, 'options.top');
    add(this.name, options.body, 'options.body');
  }

  /**
   * Writes one record, beginning a new page first if it does not fit. `values` is an object for
   * pictures that name their fields, or an array for those that do not. It is not changed.
   * `name` chooses the picture of this one record, as in Perl's `format_write`.
   */
  write(values?: object, name?: string): void;
  /** As the callback of `forEach`, which passes an index. */
  write(values: object, index: number): void;
  write(values: object = {}, name: string | number = this.name): void {
    if (typeof values !== 'object' || values === null)
      throw wrongType('values', 'an object or an array', values);
    this.#checkSettings();
    let { pageNumber, linesLeft } = this;
    const source = valuesOf(values, this.#knownNames, () => pageNumber);
    const fill = (picture: string): string[] =>
      fillPicture(this.#picture(picture), source, this.lineBreakCharacters).match(/[^\n]*\n/g) ??
      [];

    const body = fill(typeof name === 'number' ? this.name : requireString('name', name));
    const paged = this.#pictures.has(this.topName) || this.topName !== this.#firstTopName;
    let output = '';
    let written = 0;
    if (!paged && linesLeft < body.length) linesLeft = this.linesPerPage;
    for (let fresh = false; paged && linesLeft < body.length - written; fresh = true) {
      if (fresh) {
        // It is longer than a page, and so is split, unless the header alone fills one.
        if (linesLeft <= 0) break;
        output += body.slice(written, written + linesLeft).join('');
        written += linesLeft;
      }
      if (pageNumber > 0 && linesLeft >= 0) output += this.formfeed;
      pageNumber++;
      const top = fill(this.topName);
      output += top.join('');
      linesLeft = this.linesPerPage - top.length;
    }
    this.#handle.write(output + body.slice(written).join(''));
    this.pageNumber = pageNumber;
    this.linesLeft = linesLeft - (body.length - written);
  }

  #picture(name: string): PictureLine[] {
    const picture = this.#pictures.get(name);
    if (picture) return picture;
    const known = [...this.#pictures.keys()].map(describeValue).join(', ');
    throw fdmodeError(
      'ERR_FDMODE_FORMAT',
      `There is no picture named ${describeValue(name)}, only ${known}`,
    );
  }

  #checkSettings(): void {
    requireString('topName', this.topName);
    requireString('formfeed', this.formfeed);
    requireString('lineBreakCharacters', this.lineBreakCharacters);
    requireInteger('linesPerPage', this.linesPerPage, 1);
    requireInteger('pageNumber', this.pageNumber);
    requireInteger('linesLeft', this.linesLeft, Number.MIN_SAFE_INTEGER);
  }
}
