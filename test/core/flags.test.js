const assert = require('node:assert/strict');
const fs = require('node:fs');
const fdmode = require('fdmode');
const { fc, forAll } = require('../support/property');
const { failureOf, scratchDirectory, scratchFile, withOpen } = require('../support/scratch');
const { inChild } = require('../support/spawn');

const { getMode, isWritable, parseMode, constants: O } = fdmode;
const modeText = (file, flags) => withOpen(file, flags, (fd) => `${getMode(fd)}`);
const procFlags = (fd) =>
  parseInt(/flags:\s*(\d+)/.exec(fs.readFileSync(`/proc/self/fdinfo/${fd}`, 'utf8'))[1], 8);

describe('flag words', () => {
  for (const [flags, text] of [
    [parseMode('<'), 'rdonly'],
    [parseMode('+<'), 'rdwr'],
    [parseMode('>'), 'wronly'],
    [parseMode('+>'), 'rdwr'],
    [parseMode('>>'), 'wronly, append'],
    [parseMode('+>>'), 'rdwr, append'],
    [O.O_WRONLY | O.O_SYNC, 'wronly, sync'],
    [O.O_WRONLY | O.O_NONBLOCK, 'wronly, nonblock'],
    [O.O_WRONLY | O.O_SYNC | O.O_APPEND, 'wronly, append, sync'],
    [O.O_WRONLY | O.O_NONBLOCK | O.O_APPEND, 'wronly, append, nonblock'],
    [O.O_WRONLY | O.O_SYNC | O.O_NONBLOCK | O.O_APPEND, 'wronly, append, nonblock, sync'],
    [O.O_WRONLY | O.O_DSYNC, 'wronly, dsync'],
  ]) {
    it(`decodes 0o${flags.toString(8)} on /dev/null as ${text}`, () => {
      assert.equal(modeText('/dev/null', flags), text);
    });
  }

  it('tells a directory from a temporary file, whose flag holds its bit', () => {
    assert.equal(modeText(scratchDirectory(), O.O_DIRECTORY), 'rdonly, directory');
    assert.equal(modeText(scratchDirectory(), O.O_TMPFILE | O.O_RDWR), 'rdwr, tmpfile');
  });

  it('gives O_PATH no access', () => {
    withOpen(scratchFile('x'), O.O_PATH, (fd) => {
      const { access, path, fopen } = getMode(fd);
      assert.deepEqual(
        [access, path, fopen, fdmode.isReadable(fd), fdmode.isHandle(fd)],
        ['none', true, null, false, true],
      );
      assert.equal(
        failureOf(() => fs.readSync(fd, Buffer.alloc(1))),
        'EBADF',
      );
    });
  });

  it("goes by the descriptor, not the file's permissions or name", () => {
    const file = scratchFile('');
    fs.chmodSync(file, 0o666);
    assert.equal(withOpen(file, 'r', isWritable), false);
    withOpen(file, 'w', (fd) => {
      fs.chmodSync(file, 0);
      assert.equal(isWritable(fd), true);
      fs.unlinkSync(file);
      assert.deepEqual([isWritable(fd), fs.writeSync(fd, 'x')], [true, 1]);
    });
  });

  it('agrees with procfs and with a real read and write on random flags', () => {
    const file = scratchFile('');
    const extras = ['APPEND', 'NONBLOCK', 'SYNC', 'DSYNC', 'NOATIME', 'PATH', 'NOFOLLOW', 'NOCTTY'];
    forAll(300, fc.tuple(fc.nat(2), fc.subarray(extras)), ([access, names]) => {
      fs.writeFileSync(file, 'data');
      withOpen(
        file,
        names.reduce((flags, name) => flags | O[`O_${name}`], access),
        (fd) => {
          const mode = getMode(fd);
          // procfs shows the host's bits, which under an emulator differ for these three.
          const shared = ~(O.O_CLOEXEC | O.O_NOFOLLOW | 0o500000);
          assert.equal(mode.raw & shared, procFlags(fd) & shared);
          const asked = (name) => names.includes(name) && !names.includes('PATH');
          assert.deepEqual(
            [mode.append, mode.nonblock, mode.sync, mode.dsync, mode.noatime],
            [
              asked('APPEND'),
              asked('NONBLOCK'),
              asked('SYNC'),
              asked('SYNC') || asked('DSYNC'),
              asked('NOATIME'),
            ],
          );
          assert.equal(mode.readable, !failureOf(() => fs.readSync(fd, Buffer.alloc(1))));
          assert.equal(mode.writable, !failureOf(() => fs.writeSync(fd, 'x')));
          if (mode.writable) assert.equal(fs.statSync(file).size, mode.append ? 5 : 4);
        },
      );
    });
  });

  it('sees O_DIRECT, whose value differs between machines', function () {
    const file = scratchFile('');
    if (failureOf(() => withOpen(file, fs.constants.O_DIRECT, () => {}))) this.skip();
    assert.equal(modeText(file, fs.constants.O_DIRECT), 'rdonly, direct');
  });
});

describe('controls', () => {
  it('return the earlier value and keep the other flags', () => {
    const file = scratchFile('abc');
    withOpen(file, O.O_WRONLY | O.O_SYNC, (fd) => {
      const before = procFlags(fd);
      assert.deepEqual(
        [fdmode.setAppend(fd, true), fdmode.setNonblocking(fd), fdmode.setCloexec(fd, false)],
        [false, false, true],
      );
      assert.equal(procFlags(fd), (before | O.O_APPEND | O.O_NONBLOCK) & ~O.O_CLOEXEC);
      fs.writeSync(fd, 'd');
      assert.deepEqual(
        [fdmode.setAppend(fd, false), fdmode.setNonblocking(fd, false), fdmode.setCloexec(fd)],
        [true, true, false],
      );
      assert.equal(procFlags(fd), before);
    });
    assert.equal(fs.readFileSync(file, 'utf8'), 'abcd');
  });

  it('see a change that another process made', () => {
    const modes = inChild(({ fdmode }) => {
      const { read } = fdmode.pipe();
      const before = `${fdmode.getMode(read)}`;
      const script = 'open F, "<&=3"; fcntl F, F_SETFL, O_NONBLOCK';
      require('node:child_process').execFileSync('perl', ['-MFcntl', '-e', script], {
        stdio: [0, 1, 2, read],
      });
      return [before, `${fdmode.getMode(read)}`];
    });
    assert.deepEqual(modes, ['rdonly', 'rdonly, nonblock']);
  });

  it('duplicate onto a chosen number, even its own', () => {
    withOpen(scratchFile('abc'), 'r', (fd) => {
      assert.equal(fdmode.dup(fd, { to: 700 }), 700);
      assert.ok(procFlags(700) & O.O_CLOEXEC);
      assert.equal(fdmode.dup(700, { to: 700, cloexec: false }), 700);
      assert.equal(procFlags(700) & O.O_CLOEXEC, 0);
      assert.equal(fs.readFileSync(700, 'utf8'), 'abc');
      fs.closeSync(700);
    });
  });

  it('make a real pipe, close-on-exec unless asked', () => {
    for (const [options, flags] of [
      [undefined, O.O_CLOEXEC],
      [{ nonblock: true, cloexec: false }, O.O_NONBLOCK],
    ]) {
      const { read, write } = fdmode.pipe(options);
      assert.deepEqual([procFlags(read), procFlags(write)], [flags, flags | O.O_WRONLY]);
      fs.writeSync(write, 'through');
      fs.closeSync(write);
      assert.equal(fs.readFileSync(read, 'utf8'), 'through');
      fs.closeSync(read);
    }
  });
});
