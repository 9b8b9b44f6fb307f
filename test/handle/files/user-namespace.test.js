// Saves by user 1000 as the root of a container, whose IDs from 1 up are the host's from 100000.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { text } = require('node:stream/consumers');
const { skipUnlessAllowed } = require('../../support/namespace');
const { fc, samples } = require('../../support/property');
const { scratchFile } = require('../../support/scratch');
const { skipUnlessRoot } = require('../../support/skip');
const { inChild, NODE, root, start, WITHOUT_RINGS } = require('../../support/spawn');

const AS_USER = ['setpriv', '--reuid=1000', '--regid=1000', '--clear-groups', 'unshare', '-U'];
const NOBODY = 100000 + 65534 - 1;
/** The saver, a user of the container, its `nobody`, and two that it does not map. */
const IDS = [1000, 100032, NOBODY, 33, 65534];
const isMapped = (id) => id === 1000 || id >= 100000;

const SAVE_EACH = `
  const { withOutput } = require(${JSON.stringify(`${root}/dist/handle`)});
  const outcomes = process.argv.slice(1).map((file) => {
    const warnings = [];
    process.emitWarning = (message) => warnings.push(message);
    try {
      withOutput(file, (out) => out.print('new'), { atomic: true });
      return { warnings };
    } catch ({ code }) {
      return { warnings, failure: code };
    }
  });
  console.log(JSON.stringify(outcomes));`;

async function saveInContainer(files) {
  const waiting = ['sh', '-c', 'echo; read _; exec "$@"', 'sh'];
  const child = start([...AS_USER, ...waiting, NODE, '-e', SAVE_EACH, ...files]);
  await once(child.stdout, 'data');
  for (const map of ['uid_map', 'gid_map'])
    fs.writeFileSync(`/proc/${child.pid}/${map}`, '0 1000 1\n1 100000 65536\n');
  child.stdin.end('\n');
  return JSON.parse(await text(child.stdout));
}

function make({ uid, gid, mode, acl }) {
  const file = scratchFile('old');
  fs.chownSync(file, uid, gid);
  if (acl) execFileSync('setfacl', ['-m', acl, file]);
  fs.chmodSync(file, mode);
  return file;
}

const describeFile = (file) => {
  const { uid, gid, mode } = fs.statSync(file);
  return `${uid}:${gid} ${(mode & 0o7777).toString(8)}`;
};

/** For each file, what each user but the saver can open it for. */
const accessTo = (files) =>
  inChild(
    ({ require }, { files, IDS }) => {
      const { everyoneOf, whoCanOpen } = require('./users');
      Error.stackTraceLimit = 0;
      const users = everyoneOf(IDS.slice(1), IDS).filter(({ groups }) => groups.length <= 2);
      return files.map((file) => whoCanOpen(file, users));
    },
    { data: { files, IDS }, env: WITHOUT_RINGS, flags: ['--v8-pool-size=1'] },
  );

describe('an atomic save in a user namespace', () => {
  before(function () {
    skipUnlessRoot(this, 'only root can map a range of users');
    skipUnlessAllowed(this, AS_USER);
  });

  it("does not give an unmapped group's rights to nogroup, but keeps a file that is nobody's", async () => {
    const files = [
      make({ uid: 1000, gid: 33, mode: 0o640 }),
      make({ uid: NOBODY, gid: NOBODY, mode: 0o640 }),
      make({ uid: 1000, gid: NOBODY, mode: 0o640 }),
    ];
    const [lost, ...kept] = await saveInContainer(files);
    assert.deepEqual(files.map(describeFile), [
      '1000:1000 600',
      `${NOBODY}:${NOBODY} 640`,
      `1000:${NOBODY} 640`,
    ]);
    assert.match(
      lost.warnings.join(),
      /keep its group \(unmapped, now 0\), mode \(0640, now 0600\)/,
    );
    assert.deepEqual(kept, [{ warnings: [] }, { warnings: [] }]);
  });

  it('keeps nobody as the owner of a file that it may only write, and whose group it loses', async () => {
    const file = make({ uid: NOBODY, gid: 33, mode: 0o622 });
    await saveInContainer([file]);
    assert.equal(describeFile(file), `${NOBODY}:1000 622`);
  });

  it('lets nobody open any file who could not before, and warns of any change', async function () {
    const id = fc.constantFrom(...IDS);
    const rights = fc.oneof(fc.nat(7), fc.constantFrom(0, 4, 6));
    const given = samples(
      60,
      fc.record({
        uid: id,
        gid: id,
        mode: fc.tuple(rights, rights, rights).map((digits) => parseInt(digits.join(''), 8)),
        acl: fc.option(
          fc.tuple(fc.constantFrom('u', 'g'), id, rights).map((parts) => parts.join(':')),
          { freq: 2 },
        ),
      }),
    );
    this.timeout(given.length * 1000);
    const files = given.map(make);
    const [statsBefore, before] = [files.map(describeFile), accessTo(files)];
    const outcomes = await saveInContainer(files);
    const after = accessTo(files);
    const seen = { kept: 0, narrowed: 0 };
    for (const [at, { failure, warnings }] of outcomes.entries()) {
      const { uid, gid, acl } = given[at];
      const stat = describeFile(files[at]);
      const story = JSON.stringify([given[at], stat, failure, warnings]);
      assert.deepEqual(
        after[at].filter((right) => !before[at].includes(right)),
        [],
        story,
      );
      assert.equal(fs.readFileSync(files[at], 'utf8'), failure ? 'old' : 'new', story);
      const isAllMapped = [uid, gid, Number(acl?.split(':')[1] ?? 1000)].every(isMapped);
      if (isAllMapped)
        assert.deepEqual(
          [failure, stat, after[at]],
          [undefined, statsBefore[at], before[at]],
          story,
        );
      if (failure) continue;
      assert.equal(warnings.length, isAllMapped ? 0 : 1, story);
      if (isMapped(uid)) assert.equal(parseInt(stat, 10), uid, story);
      seen[isAllMapped ? 'kept' : 'narrowed']++;
    }
    assert.ok(seen.kept >= 5 && seen.narrowed >= 5, JSON.stringify(seen));
  });
});
