// test/portable has the rest.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { lock, tryLock, unlock } = require('fdmode');
const { scratchFile, withOpen } = require('../support/scratch');
const { inChild, run, start, startFunction } = require('../support/spawn');

const flockCan = (file, how) => run(['flock', '--nonblock', how, file, 'true']).status === 0;

describe('locks and flock(1)', () => {
  it('are seen by it', () => {
    const file = scratchFile('');
    const can = () => [flockCan(file, '--shared'), flockCan(file, '--exclusive')];
    withOpen(file, 'a', (fd) => {
      assert.deepEqual([tryLock(fd), ...can()], [true, false, false]);
      assert.deepEqual([tryLock(fd, { shared: true }), ...can()], [true, true, false]);
      unlock(fd);
      assert.deepEqual(can(), [true, true]);
    });
  });

  it('wait for it', async () => {
    const file = scratchFile('');
    const holder = start(['flock', '--no-fork', file, 'sh', '-c', 'echo; read line']);
    await once(holder.stdout, 'data');
    const handle = await fs.promises.open(file);
    assert.equal(tryLock(handle, { shared: true }), false);
    await Promise.all([lock(handle), holder.stdin.end()]);
    assert.equal(flockCan(file, '--shared'), false);
    await handle.close();
  });

  it('live on in a child that was given the descriptor, and in no other', async () => {
    for (const given of [true, false]) {
      const file = scratchFile('');
      const child = withOpen(file, 'r', (fd) => {
        tryLock(fd);
        return start(['sh', '-c', 'echo; read line'], { stdio: ['pipe', 'pipe', given ? fd : 2] });
      });
      await once(child.stdout, 'data');
      assert.equal(flockCan(file, '--exclusive'), !given);
    }
  });

  it('keep a waiting process alive, but let it exit on request', async () => {
    const file = scratchFile('');
    const fd = fs.openSync(file);
    tryLock(fd);
    const { child } = await startFunction(
      ({ fs, fdmode }, file) => {
        process.on('SIGTERM', () => process.exit(7));
        setTimeout(() => console.log(`${process.pid}`), 100).unref();
        return fdmode.lock(fs.openSync(file));
      },
      { data: file },
    );
    child.kill('SIGTERM');
    assert.deepEqual(await once(child, 'exit'), [7, null]);
    fs.closeSync(fd);
  });
});

describe('a lock', () => {
  it('keeps a Handle or a FileHandle from being collected, until it is released', () => {
    const found = inChild(
      async ({ fs, fdmode, handle: { Handle } }) => {
        const collect = async (done) => {
          while (!done()) await new Promise((resolve) => setTimeout(resolve, 1, global.gc()));
        };
        await fdmode.lock(Handle.open('a', 'a'));
        await fdmode.lock(await fs.promises.open('b', 'a'));
        const released = ((handle) => {
          fdmode.tryLock(handle);
          fdmode.unlock(handle);
          return handle.fd;
        })(Handle.open('c', 'a'));
        await collect(() => !fdmode.isHandle(released));
        return ['a', 'b'].map((name) => fdmode.tryLock(fs.openSync(name)));
      },
      { flags: ['--expose-gc'] },
    );
    assert.deepEqual(found, [false, false]);
  });

  it('is released by unlock though the flush fails', () => {
    const file = scratchFile('');
    const found = inChild(
      ({ fs, fdmode, handle: { Handle }, failureOf }, file) => {
        const handle = Handle.open(file, 'a');
        fdmode.tryLock(handle);
        handle.print('x'.repeat(2000));
        const found = [failureOf(() => fdmode.unlock(handle)), fdmode.tryLock(fs.openSync(file))];
        failureOf(() => handle.close());
        return found;
      },
      { data: file, under: ['prlimit', '--fsize=1000'] },
    );
    assert.deepEqual(found, ['EFBIG', true]);
  });

  it("does not meet fcntl's, which closing any descriptor of the file drops", () => {
    const file = scratchFile('');
    const { ino } = fs.statSync(file);
    // F_SETLK with F_WRLCK on the whole file, which outlives exec.
    const perl = `$^F = 99; open F, '+<', shift or die; $l = pack 'ssx4qqix4', 1; fcntl F, 6, $l or die; exec @ARGV`;
    const found = inChild(
      ({ fs, fdmode }, { file, ino }) => {
        const held = () =>
          new RegExp(`POSIX .*:${ino} `).test(fs.readFileSync('/proc/self/fdinfo/3', 'utf8'));
        const fd = fs.openSync(file);
        const before = [held(), fdmode.tryLock(fd), held()];
        fs.closeSync(fdmode.dup(fd));
        return [...before, held()];
      },
      { data: { file, ino }, under: ['perl', '-e', perl, file] },
    );
    assert.deepEqual(found, [true, true, true, false]);
  });
});
