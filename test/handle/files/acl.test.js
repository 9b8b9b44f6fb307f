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
  const { ROOT, become, everyoneOf, whoCanOpen } = require('./users');
  const everyone = everyoneOf(UIDS, GIDS);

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

  function make(file, { uid, gid, acl, mode }) {
    fs.writeFileSync(file, 'old');
    fs.chownSync(file, uid, gid);
    if (acl) execFileSync('setfacl', ['-m', `${acl}`, file]);
    fs.chmodSync(file, mode);
  }

  return JSON.parse(fs.readFileSync(input, 'utf8')).map((given, index) => {
    const { saver, swap, defaultAcl, directoryGroup } = given;
    const file = `${index}/file`;
    fs.mkdirSync(`${index}`);
    fs.chownSync(`${index}`, 0, directoryGroup ?? 0);
    fs.chmodSync(`${index}`, directoryGroup ? 0o2777 : 0o777);
    make(file, given);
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
    function write(out) {
      out.printflush('new');
      afterStep(out.fd);
      if (!swap) return;
      const step = afterStep;
      afterStep = undefined;
      become(ROOT);
      // Deleted first, so that the new file may get the old one's inode number.
      fs.unlinkSync(file);
      make(file, swap);
      become(saver);
      afterStep = step;
    }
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

function saveEach(context, situations) {
  skipUnlessRoot(context, 'only root can become other users');
  context.timeout(Math.max(situations.length, 60) * 1000);
  const file = scratchFile(JSON.stringify(situations));
  return inChild(saveAll, {
    data: { file, UIDS, GIDS },
    env: WITHOUT_RINGS,
    timeout: 0,
    flags: ['--v8-pool-size=1'],
  });
}

describe('an atomic save of any file by any user', () => {
  it('gives nothing to a file that is swapped in meanwhile, or to its owner', function () {
    const swap = fc.record({
      uid: fc.constantFrom(...UIDS, 2009),
      gid: fc.constantFrom(...GIDS),
      mode: fc.oneof(mode, fc.constantFrom(0o666, 0o606)),
      acl: fc.option(entries, { freq: 2 }),
    });
    const situations = samples(50, fc.tuple(situation, swap)).map(([given, swap]) => ({
      ...given,
      swap,
    }));
    const saved = [...saveEach(this, situations).entries()].filter(
      ([, { couldWrite }]) => couldWrite,
    );
    assert.ok(saved.length >= 20);
    for (const [index, { failure, gained, stats, content }] of saved) {
      const { uid, saver, swap } = situations[index];
      const [owner, , mode] = stats[1];
      const story = JSON.stringify([situations[index], stats]);
      assert.deepEqual([failure, gained, content], [undefined, [], ['new', 'file']], story);
      assert.equal(owner, saver.uid === 0 ? uid : saver.uid, story);
      assert.equal(mode & 0o7777 & ~swap.mode, 0, story);
    }
  });

  it('lets nobody open it who could not before, at any step, and warns of any change', function () {
    const situations = samples(120, situation);
    const results = saveEach(this, situations);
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
