// Where an atomic save cannot work, and where it only seems so.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { withOutput } = require('fdmode/handle');
const { injecting } = require('../../support/faults');
const { needsNamespaces, unshare } = require('../../support/namespace');
const { scratchDirectory, scratchFile } = require('../../support/scratch');
const { skipUnlessRoot } = require('../../support/skip');
const { inChild, start, WITHOUT_RINGS } = require('../../support/spawn');

const atomic = { atomic: true };
const read = (file) => fs.readFileSync(file, 'utf8');
const writeNew = (out) => out.print('new');

/** Saves `file` in a child, after `setUp` there. */
const trySave = (file, { setUp = '', ...options }) =>
  inChild(
    ({ fs, handle }, { file, setUp }) => {
      let ran = false;
      new Function('fs', setUp)(fs);
      try {
        handle.withOutput(file, (out) => ((ran = true), out.print('new')), { atomic: true });
        return { content: fs.readFileSync(file, 'utf8') };
      } catch ({ message }) {
        return { ran, message, content: fs.readFileSync(file, 'utf8') };
      } finally {
        if (process.getuid() === 0) process.seteuid(0);
      }
    },
    { data: { file, setUp }, env: WITHOUT_RINGS, ...options },
  );

function assertRefused({ message, ...rest }, pattern, ran = false) {
  assert.match(message, pattern);
  assert.deepEqual(rest, { ran, content: 'old' });
}

describe('an atomic save by another user', () => {
  before(function () {
    skipUnlessRoot(this, 'only root can become other users');
  });

  it('is refused where a plain write is, also after seteuid', () => {
    const file = scratchFile('old');
    fs.chmodSync(file, 0o444);
    for (const options of [{ setUp: 'process.seteuid(2001)' }, { user: 2001 }])
      assertRefused(trySave(file, options), /^EACCES: permission denied, open '.*file'$/);
  });

  it("says that a sticky directory protects another's file, and saves one's own", () => {
    const file = scratchFile('old');
    fs.chmodSync(file, 0o666);
    fs.chmodSync(path.dirname(file), 0o1777);
    assertRefused(trySave(file, { user: 2001 }), /^EPERM.*sticky.*user 0.*without atomic/);
    fs.chownSync(file, 2001, 2001);
    assert.deepEqual(trySave(file, { user: 2001 }), { content: 'new' });
  });

  it("is refused over another's file in a sticky directory if fs.protected_regular says so", function () {
    needsNamespaces.call(this);
    // A file mounted over the setting, which only this child sees.
    const showing = (level) => {
      const mount = 'mount --bind "$0" /proc/sys/fs/protected_regular && exec "$@"';
      return [...unshare, '-m', 'sh', '-c', mount, scratchFile(`${level}\n`)];
    };
    for (const [level, mode, directoryOwner, isRefused] of [
      [1, 0o1777, 0, true],
      [2, 0o1770, 0, true],
      [1, 0o1770, 0, false],
      [0, 0o1777, 0, false],
      [2, 0o777, 0, false],
      [2, 0o1777, 2001, false],
    ]) {
      const file = scratchFile('old');
      fs.chownSync(file, 2001, 2001);
      fs.chmodSync(file, 0o666);
      fs.chownSync(path.dirname(file), directoryOwner, 0);
      fs.chmodSync(path.dirname(file), mode);
      const outcome = inChild(
        ({ handle, failureOf }, file) =>
          failureOf(() => handle.withOutput(file, (out) => out.print('new'), { atomic: true })),
        { data: file, under: showing(level) },
      );
      assert.deepEqual([outcome, read(file)], isRefused ? ['EACCES', 'old'] : [undefined, 'new']);
    }
  });

  it('says that it needs to write in the directory, but need not read it', () => {
    const file = scratchFile('old');
    fs.chownSync(file, 2001, 2001);
    fs.chmodSync(path.dirname(file), 0o755);
    assertRefused(
      trySave(file, { user: 2001 }),
      /^EACCES.*file': atomic must create a file in its/,
    );
    fs.chmodSync(path.dirname(file), 0o733);
    assert.deepEqual(trySave(file, { user: 2001 }), { content: 'new' });
  });

  it('works beneath a parent that cannot be searched, also through a link', () => {
    const cwd = `${scratchDirectory()}/private/open`;
    fs.mkdirSync(cwd, { recursive: true });
    fs.chmodSync(cwd, 0o777);
    fs.chmodSync(path.dirname(cwd), 0o700);
    fs.symlinkSync('file', `${cwd}/link`);
    for (const name of ['file', 'link'])
      assert.deepEqual(trySave(name, { cwd, user: 2001 }), { content: 'new' });
    assert.deepEqual(fs.readdirSync(cwd), ['file', 'link']);
  });

  it('does not follow a chdir from there to another file of that name', () => {
    const [cwd, elsewhere] = [`${scratchDirectory()}/open`, scratchDirectory()];
    fs.mkdirSync(cwd);
    fs.chownSync(cwd, 2001, 2001);
    fs.chmodSync(path.dirname(cwd), 0o700);
    const failure = inChild(
      ({ handle, failureOf }, elsewhere) =>
        failureOf(() =>
          handle.withOutput('file', () => process.chdir(elsewhere), { atomic: true }),
        ),
      { cwd, user: 2001, data: elsewhere },
    );
    assert.deepEqual([failure, fs.readdirSync(cwd), fs.readdirSync(elsewhere)], ['ENOENT', [], []]);
  });
});

