const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { assertNoLeaks } = require('fdmode/audit');
const { Handle, withOutput } = require('fdmode/handle');
const { injecting } = require('../../support/faults');
const { scratchFile, withOpen } = require('../../support/scratch');
const { can, inChild, runFunction } = require('../../support/spawn');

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

  /** Each call that `replace` makes after writing, as strace would pick it out. */
  function steps() {
    const log = scratchFile();
    inChild(replace, { data: scratchFile('old'), under: ['strace', '-qq', '-y', '-o', log] });
    const counts = {};
    const calls = [...read(log).matchAll(/^(\w+)\(.*/gm)].map(([line, name]) => {
      counts[name] = (counts[name] ?? 0) + 1;
      return { line, name, when: counts[name] };
    });
    const first = calls.findIndex(({ line }) => line.includes('.tmp'));
    const last = calls.findLastIndex(({ name }) => name === 'fsync');
    return calls
      .slice(first, last + 1)
      .filter(({ name }) => /^(fch|fsync|close|rename)/.test(name));
  }

  it('syncs, then renames, and leaves one whole file when killed or failed at each step', function () {
    this.timeout(240_000);
    const all = steps();
    assert.match(
      all.map(({ name }) => name).join(),
      /^fchown.*fchmod,fsync,close,rename\w*,fsync$/,
    );
    // The C library closes files of its own now and then, so a close cannot be picked by number.
    for (const { name, when } of all.filter((step) => step.name !== 'close')) {
      const renamed = name === 'fsync' && when === all.at(-1).when;
      const [killed, failed] = [scratchFile('old'), scratchFile('old')];
      const under = (fault) =>
        injecting([`${name}:${fault}:when=${when}`]).filter((word) => word !== '-f');
      assert.equal(
        runFunction(replace, { data: killed, under: under('signal=KILL') }).signal,
        'SIGKILL',
      );
      assert.equal(inChild(replace, { data: failed, under: under('error=ENOSPC') }), 'ENOSPC');
      assert.deepEqual([read(killed), read(failed)], Array(2).fill(renamed ? NEW : 'old'), name);
      assert.deepEqual(siblings(failed), ['file']);
    }
  });

  it('leaves the old file when killed while it writes', () => {
    const file = scratchFile('old');
    const die = ({ handle }, file) =>
      handle.withOutput(
        file,
        (out) => (out.printflush('new'), process.kill(process.pid, 'SIGKILL')),
        { atomic: true },
      );
    assert.deepEqual([runFunction(die, { data: file }).signal, read(file)], ['SIGKILL', 'old']);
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
    if (!can({ under })) this.skip();
    const found = inChild(
      `(scope) => { scope.fs.writeFileSync('f', 'old');
        return [(${replace})(scope, 'f'), scope.fs.readFileSync('f', 'utf8'), scope.fs.readdirSync('.')]; }`,
      { under },
    );
    assert.deepEqual(found, ['ENOSPC', 'old', ['f']]);
  });
});
