// test/portable/saving.test.js has the rest.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { Worker } = require('node:worker_threads');
const { dup, isHandle, lock, tryLock, withLock } = require('fdmode');
const { assertNoLeaks } = require('fdmode/audit');
const { readLines, withOutput } = require('fdmode/handle');
const { needsNamespaces, unshare } = require('../support/namespace');
const { scratchDirectory, scratchFile, withOpen } = require('../support/scratch');
const { skipUnlessRoot } = require('../support/skip');
const { inChild, NODE, root, run, start, startFunction } = require('../support/spawn');

const read = (file) => fs.readFileSync(file, 'utf8');
const save = (file, text) => withOutput(file, (out) => out.print(text), { atomic: true });
const isFree = (file) => run(['flock', '--nonblock', file, 'true']).status === 0;

/** Source that calls `fn(modules, data)`, for a process or a worker. */
const sourceOf = (fn, data) =>
  `const load = require('node:module').createRequire(${JSON.stringify(`${root}/`)});
  (${fn})({ fs: load('node:fs'), ...load('fdmode'), ...load('fdmode/handle') }, ${JSON.stringify(data)})`;
const asProcess = (source) =>
  start([NODE, '-e', source], { stdio: ['ignore', 'ignore', 'inherit'] });
const asWorker = (source) => new Worker(source, { eval: true });

async function allSucceed(contenders) {
  const exits = await Promise.all(contenders.map((contender) => once(contender, 'exit')));
  assert.deepEqual(
    exits.map(([status]) => status),
    contenders.map(() => 0),
  );
}

describe('withLock under contention', () => {
  /** Adds to a count. `mkdir` fails if another holder is inside too. */
  async function count({ fs, withLock, withOutput }, { lockFile, file, times, remove }) {
    const breathe = () => new Promise((resolve) => setTimeout(resolve, 1));
    for (let done = 0; done < times; done++) {
      await withLock(lockFile, async () => {
        fs.mkdirSync(`${file}.inside`);
        const next = Number(fs.readFileSync(file, 'utf8')) + 1;
        withOutput(file, (out) => out.print(next), { atomic: true });
        await breathe();
        fs.rmdirSync(`${file}.inside`);
        if (remove && done % 2) fs.unlinkSync(lockFile);
      });
      await breathe();
    }
  }

  it('lets four processes count to 200 in the file that they lock and replace', async () => {
    const file = scratchFile('0');
    const source = sourceOf(count, { lockFile: file, file, times: 50 });
    await allSucceed([source, source, source, source].map(asProcess));
    assert.deepEqual([read(file), fs.readdirSync(path.dirname(file))], ['200', ['file']]);
  });

  for (const [name, sameFile] of [
    ['replaced', true],
    ['deleted', false],
  ]) {
    it(`admits one process, worker or flock(1) at a time while the file is ${name}`, async () => {
      const file = scratchFile('0');
      const lockFile = sameFile ? file : `${file}.lock`;
      const source = sourceOf(count, { lockFile, file, times: 20, remove: !sameFile });
      // flock(1) does not look at the path again, so the script does. Its last act replaces the file.
      const script = `for turn in $(seq 20); do
        until exec 9>>"$1" && flock 9 && [ /dev/fd/9 -ef "$1" ]; do exec 9>&-; done
        mkdir "$2.inside"; echo $(($(cat "$2") + 1)) >"$2.new"; rmdir "$2.inside"; mv "$2.new" "$2"
        exec 9>&-
      done`;
      const shell = start(['bash', '-ec', script, 'bash', lockFile, file]);
      await allSucceed([
        shell,
        asProcess(source),
        asProcess(source),
        asWorker(source),
        asWorker(source),
      ]);
      assert.equal(Number(read(file)), 100);
    });
  }

  it('waits while the holder is stopped, and goes on once it is killed', async () => {
    const file = scratchFile();
    const { child } = await startFunction(
      ({ fdmode }, file) =>
        fdmode.withLock(
          file,
          () => new Promise(() => (process.stdin.resume(), console.log(`${process.pid}`))),
        ),
      { data: file },
    );
    child.kill('SIGSTOP');
    await assert.rejects(withLock(file, assert.fail, { wait: false }), {
      code: 'EAGAIN',
      path: file,
    });
    const waiting = withLock(file, () => 'mine');
    child.kill('SIGKILL');
    assert.equal(await waiting, 'mine');
  });

  it('goes on once a worker that held it, and had replaced it, is terminated', async () => {
    const file = scratchFile();
    function hold({ withLock, withOutput }, file) {
      withLock(file, () => {
        withOutput(file, () => {}, { atomic: true });
        require('node:worker_threads').parentPort.postMessage('held');
        for (;;);
      });
    }
    const worker = asWorker(sourceOf(hold, file));
    await once(worker, 'message');
    const wasFree = isFree(file);
    await worker.terminate();
    assert.deepEqual([wasFree, isFree(file)], [false, true]);
  });
});