describe('an atomic save among mounts', () => {
  before(needsNamespaces);
  const after = (script) => [...unshare, '-m', 'sh', '-ec', `${script}; exec "$@"`, 'sh'];

  it('says that a mounted file cannot be replaced, before fn runs', () => {
    const under = after('printf old >source; touch file; mount --bind source file');
    assertRefused(trySave('file', { under }), /^EBUSY.*'file': it is a mount point.*Mount its dir/);
  });

  it('says so afterwards without /proc, where another file is saved by copying', () => {
    const under = after(
      'printf old >source; touch file; mount --bind source file; mount -t tmpfs none /proc',
    );
    assertRefused(trySave('file', { under }), /^EBUSY.*it is a mount point/, true);
    assert.deepEqual(trySave('source', { under }), { content: 'new' });
  });

  it('works through a link to another file system, and on the lower file of an overlay', () => {
    const under = after(`mkdir m; mount -t tmpfs none m; mkdir m/lower m/upper m/work merged
      printf old | tee m/file >m/lower/file; ln -s m/file link
      mount -t overlay -o lowerdir=m/lower,upperdir=m/upper,workdir=m/work none merged`);
    for (const name of ['link', 'merged/file'])
      assert.deepEqual(trySave(name, { under }), { content: 'new' });
  });

  it('names a read-only file system', () => {
    const under = after(
      'mkdir m; mount -t tmpfs none m; printf old >m/file; mount -o remount,bind,ro m',
    );
    assertRefused(trySave('m/file', { under }), /^EROFS.*'m\/file'/);
  });
});

describe('an atomic save', () => {
  it('replaces a program that is running', async () => {
    const program = scratchFile();
    fs.copyFileSync('/bin/sh', program);
    await once(start([program, '-c', 'echo; read line']).stdout, 'data');
    // Makes it open the file to ask, as it does after seteuid.
    const under = injecting(['access,faccessat:error=EACCES'], program);
    assert.deepEqual(trySave(program, { under }), { content: 'new' });
  });

  it('stays in its directory through a chdir', () => {
    const [cwd, elsewhere] = [scratchDirectory(), scratchDirectory()];
    inChild(
      ({ handle }, elsewhere) =>
        handle.withOutput('file', () => process.chdir(elsewhere), { atomic: true }),
      { cwd, data: elsewhere },
    );
    assert.deepEqual([fs.readdirSync(cwd), fs.readdirSync(elsewhere)], [['file'], []]);
  });

  it("names the caller's path when its directory is missing, or goes", () => {
    const file = scratchFile('old');
    const missing = `${file}.d/file`;
    assert.throws(() => withOutput(missing, assert.fail, atomic), {
      code: 'ENOENT',
      path: missing,
    });
    const remove = () => fs.rmSync(path.dirname(file), { recursive: true });
    assert.throws(() => withOutput(file, remove, atomic), { code: 'ENOENT', path: file });
  });

  it('says that the file has been replaced if only the sync of its directory fails', () => {
    const file = scratchFile('old');
    const under = injecting(['fsync:error=EIO'], path.dirname(file));
    const { message, content } = trySave(file, { under });
    assert.match(message, /^EIO.*it has been replaced/);
    assert.equal(content, 'new');
  });

  it('reports the failed rename, though the temporary file cannot be removed either', () => {
    const under = injecting([
      '?rename,?renameat,renameat2:error=EXDEV',
      '?unlink,unlinkat:error=EIO',
    ]);
    assertRefused(
      trySave(scratchFile('old'), { under }),
      /^EXDEV.*the old file is unchanged/,
      true,
    );
  });

  it('saves, or leaves the old file alone, however few descriptors are free', () => {
    const found = inChild(
      ({ fs, handle, exhaust, failureOf }) =>
        [0, 1].map((free) => {
          fs.writeFileSync('file', 'old');
          const spare = free ? fs.openSync('file') : undefined;
          const release = exhaust();
          if (free) fs.closeSync(spare);
          const failure = failureOf(() =>
            handle.withOutput('file', (out) => out.print('new'), { atomic: true }),
          );
          release();
          return [failure ?? 'saved', fs.readFileSync('file', 'utf8'), ...fs.readdirSync('.')];
        }),
      { limit: 64 },
    );
    assert.deepEqual(found, [
      ['EMFILE', 'old', 'file'],
      ['saved', 'new', 'file'],
    ]);
  });

  it('takes a name of 255 bytes that are not UTF-8', () => {
    const name = Buffer.concat([Buffer.from(`${scratchDirectory()}/`), Buffer.alloc(255, 0xe9)]);
    fs.writeFileSync(name, 'old', { mode: 0o640 });
    withOutput(name, writeNew, atomic);
    assert.deepEqual([read(name), fs.statSync(name).mode & 0o777], ['new', 0o640]);
  });
});
