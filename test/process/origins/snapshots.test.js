const assert = require('node:assert/strict');
const fs = require('node:fs');
const { loadInternal } = require('../../../scripts/compile-options');
const { fc, forAll } = require('../../support/property');
const { MACOS_WAKEUPS, constructMacos, replay } = require('../../support/snapshots');

function originsOf(recording) {
  const snapshot = replay(recording);
  const origins = loadInternal('process/origins/engine').findOrigins(snapshot);
  return Object.fromEntries(snapshot.rows.map((row) => [row.fd, origins.of(row).origin]));
}

describe('origins from stored snapshots', () => {
  const directory = `${__dirname}/snapshots`;
  for (const name of fs.readdirSync(directory)) {
    const { source, truth, snapshot, outside } = require(`${directory}/${name}`);

    it(`are exact (${source})`, () => assert.deepEqual(originsOf(snapshot), truth));

    if (!outside) continue;
    it(`are exact or unknown from another process (${source})`, () => {
      const opened = Object.keys(truth).find((fd) => truth[fd] === 'opened');
      const expected = { ...truth, [opened]: 'unknown' };
      // The passed /dev/null only lacks close-on-exec, and the loop's spare looks like any other.
      for (const { fd, kind } of outside.rows) if (kind === 'char-device') expected[fd] = 'unknown';
      assert.deepEqual(originsOf(outside), expected);
    });

    it(`are never wrong once start-up is damaged (${source})`, () => {
      const lost = snapshot.rows.find(({ kind }) => kind === 'eventfd').fd;
      const without = (rows) => rows.filter(({ fd }) => fd !== lost);
      const inside = { ...snapshot.inside, firstRows: without(snapshot.inside.firstRows) };
      const found = originsOf({ ...snapshot, rows: without(snapshot.rows), inside });
      const wrong = Object.keys(found).filter((fd) => ![truth[fd], 'unknown'].includes(found[fd]));
      assert.deepEqual([wrong, found[3], found[6]], [[], 'unknown', 'inherited']);
    });
  }
});

describe('origins on constructed macOS tables', () => {
  const { findOrigins } = loadInternal('process/origins/engine');
  const row = fc.constantFrom(
    { kind: 'file' },
    { kind: 'socket', access: 'rdwr' },
    { kind: 'directory', pathOf: '/etc' },
    { kind: 'directory', pathOf: '/' },
    { kind: 'char-device', rdev: `${3 * 2 ** 24 + 2}` },
    ...[true, false].flatMap((nonblock) => [
      { kind: 'pipe', nonblock, queuedBytes: 0 },
      { kind: 'pipe', nonblock, access: 'wronly' },
    ]),
  );
  const passed = fc
    .uniqueArray(fc.tuple(fc.integer({ min: 3, max: 30 }), row), {
      selector: ([fd]) => fd,
      maxLength: 8,
    })
    .map((pairs) => pairs.map(([fd, rest]) => ({ fd, ...rest })));

  for (const libuv of Object.keys(MACOS_WAKEUPS)) {
    it(`finds nothing inherited in a plain program, on any thread, with libuv ${libuv}`, () => {
      for (const mainThread of [true, false]) {
        const { truth, snapshot } = constructMacos(libuv, { workers: 2, mainThread });
        assert.deepEqual(originsOf(snapshot), truth);
      }
    });

    it(`is never wrong, and is unsure only of what libuv also opens, with libuv ${libuv}`, () => {
      forAll(300, fc.tuple(passed, fc.nat(1)), ([passed, workers]) => {
        const { truth, snapshot } = constructMacos(libuv, { passed, workers });
        const origins = findOrigins(replay(snapshot));
        for (const entry of snapshot.rows) {
          const { origin } = origins.of(entry);
          const likeLibuvs = ['pipe', 'char-device'].includes(entry.kind) || entry.pathOf === '/';
          if (origin !== 'unknown' || !likeLibuvs)
            assert.equal(origin, truth[entry.fd], `${entry.fd}`);
        }
      });
    });
  }

  it('takes two inodes for one jobserver pipe there, and not on Linux', () => {
    const { RULES } = loadInternal('audit/rules');
    const end = (fd, mode) => ({
      descriptor: { fd, kind: 'pipe', ino: `${fd}`, mode, cloexec: false },
    });
    const passed = [end(50, { readable: true }), end(51, { writable: true })];
    const count = (platform) =>
      RULES.jobserver.check({ jobserver: [50, 51], passed, platform }).length;
    assert.deepEqual([count('darwin'), count('linux')], [0, 1]);
  });
});
