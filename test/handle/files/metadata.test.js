// What an atomic save keeps. acl.test.js tries random cases of the same.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { withOutput } = require('fdmode/handle');
const { injecting } = require('../../support/faults');
const { skipUnlessAllowed } = require('../../support/namespace');
const { scratchFile } = require('../../support/scratch');
const { skipUnlessRoot } = require('../../support/skip');
const { inChild } = require('../../support/spawn');

const sh = (script, file) =>
  execFileSync('sh', ['-ec', script], { cwd: path.dirname(file), encoding: 'utf8' });
const save = (file) => withOutput(file, (out) => out.print('new'), { atomic: true });
const metadataOf = (file) =>
  sh('stat -c "%u:%g %a" file; getfattr -dm- -e hex file | sort', file).trim();
const asUser = (uid, groups = uid) => [
  'setpriv',
  `--reuid=${uid}`,
  `--regid=${uid}`,
  `--groups=${groups}`,
];

function prepared(script) {
  const file = scratchFile('old');
  sh(script, file);
  return file;
}

/** Saves in a child, and returns its warnings or its failure. */
function saveUnder(under, file) {
  const outcome = inChild(
    ({ handle, failureOf }, file) => {
      const warnings = [];
      process
        .removeAllListeners('warning')
        .on('warning', ({ code, message }) => warnings.push(`${code} ${message}`));
      const failure = failureOf(() =>
        handle.withOutput(file, (out) => out.print('new'), { atomic: true }),
      );
      return new Promise((resolve) => setImmediate(() => resolve(failure ?? warnings.join())));
    },
    { data: file, under },
  );
  assert.equal(fs.readFileSync(file, 'utf8'), /^E/.test(outcome) ? 'old' : 'new');
  return outcome.replace(
    /^FDMODE_METADATA_LOST Saving '.*' could not keep its (.*)\. Save .*/,
    '$1',
  );
}

describe('an atomic save keeps', () => {
  for (const [name, script] of Object.entries({
    "a private file's ACL": 'chmod 600 file; setfacl -m u:2002:rw file',
    'a file free of the default ACL of its directory': 'chmod 640 file; setfacl -dm u:2002:rw .',
    "a file's own ACL over that default": 'setfacl -m g:3003:r file; setfacl -dm u:2002:rw .',
    'extended attributes, whatever their bytes': `setfattr -n user.empty file; setfattr -n "user.$(printf '\\351')" -v 0x00ff80 file`,
  })) {
    it(name, () => {
      const file = prepared(script);
      const before = metadataOf(file);
      save(file);
      assert.deepEqual([metadataOf(file), fs.readFileSync(file, 'utf8')], [before, 'new']);
    });
  }

  it('a mode that was changed while it wrote, or that a deleted file had', () => {
    for (const [script, meanwhile] of [
      ['true', 'chmod 640 file'],
      ['chmod 640 file', 'rm file'],
    ]) {
      const file = prepared(script);
      withOutput(file, () => sh(meanwhile, file), { atomic: true });
      assert.equal(fs.statSync(file).mode & 0o777, 0o640);
    }
  });

  it('a secret private, though its file is swapped for one that anyone may read', () => {
    const file = prepared('chmod 600 file');
    const write = (out) => (sh('rm file; : >file; chmod 666 file', file), out.print('secret'));
    withOutput(file, write, { atomic: true });
    assert.equal(fs.statSync(file).mode & 0o777, 0o600);
  });

  it('to the umask and the default ACL for a new file, as a plain write does', () => {
    for (const script of ['true', 'setfacl -dm u:2002:rw .']) {
      const [plain, saved] = [
        prepared(`rm file; ${script}; echo >file`),
        prepared(`rm file; ${script}`),
      ];
      save(saved);
      assert.equal(metadataOf(saved), metadataOf(plain));
    }
  });

  it("one's own file without fchown, for which a sandbox may kill", () => {
    const file = prepared('chmod 640 file');
    assert.equal(saveUnder(injecting(['fchown:error=EPERM:signal=SYS']), file), '');
    assert.equal(fs.statSync(file).mode & 0o777, 0o640);
  });
});

