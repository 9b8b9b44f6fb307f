// A learnt pattern takes the names that will come, and refuses a secret that lies beside them.
const assert = require('node:assert/strict');
const { createHash, randomUUID } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { audit } = require('fdmode/audit');
const { loadInternal } = require('../../scripts/compile-options');
const { fc, forAll } = require('../support/property');
const { scratchDirectory } = require('../support/scratch');
const { cli, startHolder } = require('../support/spawn');

const SECRETS = ['secret', 'secret.key', 'id_rsa', 'passwords.db', '.env', 'token.log'];
const LOG = 'wronly+append';
const UUID = '????????-????-????-????-????????????';

function holding(cwd, flags, names, perl) {
  for (const name of names) fs.mkdirSync(path.dirname(`${cwd}/${name}`), { recursive: true });
  const fds = names.map((name, at) => `${3 + at}=open:create+${flags}:${name}`);
  return startHolder({ cwd, fds, perl, parent: 'orphan' });
}

function learn(pid) {
  const { stdout, stderr } = cli(['policy', '--pid', pid]);
  return { policy: JSON.parse(stdout), stderr };
}

function refusedPaths(pid, policy) {
  const { descriptors, findings } = audit({ pid, policy });
  const refused = findings.filter(({ rule }) => rule === 'unexpected').map(({ fd }) => fd);
  return descriptors.filter(({ fd }) => refused.includes(fd)).map((one) => one.path);
}

