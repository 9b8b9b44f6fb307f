// What macOS and Windows do otherwise, by their sources. A child on Linux stands in for each, with
// the one call changed. This shows fdmode's answer to that behaviour, and nothing of the systems.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { scratchDirectory } = require('../support/scratch');
const { inChild } = require('../support/spawn');

describe('a stand-in for macOS', () => {
  it("loses a shared lock at a refused upgrade, which xnu's lf_setlock would keep", () => {
    const found = inChild(({ fdmode, fs }) => {
      const { binding, Locking } = fdmode[Symbol.for('fdmode.core')];
      const { lock } = binding;
      binding.lock = (fd, locking) => {
        const result = lock(fd, locking);
        if (result < 0) lock(fd, Locking.shared);
        return result;
      };
      const both = [fs.openSync('file', 'a+'), fs.openSync('file', 'a+')];
      return [true, false].flatMap((shared) => both.map((fd) => fdmode.tryLock(fd, { shared })));
    });
    assert.deepEqual(found, [true, true, false, true]);
  });

  it("reads to the end of a FIFO, which after xnu's fifo_read no poll shows", () => {
    const cwd = scratchDirectory();
    execFileSync('mkfifo', [`${cwd}/fifo`]);
    const found = inChild(
      async ({ fdmode, fs, handle: { Handle, readLines } }) => {
        const { binding, Readiness } = fdmode[Symbol.for('fdmode.core')];
        const writer = fs.openSync('fifo', 'r+');
        const reader = fs.openSync('fifo', 'r');
        const { poll } = binding;
        binding.poll = (...args) => poll(...args) & Readiness.ready;
        Object.defineProperty(process, 'platform', { value: 'darwin' });
        // While it has a writer, waiting must not block the thread.
        setImmediate(() => setImmediate(() => (fs.writeSync(writer, 'a\n'), fs.closeSync(writer))));
        const lines = [];
        for (const source of [reader, reader, Handle.fdopen(reader)])
          for await (const line of readLines(source)) lines.push(line);
        return [lines, fdmode.isNonblocking(reader)];
      },
      { cwd },
    );
    assert.deepEqual(found, [['a'], false]);
  });

  it('refuses to save a file whose ACL denies delete, before fn runs', () => {
    const [message, files] = inChild(({ fdmode, fs, handle, require }) => {
      const { binding } = fdmode[Symbol.for('fdmode.core')];
      binding.mayDelete = () => -require('node:os').constants.errno.EACCES;
      fs.writeFileSync('file', 'old');
      try {
        handle.withOutput('file', () => fs.writeFileSync('ran', ''), { atomic: true });
      } catch ({ message }) {
        return [message, fs.readdirSync('.')];
      }
    });
    assert.match(message, /^EACCES.*'file'.*forbids deleting it\. Save it without atomic/);
    assert.deepEqual(files, ['file']);
  });
});

describe('a stand-in for Windows', () => {
  it('knows a file though stat and fstat give different devices, as in libuv 1.49', () => {
    const found = inChild(async ({ fdmode, fs, handle: { withInput, withOutput }, failureOf }) => {
      const { statSync } = fs;
      fs.statSync = (path, options) => {
        const stat = statSync(path, options);
        return stat && Object.assign(stat, { dev: options?.bigint ? 0n : 0 });
      };
      Object.defineProperty(process, 'platform', { value: 'win32' });
      fs.writeFileSync('file', 'text');
      return [
        await fdmode.withLock('file', () => 'locked'),
        withInput('file', () => failureOf(() => withOutput('file', () => {}))),
      ];
    });
    assert.deepEqual(found, ['locked', 'ERR_FDMODE_INVALID_ARG_VALUE']);
  });

  it('waits for a deleted lock file to go, and not for one that it may not open', () => {
    const found = inChild(async ({ fdmode, fs }) => {
      let looksLeft = 5;
      const refusal = () => Object.assign(new Error('not permitted'), { code: 'EPERM' });
      const { openSync, statSync } = fs;
      fs.openSync = (path, ...rest) => {
        if (path === 'denied' || (path === 'deleted' && looksLeft > 0)) throw refusal();
        return openSync(path, ...rest);
      };
      fs.statSync = (path, ...rest) => {
        if (path === 'deleted' && looksLeft-- > 0) throw refusal();
        return statSync(path, ...rest);
      };
      Object.defineProperty(process, 'platform', { value: 'win32' });
      const lock = (path) => fdmode.withLock(path, () => 'locked').catch(({ code }) => code);
      return [await lock('deleted'), await lock('denied')];
    });
    assert.deepEqual(found, ['locked', 'EPERM']);
  });
});