describe('withLock', () => {
  it('starts again if the file was replaced while it waited, which lock does not', async () => {
    const file = scratchFile('old');
    const [holder, waiter] = [fs.openSync(file), fs.openSync(file)];
    tryLock(holder);
    const waits = [
      withLock(file, read),
      lock(waiter).then(() => [read(waiter), fs.closeSync(waiter)][0]),
    ];
    save(file, 'new');
    fs.closeSync(holder);
    assert.deepEqual(await Promise.all(waits), ['new', 'old']);
  });

  it('keeps the lock through each atomic save in fn, whether or not that succeeds', async () => {
    const file = scratchFile('0');
    const link = scratchFile();
    fs.symlinkSync(file, link);
    function saveOften() {
      const free = [file, link, file].map((name) => (save(name, 'new'), isFree(file)));
      assert.throws(
        () => withOutput(file, () => assert.fail('from fn'), { atomic: true }),
        /from fn/,
      );
      save(`${file}.other`, '');
      return [...free, isFree(file), isFree(`${file}.other`)];
    }
    await assertNoLeaks(async () =>
      assert.deepEqual(await withLock(file, saveOften), [false, false, false, false, true]),
    );
    assert.equal(isFree(file), true);
  });

  it('leaves nothing open when it is refused or aborted', async () => {
    const file = scratchFile();
    await assertNoLeaks(() =>
      withLock(file, async () => {
        await assert.rejects(
          withLock(file, assert.fail, { wait: false }),
          /another holds the lock/,
        );
        const controller = new AbortController();
        setTimeout(() => controller.abort(), 5);
        await assert.rejects(withLock(file, assert.fail, { signal: controller.signal }), {
          name: 'AbortError',
        });
      }),
    );
  });

  it('neither keeps its process alive nor outlives it', () => {
    const file = scratchFile();
    for (const [ending, expected] of [
      ['new Promise(() => {})', 0],
      ['process.exit(3)', 3],
      ['crash()', 1],
    ]) {
      const { status } = run([
        NODE,
        '-e',
        sourceOf(`({ withLock }, file) => withLock(file, () => ${ending})`, file),
      ]);
      assert.deepEqual([status, isFree(file)], [expected, true]);
    }
  });

  it('releases though a child still has the descriptor', async () => {
    const file = scratchFile();
    const give = (fd) => start(['sh', '-c', 'echo; read line'], { stdio: ['pipe', 'pipe', fd] });
    await once((await withLock(file, give)).stdout, 'data');
    assert.equal(isFree(file), true);
  });

  it('does not close the next file, if fn closed the descriptor', async () => {
    const [file, other] = [scratchFile(), scratchFile('')];
    const [fd, next] = await withLock(file, (fd) => [fd, (fs.closeSync(fd), fs.openSync(other))]);
    assert.deepEqual([next, isHandle(next)], [fd, true]);
    fs.closeSync(next);
  });

  it("does not release the next call's lock, if fn closed the descriptor", async () => {
    const file = scratchFile();
    let [second, enter, leave] = [];
    const entered = new Promise((resolve) => (enter = resolve));
    const left = new Promise((resolve) => (leave = resolve));
    await withLock(file, async (fd) => {
      fs.closeSync(fd);
      second = withLock(file, (next) => (enter(next), left));
      assert.equal(await entered, fd);
    });
    assert.equal(isFree(file), false);
    leave();
    await second;
    assert.equal(isFree(file), true);
  });

  it('is one lock under every name of the file', async () => {
    const file = scratchFile('');
    fs.symlinkSync(file, `${file}.symbolic`);
    fs.linkSync(file, `${file}.hard`);
    for (const name of [`${file}.symbolic`, `${file}.hard`, pathToFileURL(file), Buffer.from(file)])
      assert.equal(await withLock(name, () => withOpen(file, 'r', tryLock)), false);
  });

  it('locks a directory, and a file that can only be read', async () => {
    const [directory, file] = [scratchDirectory(), scratchFile('')];
    assert.equal(await withLock(directory, () => isFree(directory)), false);
    fs.chmodSync(file, 0o444);
    fs.chmodSync(directory, 0o555);
    const found = inChild(
      async ({ fdmode: { withLock, isReadOnly } }, { file, directory }) => [
        await withLock(file, isReadOnly),
        await withLock(`${directory}/lock`, isReadOnly).catch(({ code }) => code),
      ],
      { data: { file, directory }, user: process.getuid() === 0 ? 2001 : undefined },
    );
    assert.deepEqual(found, [true, 'EACCES']);
  });
});

