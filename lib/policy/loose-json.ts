/** JSON with comments and trailing commas, keeping the place of every value for error messages. */
import { describeValue } from '../core/errors';

export class JsonSyntaxError extends Error {
  constructor(
    readonly offset: number,
    message: string,
  ) {
    super(message);
  }
}

export interface LooseJson {
  value: unknown;
  /** Where the member at a path of keys and indexes starts. */
  offsetOf(path: readonly (string | number)[]): number;
  /** Where the value of an object's key starts and ends, if it is no object or array. */
  spanOf(object: unknown, key: string): [start: number, end: number];
  /** Where the text after an object's or an array's opening bracket starts. */
  insideOf(container: unknown): number;
}

const DEEPEST = 32;
const SPACE = /\s+|\/\/[^\r\n]*|\/\*[^]*?\*\//y;
const TOKEN = /"[^"\\\r\n]*(?:\\.[^"\\\r\n]*)*"|[\w.+-]+|[^]|$/uy;

export function parseLooseJson(text: string): LooseJson {
  const offsets = new Map<unknown, Map<string | number, number>>();
  const insides = new Map<unknown, number>();
  const spans = new Map<unknown, Map<string | number, [number, number]>>();
  let start = 0;
  let token = '';

  function advance(): void {
    start += token.length;
    for (SPACE.lastIndex = start; SPACE.test(text);) start = SPACE.lastIndex;
    TOKEN.lastIndex = start;
    token = TOKEN.exec(text)![0];
  }

  function fail(expected: string): never {
    let found = token === '' ? 'the end of the file' : describeValue(token);
    if (token === '"') found = 'a string that is never closed';
    if (text.startsWith('/*', start)) found = 'a comment that is never closed';
    throw new JsonSyntaxError(start, `expected ${expected}, but found ${found}`);
  }

  function accept(punctuation: string): boolean {
    if (token !== punctuation) return false;
    advance();
    return true;
  }

  function scalar(expected: string): unknown {
    let value: unknown;
    try {
      value = JSON.parse(token);
    } catch {
      fail(
        token.length > 1 && token[0] === '"'
          ? 'a string whose escapes are valid (write \\ as \\\\)'
          : expected,
      );
    }
    advance();
    return value;
  }

  function key(taken: Map<string | number, number>): string {
    if (token[0] !== '"') fail('a key in double quotes');
    const at = start;
    const name = scalar('a key') as string;
    // JSON.parse would keep the last, and silently drop the rules under the first.
    if (taken.has(name))
      throw new JsonSyntaxError(at, `the key ${describeValue(name)} is given twice`);
    if (!accept(':')) fail("':'");
    return name;
  }

  function value(depth: number): unknown {
    const inside = start + 1;
    const closer = accept('{') ? '}' : accept('[') ? ']' : undefined;
    if (!closer) return scalar('a value');
    if (depth === DEEPEST) throw new JsonSyntaxError(start, 'it is nested too deeply');
    const container = (closer === ']' ? [] : Object.create(null)) as Record<
      string | number,
      unknown
    >;
    const members = new Map<string | number, number>();
    offsets.set(container, members);
    insides.set(container, inside);
    spans.set(container, new Map());
    while (!accept(closer)) {
      const at = start;
      const name = closer === ']' ? members.size : key(members);
      members.set(name, at);
      spans.get(container)!.set(name, [start, start + token.length]);
      container[name] = value(depth + 1);
      if (!accept(',') && token !== closer) fail(`',' or '${closer}'`);
    }
    return container;
  }

  advance();
  const rootOffset = start;
  const root = value(0);
  if (token !== '') fail('the end of the file');
  return {
    value: root,
    insideOf: (container) => insides.get(container)!,
    spanOf: (object, key) => spans.get(object)!.get(key)!,
    offsetOf(path) {
      let [container, offset] = [root, rootOffset];
      for (const name of path) {
        offset = offsets.get(container)?.get(name) ?? offset;
        container = (container as Record<string | number, unknown> | undefined)?.[name];
      }
      return offset;
    },
  };
}
