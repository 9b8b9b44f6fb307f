// Random files, saved by random users. Real opens by every user judge the result.
const assert = require('node:assert/strict');
const { fc, samples } = require('../../support/property');
const { scratchFile } = require('../../support/scratch');
const { skipUnlessRoot } = require('../../support/skip');
const { inChild, WITHOUT_RINGS } = require('../../support/spawn');

const UIDS = [2001, 2002, 2003];
const GIDS = [3001, 3002, 3003];
// Biased, so that most saves are allowed.
const rights = fc.oneof(fc.nat(7), fc.constantFrom(6, 7));
const named = (kind, ids) =>
  fc.tuple(fc.constantFrom(...ids), rights).map(([id, bits]) => `${kind}:${id}:${bits}`);
const entries = fc.array(fc.oneof(named('u', UIDS), named('g', GIDS)), {
  minLength: 1,
  maxLength: 4,
});
const mode = fc
  .tuple(fc.constantFrom(0, 0, 1, 2, 4, 6), rights, rights, rights)
  .map((digits) => parseInt(digits.join(''), 8));

const situation = fc.record({
  uid: fc.constantFrom(...UIDS),
  gid: fc.constantFrom(...GIDS),
  mode,
  acl: fc.option(entries, { freq: 2 }),
  defaultAcl: fc.option(
    fc.tuple(entries, rights).map(([list, own]) => [...list, `u::${own}`]),
    { freq: 2 },
  ),
  directoryGroup: fc.option(fc.constantFrom(...GIDS), { freq: 2 }),
  umask: fc.constantFrom(0, 0o22, 0o277),
  saver: fc.record({
    uid: fc.constantFrom(0, ...UIDS),
    groups: fc.shuffledSubarray(GIDS, { minLength: 1 }),
  }),
});

/** Runs as root, and becomes each user in turn. Returns what it saw of each situation. */
function saveAll({ fs, fdmode, handle, failureOf, require }, { file: input, UIDS, GIDS }) {
  const { execFileSync } = require('node:child_process');
  const ROOT = { uid: 0, groups: [0] };
  const subsets = GIDS.reduce((all, gid) => all.flatMap((some) => [some, [...some, gid]]), [[]]);
  const everyone = subsets
    .map((some) => [...some, 3009])
    .flatMap((groups) => [...UIDS, 2009].map((uid) => ({ uid, groups })));
  let presentGroups;
  function become({ uid, groups }) {
    process.seteuid(0);
    // Each of these calls signals every thread, which takes most of this test's time.
    if (groups !== presentGroups) {
      process.setgroups((presentGroups = groups));
      process.setegid(groups[0]);
    }
    process.seteuid(uid);
  }
  const WAYS = { r: fs.constants.O_RDONLY, w: fs.constants.O_WRONLY, rw: fs.constants.O_RDWR };
  function whoCanOpen(path, users, then = ROOT) {
    const found = users.flatMap((user) => {
      become(user);
      const opens = (way) => !failureOf(() => fs.closeSync(fs.openSync(path, WAYS[way])));
      return Object.keys(WAYS)
        .filter(opens)
        .map((way) => `${user.uid}:${user.groups}:${way}`);
    });
    become(then);
    return found;
  }

  // Each call that changes who may open the new file is followed by a look at it.
  let afterStep;
  const { binding } = fdmode[Symbol.for('fdmode.core')];
  for (const [object, name] of [
    [fs, 'fchownSync'],
    [fs, 'fchmodSync'],
    [binding, 'setXattr'],
    [binding, 'removeXattr'],
  ]) {
    const original = object[name];
    object[name] = (fd, ...rest) => {
      const result = original(fd, ...rest);
      afterStep?.(fd);
      return result;
    };
  }
  let warnings;
  process.emitWarning = (message) => warnings.push(message);
  Error.stackTraceLimit = 0;

  return JSON.parse(fs.readFileSync(input, 'utf8')).map((given, index) => {
    const { saver, acl, defaultAcl, directoryGroup } = given;
    const file = `${index}/file`;
    fs.mkdirSync(`${index}`);
    fs.chownSync(`${index}`, 0, directoryGroup ?? 0);
    fs.chmodSync(`${index}`, directoryGroup ? 0o2777 : 0o777);
    fs.writeFileSync(file, 'old');
    fs.chownSync(file, given.uid, given.gid);
    if (acl) execFileSync('setfacl', ['-m', `${acl}`, file]);
    fs.chmodSync(file, given.mode);
    if (defaultAcl) execFileSync('setfacl', ['-dm', `${defaultAcl}`, `${index}`]);
    const describe = ({ uid, gid, mode }) => [uid, gid, mode];

    // The saver's own groups are known. Under other groups, it is still the new file's owner.
    const others = everyone.filter(({ uid }) => uid !== saver.uid);
    const before = whoCanOpen(file, [...others, saver]);
    const old = describe(fs.statSync(file));
    const during = [];
    afterStep = (fd) => during.push(...whoCanOpen(`/proc/self/fd/${fd}`, others, saver));
    warnings = [];
    process.umask(given.umask);
    become(saver);
    const write = (out) => (out.printflush('new'), afterStep(out.fd));
    const failure = failureOf(() => handle.withOutput(file, write, { atomic: true }));
    afterStep = undefined;
    const after = whoCanOpen(file, [...others, saver]);
    return {
      failure,
      couldWrite: before.includes(`${saver.uid}:${saver.groups}:w`),
      canWrite: after.includes(`${saver.uid}:${saver.groups}:w`),
      gained: [...during, ...after].filter((right) => !before.includes(right)),
      lost: before.filter((right) => !after.includes(right)),
      stats: [old, describe(fs.statSync(file))],
      content: [fs.readFileSync(file, 'utf8'), ...fs.readdirSync(`${index}`)],
      warnings,
    };
  });
}

