// surface.json is what has been released. Names may be added to it, and never removed or changed.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const ts = require('typescript');
const { Handle, Report } = require('fdmode/handle');
const { loadInternal } = require('../scripts/compile-options');
const { everyKind } = require('./support/every-kind');
const { needsPtrace } = require('./support/follow');
const { needsNamespaces, shellAlone } = require('./support/namespace');
const { cli, inChild, root, startHolder } = require('./support/spawn');
const released = require('./surface.json');

const ENTRY_POINTS = ['fdmode', 'fdmode/audit', 'fdmode/handle', 'fdmode/trace'];
const COMMANDS = ['show', 'test', 'list', 'audit', 'watch', 'policy', 'follow', 'run', 'who'];
// Loading fdmode/trace starts tracing, so the names are read in a child.
const namesOf = (name) =>
  inChild(
    async (_, name) => {
      const [required, imported] = [require(name), await import(require.resolve(name))];
      return Object.keys(required).map((key) =>
        imported[key] === required[key] ? key : `${key}-differs`,
      );
    },
    { data: name },
  );
const sorted = (names) => [...new Set(names)].sort().join(' ');
const mapOf = (keys, value) => Object.fromEntries(keys.map((key) => [key, value(key)]));
const membersOf = (object) =>
  Object.getOwnPropertyNames(object).filter(
    // Before Node 20.4, `Symbol.dispose` is undefined, and its method is named so.
    (name) => !['constructor', 'length', 'name', 'prototype', 'undefined'].includes(name),
  );
const declarationsOf = (name) => require.resolve(name).replace(/\.js$/, '.d.ts');

/** Every path to a value, with the value's type, as in `descriptors[].mode.raw:number`. */
function shapeOf(value, path = '') {
  if (Array.isArray(value))
    return [`${path}[]`, ...value.flatMap((item) => shapeOf(item, `${path}[]`))];
  if (value === null) return [];
  if (typeof value !== 'object') return [`${path}:${typeof value}`];
  return Object.entries(value).flatMap(([key, member]) =>
    shapeOf(member, path ? `${path}.${key}` : key),
  );
}

describe('the public surface', () => {
  it('has the same exports for require and import', () => {
    assert.deepEqual(
      mapOf(ENTRY_POINTS, (name) => sorted(namesOf(name))),
      released.exports,
    );
  });

  it('has the same types, each with its documentation and none with `any`', () => {
    const program = ts.createProgram(ENTRY_POINTS.map(declarationsOf), {
      module: ts.ModuleKind.Node16,
      noLib: true,
      types: [],
    });
    const checker = program.getTypeChecker();
    const exportsOf = (name) =>
      checker.getExportsOfModule(
        checker.getSymbolAtLocation(program.getSourceFile(declarationsOf(name))),
      );
    const typesOf = (name) =>
      sorted(
        exportsOf(name)
          .map((symbol) => symbol.name)
          .filter((key) => !released.exports[name].split(' ').includes(key)),
      );
    assert.deepEqual(mapOf(ENTRY_POINTS, typesOf), released.types);
    for (const symbol of ENTRY_POINTS.flatMap(exportsOf)) {
      const isAlias = symbol.flags & ts.SymbolFlags.Alias;
      assert.notEqual(
        (isAlias ? checker.getAliasedSymbol(symbol) : symbol).getDocumentationComment(checker)
          .length,
        0,
        symbol.name,
      );
    }
    const hasAny = (node) =>
      node.kind === ts.SyntaxKind.AnyKeyword || ts.forEachChild(node, hasAny);
    const ours = program
      .getSourceFiles()
      .filter(({ fileName }) => fileName.startsWith(`${root}/dist/`));
    assert.deepEqual(
      [ours.length > 10, ours.filter(hasAny).map(({ fileName }) => fileName)],
      [true, []],
    );
  });

  it('has the same members', () => {
    const report = new Report(Handle.memory(), { body: '' });
    const members = {
      Handle: sorted(membersOf(Handle)),
      handle: sorted(membersOf(Handle.prototype)),
      report: sorted([...Object.keys(report), ...membersOf(Report.prototype)]),
    };
    assert.deepEqual(members, released.members);
  });

  it('has the same kinds, rules and error codes', () => {
    const code = ts.sys
      .readDirectory(`${root}/lib`, ['.ts'])
      .map((file) => fs.readFileSync(file, 'utf8'));
    const names = {
      kinds: sorted(loadInternal('core/kernel/stat').KINDS),
      rules: sorted(
        Object.entries(loadInternal('audit/rules').RULES).map(
          ([name, { severity }]) => `${name}:${severity}`,
        ),
      ),
      errors: sorted(code.join().match(/ERR_FDMODE_[A-Z_]+/g)),
    };
    assert.deepEqual(names, released.names);
  });

  it('has the same commands and flags', () => {
    assert.deepEqual(cli(['--help']).stdout.match(/(?<=^ {2})[a-z]+/gm), COMMANDS);
    assert.deepEqual(
      mapOf(COMMANDS, (name) =>
        sorted(cli([name, '--help']).stdout.match(/(?<= )--?[a-zA-Z][a-z-]*/g)),
      ),
      released.flags,
    );
  });

  it('has the same JSON', async () => {
    const { fds, cwd } = everyKind();
    const [a, b] = [await startHolder(), await startHolder()];
    const shape = (args, options) => shapeOf(JSON.parse(cli([...args, '--json'], options).stdout));
    const outer = (...args) =>
      sorted(shape(...args).filter((path) => !path.includes('descriptors[].')));
    const descriptor = shape(['list'], { fds, cwd }).flatMap(
      (path) => /^descriptors\[\]\.(.*)/.exec(path)?.[1] ?? [],
    );
    const json = {
      descriptor: sorted(descriptor),
      show: outer(['show', 0]),
      test: outer(['test', 0]),
      list: outer(['list']),
      audit: outer(['audit'], { fds: ['3=tcp'] }),
      several: outer(['list', '--pid', a.pid, '--pid', b.pid]),
      tree: outer(['audit', '--pid', a.pid, '--tree']),
      watch: outer(['watch', '--pid', a.pid, '--count', 1]),
    };
    assert.deepEqual(json, released.json);
  });

  it('has the same JSON from follow', function () {
    needsPtrace.call(this);
    const { stderr } = cli(['follow', '--json', 'true'], { fds: ['3=tcp'] });
    const shape = shapeOf(JSON.parse(stderr)).filter((path) => !path.includes('.descriptor.'));
    assert.equal(sorted(shape), released.follow);
  });

  it('has the same JSON from a search of every process', function () {
    needsNamespaces.call(this);
    const { stdout } = shellAlone(`exec 3>file; sleep 100 & rm file
      fdmode who --deleted --json; fdmode list --peers --json 4< <(sleep 100)`);
    const [who, list] = stdout
      .trimEnd()
      .split('\n')
      .map((line) => shapeOf(JSON.parse(line)));
    const json = {
      who: sorted(who.filter((path) => !path.includes('.descriptor.'))),
      peers: sorted(list.filter((path) => /peers(?!.*mode\.)/.test(path))),
    };
    assert.deepEqual(json, released.search);
  });
});
