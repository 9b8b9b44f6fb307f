const assert = require('node:assert/strict');
const fs = require('node:fs');
const { pathToFileURL } = require('node:url');
const Ajv = require('ajv');
const { audit } = require('fdmode/audit');
const schema = require('fdmode/policy.schema.json');
const { loadInternal } = require('../../scripts/compile-options');
const { fc, forAll } = require('../support/property');
const { failureOf, scratchFile } = require('../support/scratch');

const { loadPolicy } = loadInternal('policy/file');
const load = (content) => loadPolicy(scratchFile(content, 'policy.json'));

describe('policy files', () => {
  const clean = '{\n"version": 1,\n"require": [{ "fd": 600, "path": "/é//*x*/" }]\n}\n';
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  for (const [name, content] of Object.entries({
    nothing: clean,
    'a byte-order mark': `\ufeff${clean}`,
    CRLF: clean.replaceAll('\n', '\r\n'),
    'UTF-16LE': utf16(`\ufeff${clean}`),
    'UTF-16BE': utf16(`\ufeff${clean}`).swap16(),
    'UTF-16LE without a mark': utf16(clean),
    'UTF-16BE without a mark': utf16(clean).swap16(),
    comments: `// a\r/* b\n */${clean.replace('1,', '1, // "c",')}// d`,
    'trailing commas': clean.replace(' }]', ', },],'),
  })) {
    it(`reads one with ${name}`, () => {
      const { findings } = audit({ policy: pathToFileURL(scratchFile(content)) });
      assert.match(
        findings.find(({ rule }) => rule === 'missing').message,
        /{"fd":600,"path":"\/é\/\/\*x\*\/"}/,
      );
    });
  }

  for (const [content, message] of [
    [
      '{\n  "alow": []\n}',
      /policy\.json:2:3: policy\.alow: unknown key 'alow'\. Did you mean "allow"\?$/,
    ],
    ['{"allow": [3,\n {"knid": "file"}]}', /:2:3: policy\.allow\[1\]\.knid: .*"kind"/],
    ['{"allow": [{"kind": "sokcet"}]}', /unknown kind 'sokcet'\. Did you mean "socket"/],
    ['{"allow": [{"mode": "wronly, apend"}]}', /Did you mean "append"/],
    ['{"rules": {"leaks-to-child": "off"}}', /Did you mean "leaks-to-children"/],
    ['{"rules": {"jobserver": "warn"}}', /policy\.rules\.jobserver: unknown severity.*warning/],
    ['{"allow": ["3"]}', /:1:12: policy\.allow\[0\]: must be a descriptor number.*but is '3'/],
    ['{"allow": 3}', /must be an array, but is 3/],
    ['{"allow": [{}]}', /would match anything/],
    ['{"allow": [{"from": "a", "to": "b", "max": 1}]}', /says nothing of the descriptor/],
    ['{"allow": [{"kind": "pipe", "max": 1}]}', /:1:29: policy\.allow\[0\]\.max: needs "from"/],
    ['{"allow": [{"fd": 3, "to": "a", "max": 0}]}', /must be a whole number from 1 up/],
    ['{"allow": [{"fd": 3, "from": "./a"}]}', /file name, with no \/, but is '\.\/a'/],
    ['{"require": [3, {"fd": 4, "to": "a"}]}', /policy\.require\[1\]: .* only for "allow"/],
    ['{"deny": [], "version": 2}', /reads only version 1/],
    ['{"allow": [], "allow": [3]}', /:1:15: the key 'allow' is given twice/],
    ['{"__proto__": {}}', /unknown key '__proto__'/],
    ['{"\\u001b[2J": 1}', /^[ -~]+$/],
    ['{"allow": [3 4]}', /:1:14: expected ',' or ']'/],
    ["{'allow': []}", /a key in double quotes/],
    ['{"allow": [{"path": "C:\\dir"}]}', /escapes/],
    ['{} /* never', /comment that is never closed/],
    ['', /expected a value, but found the end of the file/],
    ['['.repeat(5000), /nested too deeply/],
    [Buffer.from('{"allow": [{"path": "/\xe9"}]}', 'latin1'), /not UTF-8/],
    [Buffer.from([0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0]), /UTF-32/],
  ]) {
    it(`refuses ${JSON.stringify(`${content}`.slice(0, 40))}`, () => {
      assert.throws(() => load(content), { code: 'ERR_FDMODE_INVALID_POLICY', message });
    });
  }

  it('takes 1 MiB, and refuses more without reading it all', () => {
    assert.deepEqual(load('{"allow":[3]}'.padEnd(1 << 20)).allow, [{ fd: 3 }]);
    assert.throws(() => load('{}'.padEnd((1 << 20) + 1)), /over 1 MiB/);
    assert.throws(() => loadPolicy('/dev/zero'), /over 1 MiB/);
  });

  it('names a missing file, and the place of a mistake in an object', () => {
    const path = scratchFile();
    assert.throws(() => audit({ policy: path }), { code: 'ENOENT', path });
    assert.throws(
      () => audit({ policy: { require: [{ fd: -1 }] } }),
      /^Error: policy\.require\[0\]\.fd: must be/,
    );
  });

  it('opens the stored policy of format 1', () => {
    const file = `${__dirname}/policy-v1.json`;
    assert.ok(new Ajv().validate(schema, JSON.parse(fs.readFileSync(file, 'utf8'))));
    assert.deepEqual(loadPolicy(file), {
      allow: [{ fd: 3 }, { path: '/var/log/*.log', mode: { wronly: true, append: true } }],
      require: [{ fd: 4, name: 'http', kind: 'socket', mode: { access: 'rdwr', append: false } }],
      rules: { 'leaks-to-children': 'error', 'log-without-append': 'off' },
    });
  });
});