describe('a learnt path', () => {
  for (const [flags, seen, patterns, later, near = []] of [
    ['', ['upload-18jz8jfq'], ['upload-????????'], ['upload-password'], ['upload-secret.key']],
    ['rdwr', ['.sem.WviE5m'], ['.sem.??????'], ['.sem.a0b1c2'], ['.sem.key']],
    ['rdwr', ['tmpk3_x9qzv'], ['tmp????????'], ['tmp_abcdefg'], ['private.pem']],
    ['rdwr', ['sess_k2j4h5g6f7d8s9a0q1w2e3r4t5'], [`sess_${'?'.repeat(26)}`], [], ['sess_key']],
    [
      LOG,
      ['a-out-q1z5tsfb.log', 'a-err-out-relation.log'],
      ['a-err-out-????????.log', 'a-out-????????.log'],
      [],
    ],
    [
      LOG,
      ['app-2026-12-20_095500.log'],
      ['app-#-#-#_#.log'],
      ['app-2027-1-2_3.log'],
      ['app-a.log'],
    ],
    [LOG, ['app-Mon.log'], ['app-???.log'], ['app-Tue.log'], ['app-secret.log']],
    [LOG, ['2026/12/20/app.log'], ['#/#/#/app.log'], ['2027/01/02/app.log'], ['a/b/c/app.log']],
    ['rdwr', ['wal/000000010000000000000009'], ['wal/#*'], ['wal/00000001000000000000000C']],
    [
      '',
      ['8f14e45f-ceea-467f-a1d2-91ac3b4c5d6e.tmp'],
      [`${UUID}.tmp`],
      [`${randomUUID()}.tmp`],
      [`${'a'.repeat(36)}.tmp`],
    ],
    [
      '',
      ['svc-s3sync.db', 'svc-ec2api.db'],
      ['svc-ec2api.db', 'svc-s3sync.db'],
      [],
      ['svc-secret.db', 'svc-s4sync.db'],
    ],
    [
      'rdwr',
      ['php7fpm/x264enc.db'],
      ['php7fpm/x264enc.db'],
      [],
      ['php8fpm/x264enc.db', 'php7fpm/secrets.db'],
    ],
    [
      LOG,
      ['svc-s3sync.log'],
      ['svc-s3sync.log', 'svc-s3sync.log?#*'],
      ['svc-s3sync.log.0'],
      ['svc-secret.log'],
    ],
    ['rdwr', ['node1data', 'node2data'], ['node#data'], ['node13data'], ['nodeXdata']],
    ['rdwr', ['9h30m.db'], ['#h#m.db'], ['10h45m.db']],
    ['rdwr', ['job-Xq3zK9/state'], ['job-??????/state'], ['job-aaaaaa/state']],
    // What is only read may be one tenant's of many.
    ['', ['t-Xq3zK9/key.pem'], ['t-Xq3zK9/key.pem'], [], ['t-aaaaaa/key.pem']],
    [
      LOG,
      ['postgresql.log', 'app-postgres.log'],
      ['app-postgres.log', 'app-postgres.log?#*', 'postgresql.log', 'postgresql.log?#*'],
      ['postgresql.log.1', 'postgresql.log-20261231', 'postgresql.log.2026-12-31'],
      ['postgresql.log.key', 'postgresql.logins'],
    ],
    [
      'rdwr',
      ['d/base/5/2601', 'd/base/5/2601_fsm', 'd/global/1262'],
      ['d/*/**/#*'],
      ['d/base/9/7_vm', 'd/xact/000A'],
      ['d/2026.key'],
    ],
    [
      'rdwr',
      ['d/a/t.ibd', 'd/b/u.ibd', 'd/b/v.ibd'],
      ['d/*/**/*.ibd'],
      ['d/c/w.ibd'],
      ['d/key.ibd'],
    ],
    ['rdwr', [...'abcdefgh'].map((name) => `d/${name}.ibd`), ['d/*.ibd'], ['d/orders.ibd']],
    [
      '',
      [...'abcdefgh'].map((name) => `${name}.pem`),
      [...'abcdefgh'].map((name) => `${name}.pem`),
      [],
      ['key.pem'],
    ],
  ]) {
    it(`makes ${patterns[0]} of ${seen[0]}`, async () => {
      const cwd = scratchDirectory();
      const { policy } = learn((await holding(cwd, flags, seen, 'chmod 0600, glob "*.log"')).pid);
      assert.deepEqual(
        policy.allow.map((entry) => entry.path.slice(cwd.length + 1)),
        patterns,
      );
      const beside = SECRETS.map((name) => path.join(path.dirname(seen[0]), name));
      const secrets = [...beside, ...near];
      const { pid } = await holding(cwd, flags, [...seen, ...later, ...secrets]);
      assert.deepEqual(
        refusedPaths(pid, policy),
        secrets.map((name) => `${cwd}/${name}`),
      );
    });
  }

  it('leaves open the end of a deleted scratch file, even if that spells a word', async () => {
    const cwd = scratchDirectory();
    const { pid } = await holding(cwd, 'rdwr', ['worker-relation'], 'unlink "worker-relation"');
    assert.equal(learn(pid).policy.allow[0].path, `${cwd}/worker-????????`);
  });

  it('keeps a short name that is all random, and says that it may not last', async () => {
    const cwd = scratchDirectory();
    const { policy, stderr } = learn((await holding(cwd, 'rdwr', ['Xq3zK9'])).pid);
    assert.equal(policy.allow[0].path, `${cwd}/Xq3zK9`);
    assert.match(stderr, /Xq3zK9", "mode": "rdwr" } may not last/);
  });

  it('keeps odd words that digits join, and says that they may not last', async () => {
    const cwd = scratchDirectory();
    const { stderr } = learn(
      (await holding(cwd, 'rdwr', ['a-php7fpm', 'b-s3sync'], 'chmod 0644, glob "*"')).pid,
    );
    assert.deepEqual(stderr.match(/[\w-]+(?=", "mode": "rdwr" } may not last)/g), ['a-php7fpm']);
  });

  it('covers a log that is renamed while it is open, as what was learnt before did not', async () => {
    const cwd = scratchDirectory();
    const { pid } = await holding(cwd, 'rdwr+append', ['cache.log']);
    const { policy } = learn(pid);
    fs.renameSync(`${cwd}/cache.log`, `${cwd}/cache.log.1`);
    assert.deepEqual(refusedPaths(pid, policy), []);
    const earlier = { ...policy, allow: policy.allow.slice(0, 1) };
    assert.deepEqual(refusedPaths(pid, earlier), [`${cwd}/cache.log.1`]);
  });

  it("leaves open the pid of a launcher in its own socket's name, and no other number", async () => {
    const bind = (name) => `push @s, IO::Socket::UNIX->new(Local => "${name}", Listen => 1)`;
    const names = ['admin.sock.$$.tmp', 'php8.2.sock', 'db.99999999'];
    const perl = `use IO::Socket; ${names.map(bind).join(';')}; fork and exit`;
    const { policy } = learn((await startHolder({ perl, parent: 'orphan' })).pid);
    assert.deepEqual(
      policy.allow.map((entry) => entry.path),
      ['admin.sock.#.tmp', 'db.99999999', 'php8.2.sock'],
    );
  });
});

describe('the parts of a name', () => {
  const { splitName, Threshold } = loadInternal('process/grouping/name-parts');
  const { filePieces, toPattern } = loadInternal('policy/path-patterns');
  const { matchesGlob } = loadInternal('policy/glob');
  const text = (characters, constraints) =>
    fc.string({ unit: fc.constantFrom(...characters), size: 'medium', ...constraints });

  it('make a pattern that matches the path that it came from', () => {
    forAll(2000, fc.tuple(text('0019afzQT_-./*?#\\é'), fc.boolean()), ([name, deleted]) => {
      const file = { kind: 'file', deleted, mode: { readable: true, writable: true } };
      const context = { pids: new Set([19]), cwd: '/', places: new Set() };
      const { path: pattern, numbered } = toPattern(filePieces(`/${name}`, file, context));
      assert.ok(matchesGlob(pattern, `/${name}`, numbered), pattern);
    });
  });

  it('show nearly every name from a random generator for what it is', () => {
    const alphabet = 'abcdefghijklmnopqrstuvwxyz0123456789_';
    const names = Array.from({ length: 1000 }, (_, seed) => {
      const bytes = [...createHash('sha256').update(`${seed}`).digest().subarray(0, 8)];
      return `app-${bytes.map((byte) => alphabet[byte % alphabet.length]).join('')}.log`;
    });
    const found = names.filter((name) =>
      splitName(name, Threshold.temporary).some(
        ({ kind, text }) => kind === 'random' && text.length === 8,
      ),
    );
    assert.ok(found.length > 970, `${found.length}`);
  });
});