describe('an atomic save that is refused a call', () => {
  const WITH_ACL = 'chmod 644 file; setfacl -m u:2002:- file';
  for (const [fault, script, outcome, mode] of [
    ['fsetxattr:error=EPERM', WITH_ACL, 'mode (0644, now 0600), ACL', 0o600],
    ['getxattr:error=EACCES', WITH_ACL, 'mode (0644, now 0600), ACL', 0o600],
    [
      'fremovexattr:error=EPERM',
      'chmod 640 file; setfacl -dm u:2002:r .',
      'mode (0640, now 0600), ACL',
      0o600,
    ],
    [
      'fsetxattr:error=EOPNOTSUPP',
      'chmod 644 file; setfattr -n user.a file',
      "attribute 'user.a'",
      0o644,
    ],
    ['fchmod:error=ENOSYS', 'chmod 644 file', 'mode (0644, now 0600)', 0o600],
    ['listxattr,flistxattr:error=EOPNOTSUPP', 'chmod 644 file', '', 0o644],
    ['listxattr:error=EIO', WITH_ACL, 'EIO', 0o644],
  ]) {
    it(`gives nobody more, and says so: ${fault}`, () => {
      const file = prepared(script);
      assert.deepEqual(
        [saveUnder(injecting([fault]), file), fs.statSync(file).mode & 0o777],
        [outcome, mode],
      );
    });
  }
});

describe('an atomic save among several users', () => {
  before(function () {
    skipUnlessRoot(this, 'only root can become other users');
  });

  it("does not give the writer's group what the old group had", () => {
    const file = prepared('chown 2001:3003 file; chmod 640 file');
    assert.equal(saveUnder(asUser(2001), file), 'group (3003, now 2001), mode (0640, now 0600)');
    assert.equal(metadataOf(file), '2001:2001 600');
  });

  it('keeps a shared file for its group, without the set-ID bits of its old owner', () => {
    const file = prepared('chown 2002:3003 file; chmod 6774 file');
    assert.equal(
      saveUnder(asUser(2001, 3003), file),
      'owner (2002, now 2001), mode (6774, now 0774)',
    );
    assert.equal(metadataOf(file), '2001:3003 774');
  });

  it('gives a new owner no more than it had under an empty mask', () => {
    const file = prepared('chown 2002:2001 file; setfacl -m u:2003:rw file; chmod 602 file');
    assert.equal(
      saveUnder(asUser(2003, 3003), file),
      'owner (2002, now 2003), group (2001, now 2003), mode (0602, now 0200)',
    );
  });

  it('makes no fchown that is sure to be refused', () => {
    const file = prepared('chmod 666 file');
    const under = [...injecting(['fchown:error=EPERM:signal=SYS']), ...asUser(2001)];
    assert.equal(saveUnder(under, file), 'owner (0, now 2001), group (0, now 2001)');
  });

  it("keeps everything as root, a program's capabilities too", () => {
    const file = prepared(`chown 2001:3003 file; chmod 6750 file; setfattr -n trusted.a -v b file
      setfattr -n security.capability -v 0x0100000200040000000000000000000000000000 file`);
    const before = metadataOf(file);
    assert.deepEqual([saveUnder([], file), metadataOf(file)], ['', before]);
  });

  it('keeps everything for a user who has only the capabilities to write and to chown', () => {
    const file = prepared('chown 2002:3003 file; chmod 640 file; setfacl -m u:2003:r file');
    const before = metadataOf(file);
    const caps = '+chown,+dac_override';
    const under = [...asUser(2001), `--inh-caps=${caps}`, `--ambient-caps=${caps}`];
    assert.deepEqual([saveUnder(under, file), metadataOf(file)], ['', before]);
  });

  it('leaves a file to its owner if its ACL names a user that the container lacks', function () {
    const under = ['unshare', '-Ur'];
    skipUnlessAllowed(this, under);
    const file = prepared('chmod 600 file; setfacl -m u:2002:rw file');
    assert.deepEqual(
      [saveUnder(under, file), metadataOf(file)],
      ['mode (0660, now 0600), ACL', '0:0 600'],
    );
  });
});
