const assert = require('node:assert/strict');
const { decodeFlags, parseMode } = require('fdmode');
const { Handle, Report } = require('fdmode/handle');
const { loadInternal } = require('../../scripts/compile-options');
const { fc, forAll } = require('../support/property');
const { failureOf } = require('../support/scratch');
const { withWarnings } = require('../support/warnings');

/** Text that is nearly right: `sample`, with pieces cut out, repeated and put in. */
function damaged(sample, pieces) {
  const edit = fc.tuple(
    fc.nat(sample.length),
    fc.nat(6),
    fc.oneof(fc.constantFrom('', '\n', ...pieces), fc.string({ unit: 'binary', maxLength: 2 })),
  );
  return fc
    .array(edit, { maxLength: 6 })
    .map((edits) =>
      edits.reduce(
        (text, [at, cut, piece]) => text.slice(0, at) + piece + text.slice(at + cut),
        sample,
      ),
    );
}

/** Each input must succeed or fail with `code`, and both must happen. */
function acceptsOrRefuses(inputs, code, parse) {
  const outcomes = new Set();
  forAll(2000, inputs, (input) => {
    const outcome = failureOf(() => parse(input));
    assert.ok(outcome === undefined || outcome === code, outcome);
    outcomes.add(outcome);
  });
  assert.equal(outcomes.size, 2);
}

describe('damaged input', () => {
  it('gives numbers or nothing from fdinfo', () => {
    const { parseFdinfo } = loadInternal('core/procfs/fdinfo');
    const sample =
      'pos:\t5\nflags:\t02100002\nlock:\t1: FLOCK  ADVISORY  WRITE 42 fe:00:9 0 EOF\ntfd:        7 events: 19\n';
    forAll(2000, damaged(sample, ['9'.repeat(30), '-', 'flags:', '8']), (text) => {
      const { position = 0, flags = 0, watched, locks } = parseFdinfo(text);
      assert.ok([position, ...watched, ...locks.map(({ pid }) => pid)].every(Number.isInteger));
      assert.equal(decodeFlags(flags).raw, flags);
    });
  });

  it('gives only valid addresses from socket tables, and keeps the rows before the damage', () => {
    const { parseIpTable, parseUnixTable } = loadInternal('core/procfs/net');
    const tcp =
      '   0: 0100007F:1F90 00000000:0000 0A 00000000:00000000 00:00000000 00000000     0        0 77 1\n';
    forAll(2000, damaged(tcp.replace('77', '88'), ['F'.repeat(24), ':', ' ']), (text) => {
      const sockets = parseIpTable(tcp + text, { family: 'ipv4', type: 'stream' });
      assert.deepEqual(sockets.get('77').local, { address: '127.0.0.1', port: 8080 });
      for (const { local, peer } of sockets.values()) {
        for (const end of [local, peer].filter(Boolean))
          assert.ok(require('node:net').isIP(end.address) && end.port < 65536);
      }
    });
    const unix = (inode) =>
      `\n0000000000000000: 00000002 00000000 00010000 0001 01 ${inode} /run/a b`;
    forAll(2000, damaged(unix(88), ['@', '\0']), (text) => {
      const { type, listening, local } = parseUnixTable(`Num${unix(77)}${text}\n`).get('77');
      assert.deepEqual(
        [type, listening, local.path.startsWith('/run/a b')],
        ['stream', true, true],
      );
    });
  });

  it('gives a policy or a placed error', () => {
    const { parsePolicy } = loadInternal('policy/file');
    const sample =
      '{ "version": 1, /* c */ "allow": [3, { "path": "/a/*", "mode": { "sync": true } },], "rules": {} }';
    acceptsOrRefuses(
      damaged(sample, [...'{}[]",:\\', '//', '/*', 'null', '1e999']),
      'ERR_FDMODE_INVALID_POLICY',
      (text) => parsePolicy('p', Buffer.from(text)),
    );
    acceptsOrRefuses(
      fc.oneof(fc.uint8Array(), fc.constant('{}')),
      'ERR_FDMODE_INVALID_POLICY',
      (bytes) => parsePolicy('p', Buffer.from(bytes)),
    );
  });

  it('reads whatever JSON.parse reads, alike', () => {
    const { parseLooseJson } = loadInternal('policy/loose-json');
    forAll(1000, fc.json({ maxDepth: 5, stringUnit: 'binary' }), (text) => {
      assert.equal(JSON.stringify(parseLooseJson(text).value), JSON.stringify(JSON.parse(text)));
    });
  });

  it('refuses a policy of a megabyte of any one thing', () => {
    const { parsePolicy } = loadInternal('policy/file');
    for (const piece of ['/*', '\\"', '\\\\', ' ', '//\n', '"', 'a', '[]']) {
      for (const start of ['', '{"']) {
        const bytes = Buffer.from(start + piece.repeat(1e6 / piece.length));
        assert.equal(
          failureOf(() => parsePolicy('p', bytes)),
          'ERR_FDMODE_INVALID_POLICY',
          piece,
        );
      }
    }
  });

  it('gives usable flags or an error from mode strings', () => {
    const modes = fc.string({ unit: fc.constantFrom(...'rwa+xsb<> \n'), maxLength: 4 });
    acceptsOrRefuses(modes, 'ERR_FDMODE_INVALID_ARG_VALUE', (mode) =>
      assert.notEqual(decodeFlags(parseMode(mode)).access, 'none'),
    );
  });

  it('gives text or an error from pictures and printf formats', async () => {
    const picture = '@<<< ^>>>... @0#.## ~\n$a, $b, $n\n^*~~\n$b\n';
    const [, warnings] = await withWarnings(() =>
      acceptsOrRefuses(damaged(picture, [...'@^<|#.*~$,%']), 'ERR_FDMODE_FORMAT', (body) =>
        new Report(Handle.memory(), { body, top: body, linesPerPage: 3 }).write({
          a: 'x\ny',
          b: 'one two-three\r four',
          n: 1.5,
        }),
      ),
    );
    // A damaged name is one that the values lack.
    for (const warning of warnings) assert.match(warning, /which the values lack/);
    acceptsOrRefuses(
      damaged('%-8s %+.3e %#x %2$*3$g', [...'%*$.0ahc']),
      'ERR_FDMODE_FORMAT',
      (format) => Handle.memory().printf(format, 'a', 1e-320, 5),
    );
  });
});

describe('numbers from the addon', () => {
  it('keep all 64 bits of an inode', () => {
    const { readStat } = loadInternal('core/kernel/stat');
    forAll(500, fc.bigInt(0n, 2n ** 64n - 1n), (ino) => {
      const fields = new Float64Array(15);
      fields.set([Number(ino >> 32n), Number(ino & 0xffffffffn)], 11);
      assert.equal(readStat(fields, 0).ino, `${ino}`);
    });
  });
});