describe('an atomic save of any file by any user', () => {
  it('lets nobody open it who could not before, at any step, and warns of any change', function () {
    skipUnlessRoot(this, 'only root can become other users');
    const situations = samples(120, situation);
    this.timeout(situations.length * 1000);
    const file = scratchFile(JSON.stringify(situations));
    const results = inChild(saveAll, {
      data: { file, UIDS, GIDS },
      env: WITHOUT_RINGS,
      timeout: 0,
      flags: ['--v8-pool-size=1'],
    });
    const seen = { refused: 0, kept: 0, narrowed: 0 };
    for (const [index, result] of results.entries()) {
      const { failure, couldWrite, canWrite, gained, lost, stats, content, warnings } = result;
      const { uid, gid, saver, directoryGroup } = situations[index];
      const story = JSON.stringify([situations[index], { ...result, lost: lost.length }]);
      assert.deepEqual(gained, [], story);
      const expected = couldWrite ? [undefined, 'new', 'file'] : ['EACCES', 'old', 'file'];
      assert.deepEqual([failure, ...content, canWrite], [...expected, couldWrite], story);
      const hasGroup = saver.groups.includes(gid) || directoryGroup === gid;
      if (!couldWrite || saver.uid === 0 || (saver.uid === uid && hasGroup)) {
        // A user who is not in a file's group cannot make it set-group-ID.
        const dropsSetGid =
          couldWrite && saver.uid !== 0 && !saver.groups.includes(gid) && stats[0][2] & 0o2000;
        if (dropsSetGid) stats[0][2] &= ~0o2000;
        assert.deepEqual(
          [lost, stats[1], warnings.length],
          [[], stats[0], dropsSetGid ? 1 : 0],
          story,
        );
        seen[couldWrite ? 'kept' : 'refused']++;
      } else {
        assert.match(warnings.join(), /could not keep its (owner|group)/, story);
        if (lost.length > 0) seen.narrowed++;
      }
    }
    assert.ok(
      Object.values(seen).every((count) => count >= 10),
      JSON.stringify(seen),
    );
  });
});