describe('a call of withLock', () => {
  it('with create: false, locks only a file that exists', async () => {
    const [missing, present] = [scratchFile(), scratchFile('')];
    await assert.rejects(withLock(missing, assert.fail, { create: false }), {
      code: 'ENOENT',
      path: missing,
    });
    assert.equal(fs.existsSync(missing), false);
    for (const file of [present, path.dirname(present)])
      assert.equal(await withLock(file, () => isFree(file), { create: false }), false);
  });

  it('names the path when its wait is aborted', async () => {
    const file = scratchFile('');
    await withLock(file, async () => {
      const signal = AbortSignal.timeout(1);
      const error = await withLock(file, assert.fail, { signal }).catch((error) => error);
      const { name, code, cause, message } = error;
      assert.deepEqual(
        [name, code, cause, error.path],
        ['AbortError', 'ABORT_ERR', signal.reason, file],
      );
      assert.equal(message, `The operation was aborted while waiting for '${file}'`);
    });
  });

  it('holds the lock through the ways of reading that the manual advises, if they stop early', async () => {
    const file = scratchFile('line\n'.repeat(100_000));
    await withLock(file, async (fd) => {
      const stream = fs.createReadStream(null, { fd: dup(fd) });
      const closed = new Promise((resolve) => stream.on('close', resolve));
      for (const source of [stream, readLines(fd)])
        for await (const part of source) if (part) break;
      await closed;
      assert.equal(isFree(file), false);
    });
    assert.equal(isFree(file), true);
  });

  it('is released though overlayfs gives the file another inode meanwhile', function () {
    skipUnlessRoot(this, 'only root can be sure to mount an overlay');
    needsNamespaces.call(this);
    const mount = `mount -t tmpfs tmpfs . && cd "$PWD" && mkdir lower upper work merged &&
      echo old >lower/file && chmod 444 lower/file && ln lower/file lower/link &&
      mount -t overlay overlay -o lowerdir=lower,upperdir=upper,workdir=work,index=off merged &&
      exec setpriv --bounding-set=-dac_override "$@"`;
    const found = inChild(
      async ({ fdmode, fs, handle }) => {
        const [fd, ...seen] = await fdmode.withLock(
          'merged/file',
          (fd) => {
            const [{ ino }, borrowed] = [fs.fstatSync(fd), handle.Handle.fdopen(fd)];
            fs.chmodSync('merged/file', 0o644);
            fs.closeSync(fs.openSync('merged/file', 'r+'));
            return [fd, ino !== fs.fstatSync(fd).ino, borrowed.getline()];
          },
          { shared: true },
        );
        return [...seen, fdmode.isHandle(fd), fdmode.tryLock(fs.openSync('merged/file', 'r'))];
      },
      { under: [...unshare, '-m', 'sh', '-c', mount, 'sh'] },
    );
    assert.deepEqual(found, [true, 'old\n', false, true]);
  });
});
