const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { Worker } = require('node:worker_threads');
const { isHandle } = require('fdmode');
const { assertNoLeaks } = require('fdmode/audit');
const { Handle, withOutput } = require('fdmode/handle');
const { injecting } = require('../../support/faults');
const { scratchFile, withOpen } = require('../../support/scratch');
const { skipUnlessAllowed } = require('../../support/namespace');
const { compile, inChild, runFunction } = require('../../support/spawn');

const atomic = { atomic: true };
const read = (file) => fs.readFileSync(file, 'utf8');
const siblings = (file) => fs.readdirSync(path.dirname(file));
const writeNew = (out) => out.print('new');

describe('withOutput with atomic', () => {
  it('shows the old file until fn has finished, and leaves only the new one', async () => {
    const file = scratchFile('old');
    const write = async (out) => (out.printflush('new'), await null, read(file));
    await assertNoLeaks(async () => assert.equal(await withOutput(file, write, atomic), 'old'));
    assert.deepEqual([read(file), siblings(file)], ['new', ['file']]);
  });

  it('keeps permissions and owner, and gives a new file those asked for', () => {
    const [file, fresh] = [scratchFile('old'), scratchFile(undefined, 'é'.repeat(127))];
    if (process.getuid() === 0) fs.chownSync(file, 1234, 5678);
    fs.chmodSync(file, 0o4767);
    const describe = ({ mode, uid, gid }) => [mode, uid, gid];
    const before = describe(fs.statSync(file));
    for (const name of [file, fresh])
      withOutput(name, writeNew, { atomic: true, permissions: 0o600 });
    assert.deepEqual(
      [describe(fs.statSync(file)), fs.statSync(fresh).mode & 0o777],
      [before, 0o600],
    );
  });

  it('gives no permission that was not asked for, or that a file made meanwhile lacks', () => {
    for (const [permissions, made] of [
      [0o644, 0o600],
      [0o600, 0o666],
    ]) {
      const file = scratchFile();
      const write = (out) => (
        fs.writeFileSync(file, 'old'),
        fs.chmodSync(file, made),
        writeNew(out)
      );
      withOutput(file, write, { atomic: true, permissions });
      assert.deepEqual([read(file), fs.statSync(file).mode & 0o777], ['new', 0o600]);
    }
  });

  it('refuses a deleted file, and not one whose name only says so', () => {
    const file = scratchFile('old');
    withOpen(file, 'r+', (fd) => {
      fs.unlinkSync(file);
      assert.throws(() => withOutput(`/dev/fd/${fd}`, writeNew, atomic), /no name to replace/);
      assert.deepEqual([read(fd), siblings(file)], ['old', []]);
    });
    for (const text of ['made', 'replaced']) {
      withOutput(`${file} (deleted)`, (out) => out.print(text), atomic);
      assert.equal(read(`${file} (deleted)`), text);
    }
  });

  it('follows symbolic links, even to what is not there yet', () => {
    for (const file of [scratchFile('old'), scratchFile()]) {
      const link = scratchFile();
      fs.symlinkSync(path.dirname(file), `${link}.directory`);
      fs.symlinkSync(`file.directory/../${path.basename(path.dirname(file))}/file`, `${link}.next`);
      fs.symlinkSync('file.next', link);
      withOutput(link, writeNew, atomic);
      assert.deepEqual([read(file), fs.readlinkSync(link)], ['new', 'file.next']);
    }
  });

  it('leaves the old content to other hard links and to readers', () => {
    const file = scratchFile('old');
    fs.linkSync(file, `${file}.link`);
    const readers = withOpen(file, 'r', (fd) => (withOutput(file, writeNew, atomic), read(fd)));
    assert.deepEqual([read(file), read(`${file}.link`), readers], ['new', 'old', 'old']);
  });

  it('shows only whole files while workers save one at once, with no lock', async () => {
    const file = scratchFile('a'.repeat(100_000));
    const source = (letter) => `for (let turn = 0; turn < 20; turn++)
      require(${JSON.stringify(require.resolve('fdmode/handle'))}).withOutput(${JSON.stringify(file)},
        (out) => out.print('${letter}'.repeat(100_000)), { atomic: true })`;
    let running = true;
    const exits = [...'abc'].map((letter) =>
      once(new Worker(source(letter), { eval: true }), 'exit'),
    );
    const all = Promise.all(exits).finally(() => (running = false));
    while (running) {
      const content = await fs.promises.readFile(file, 'utf8');
      assert.ok(content === content[0].repeat(100_000));
    }
    assert.deepEqual([await all, siblings(file)], [[[0], [0], [0]], ['file']]);
  });

  it('leaves nothing behind when fn throws, rejects or exits', async () => {
    const file = scratchFile('old');
    const fail = (out) => (out.printflush('new'), assert.fail('from fn'));
    await assertNoLeaks(async () => {
      assert.throws(() => withOutput(file, fail, atomic), /from fn/);
      await assert.rejects(
        withOutput(`${file}.new`, async (out) => fail(out), atomic),
        /from fn/,
      );
    });
    runFunction(
      ({ handle }, file) => handle.withOutput(file, () => process.exit(), { atomic: true }),
      { data: file },
    );
    assert.deepEqual([read(file), siblings(file)], ['old', ['file']]);
  });

  it('is complete though fn closes the handle, or leaves a borrower open', () => {
    const file = scratchFile('old');
    withOutput(file, (out) => (writeNew(out), out.close()), atomic);
    assert.equal(read(file), 'new');
    withOutput(file, (out) => (Handle.fdopen(out).print('lent'), out.close()), atomic);
    assert.equal(read(file), 'lent');
  });

  it('never replaces a device, and refuses what it cannot do', () => {
    const link = scratchFile();
    fs.symlinkSync('/dev/null', link);
    const isDevice = (out) => out.stat().kind === 'char-device' || assert.fail('a copy');
    assert.equal(withOutput(link, isDevice, atomic), true);
    const file = scratchFile('old');
    assert.throws(() => withOutput(path.dirname(file), writeNew, atomic), { code: 'EISDIR' });
    assert.throws(
      () => withOutput(file, writeNew, { atomic: true, append: true }),
      /cannot append/,
    );
    withOpen(file, 'r+', (fd) =>
      assert.throws(() => withOutput(fd, writeNew, atomic), /needs a path/),
    );
  });

  const NEW = 'x'.repeat(70_000).repeat(3);
  function replace({ handle, failureOf }, file) {
    // It swallows failures, which must not make a short file pass for a whole one.
    const write = (out) => [1, 2, 3].map(() => failureOf(() => out.print('x'.repeat(70_000))));
    return failureOf(() => handle.withOutput(file, write, { atomic: true }));
  }

  /** One that takes every step to copy. */
  function oldFile() {
    const file = scratchFile('old');
    if (process.getuid() === 0) fs.chownSync(file, 1234, 5678);
    execFileSync('setfacl', ['-m', 'u:2002:r', file]);
    return file;
  }

  /** Each call that `replace` makes after writing, as strace would pick it out. */
  function steps() {
    const log = scratchFile();
    inChild(replace, { data: oldFile(), under: ['strace', '-qq', '-y', '-o', log] });
    const counts = {};
    const calls = [...read(log).matchAll(/^(\w+)\(.*/gm)].map(([line, name]) => {
      counts[name] = (counts[name] ?? 0) + 1;
      return { line, name, when: counts[name] };
    });
    const first = calls.findIndex(({ line }) => line.includes('O_TMPFILE'));
    const last = calls.findLastIndex(({ name }) => name === 'fsync');
    return calls
      .slice(first, last + 1)
      .filter(({ name }) => /^(fch|fsetxattr|fsync|linkat|rename)/.test(name));
  }

  it('syncs, then renames, and leaves one whole file when killed or failed at each step', function () {
    this.timeout(240_000);
    const all = steps();
    assert.match(
      all.map(({ name }) => name).join(),
      /^(fchown,)?fsetxattr,(fchown,)?fsync,linkat,rename\w*,fsync$/,
    );
    for (const { name, when } of all) {
      const renamed = name === 'fsync' && when === all.at(-1).when;
      const [killed, failed] = [oldFile(), oldFile()];
      const under = (fault) =>
        injecting([`${name}:${fault}:when=${when}`]).filter((word) => word !== '-f');
      assert.equal(
        runFunction(replace, { data: killed, under: under('signal=KILL') }).signal,
        'SIGKILL',
      );
      assert.equal(read(killed), renamed ? NEW : 'old', name);
      // Only between the link and the rename does the new file have a temporary name.
      assert.equal(siblings(killed).length, name.startsWith('rename') ? 2 : 1, name);
      // A file that cannot be linked is copied.
      const copied = name === 'linkat';
      const failure = inChild(replace, { data: failed, under: under('error=ENOSPC') });
      assert.equal(failure, copied ? undefined : 'ENOSPC');
      assert.equal(read(failed), renamed || copied ? NEW : 'old', name);
      assert.deepEqual(siblings(failed), ['file']);
    }
  });

  for (const signal of ['SIGINT', 'SIGTERM', 'SIGKILL']) {
    it(`leaves only the old file at ${signal} while it writes`, () => {
      const file = scratchFile('old');
      function die({ handle }, { file, signal }) {
        const write = (out) => {
          out.printflush('new');
          process.kill(process.pid, signal);
          return new Promise((resolve) => setTimeout(resolve, 60_000));
        };
        return handle.withOutput(file, write, { atomic: true });
      }
      const ended = runFunction(die, { data: { file, signal } });
      assert.deepEqual([ended.signal, read(file), siblings(file)], [signal, 'old', ['file']]);
    });
  }

  it('leaves only the old file, and no descriptor, when its worker is terminated', async () => {
    const file = scratchFile('old');
    const worker = new Worker(
      `require(${JSON.stringify(require.resolve('fdmode/handle'))}).withOutput(${JSON.stringify(file)}, (out) => {
        out.printflush('new');
        require('node:worker_threads').parentPort.postMessage(out.fd);
        for (;;);
      }, { atomic: true })`,
      { eval: true },
    );
    const [fd] = await once(worker, 'message');
    await worker.terminate();
    assert.deepEqual([read(file), siblings(file), isHandle(fd)], ['old', ['file'], false]);
  });

  it('uses a private file with a name where there are no nameless ones', () => {
    const file = scratchFile('old');
    function save({ fs, handle, failureOf }, { file, directory }) {
      const modes = () =>
        fs.readdirSync(directory).map((name) => fs.statSync(`${directory}/${name}`).mode & 0o777);
      const during = handle.withOutput(file, (out) => (out.print('new'), modes()), {
        atomic: true,
      });
      return [
        during,
        failureOf(() => handle.withOutput(file, (out) => out.missing(), { atomic: true })),
      ];
    }
    const directory = path.dirname(file);
    fs.chmodSync(file, 0o644);
    const env = {
      LD_PRELOAD: [process.env.LD_PRELOAD, compile('no-tmpfile', '-shared', '-fPIC')].join(' '),
    };
    const found = inChild(save, { data: { file, directory }, env });
    assert.deepEqual(found, [[0o600, 0o644], 'TypeError']);
    assert.deepEqual(
      [read(file), siblings(file), fs.statSync(file).mode & 0o777],
      ['new', ['file'], 0o644],
    );
  });

  it('keeps the old file when a real disk fills', function () {
    const under = [
      'unshare',
      '-Urm',
      'sh',
      '-c',
      'mount -t tmpfs -o size=100k none "$PWD" && cd "$PWD" && exec "$@"',
      'sh',
    ];
    skipUnlessAllowed(this, under);
    const found = inChild(
      `(scope) => { scope.fs.writeFileSync('f', 'old');
        return [(${replace})(scope, 'f'), scope.fs.readFileSync('f', 'utf8'), scope.fs.readdirSync('.')]; }`,
      { under },
    );
    assert.deepEqual(found, ['ENOSPC', 'old', ['f']]);
  });
});