describe('the policy schema', () => {
  it('lists the same names as the code', () => {
    assert.deepEqual(
      schema.properties.rules.propertyNames.enum,
      loadInternal('policy/rule-names').RULE_NAMES,
    );
    assert.deepEqual(
      schema.definitions.pattern.anyOf[1].properties.kind.enum,
      loadInternal('core/kernel/stat').KINDS,
    );
    assert.deepEqual(schema.definitions.mode.anyOf[1].propertyNames.enum, [
      'access',
      ...loadInternal('core/mode').MODE_FLAGS,
    ]);
  });

  it('accepts exactly what the code accepts', () => {
    const validate = new Ajv().compile(schema);
    const mostly = (arbitrary) =>
      fc.oneof({ arbitrary, weight: 12 }, { arbitrary: fc.jsonValue({ maxDepth: 1 }), weight: 1 });
    const object = (model) =>
      mostly(
        fc.record(
          Object.fromEntries(Object.entries(model).map(([key, value]) => [key, mostly(value)])),
          { requiredKeys: [] },
        ),
      );
    const mode = fc.oneof(
      fc.constantFrom('rdwr', 'wronly, append', 'rw'),
      object({ access: fc.constant('rdwr'), sync: fc.boolean() }),
    );
    const patterns = fc.array(
      fc.oneof(
        fc.nat(),
        object({
          from: fc.constantFrom('a*', 'a/b'),
          to: fc.string(),
          max: fc.nat(2),
          numbered: fc.boolean(),
          fd: fc.nat(),
          name: fc.string(),
          kind: fc.constant('tty'),
          mode,
          path: fc.string(),
        }),
      ),
      { maxLength: 2 },
    );
    const verdicts = new Set();
    forAll(
      1000,
      object({
        version: fc.constant(1),
        allow: patterns,
        require: patterns,
        rules: object({ jobserver: fc.constant('off') }),
      }),
      (policy) => {
        const accepted = !failureOf(() => load(JSON.stringify(policy)));
        verdicts.add(accepted);
        assert.equal(accepted, validate(JSON.parse(JSON.stringify(policy))));
      },
    );
    assert.equal(verdicts.size, 2);
  });
});

describe('path patterns', () => {
  const { matchesGlob } = loadInternal('policy/glob');
  for (const [pattern, path, expected] of [
    ['/log/*.log', '/log/a.log', true],
    ['/log/*.log', '/log/old/a.log', false],
    ['/log/**', '/log/old/a.log', true],
    ['/log/**/a', '/log/a', true],
    ['/log/**/a', '/log/ba', false],
    ['/?.(x)', '/😀.(x)', true],
    ['/a\\*', '/ab', false],
    ['/a\\*', '/a*', true],
    ['/*', '/new\nline', true],
    [`${'*a'.repeat(40)}b`, 'a'.repeat(4000), false],
  ]) {
    it(`${JSON.stringify(pattern.slice(0, 20))} on ${JSON.stringify(path.slice(0, 20))} is ${expected}`, () => {
      assert.equal(matchesGlob(pattern, path), expected);
    });
  }
});
