const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { once } = require('node:events');
const http = require('node:http');
const https = require('node:https');
const net = require('node:net');
const { promisify } = require('node:util');
const { dup, setAppend } = require('fdmode');
const { assertNoLeaks, diff, list, trackLeaks } = require('fdmode/audit');
const { leaksOf, withSetting } = require('../support/leak-cases');
const { scratchDirectory, scratchFile, withOpen } = require('../support/scratch');
const { inChild, runFunction } = require('../support/spawn');
const { clientOptions, serverOptions } = require('../support/tls');

const CASES = require.resolve('../support/leak-cases');

describe('diff', () => {
  it('counts a reused number as closed and opened', () => {
    const [first, second] = [scratchFile(''), scratchFile('')];
    const before = withOpen(first, 'r', () => list());
    const { opened, closed, changed } = withOpen(second, 'r', () => diff(before));
    assert.deepEqual(
      [closed.map(({ path }) => path), opened.map(({ path }) => path), changed],
      [[first], [second], []],
    );
    assert.equal(opened[0].fd, closed[0].fd);
  });

  it('sees new flags and a lost name, but not a write, even against stored JSON', () => {
    const file = scratchFile('');
    withOpen(file, 'w', (fd) => {
      const before = JSON.parse(JSON.stringify(list()));
      fs.writeSync(fd, 'x');
      assert.deepEqual(diff(before), { opened: [], closed: [], changed: [] });
      setAppend(fd, true);
      assert.deepEqual(
        diff(before).changed.map((change) => [
          change.fd,
          change.before.mode.append,
          change.after.mode.append,
        ]),
        [[fd, false, true]],
      );
      setAppend(fd, false);
      fs.unlinkSync(file);
      assert.equal(diff(before).changed[0].after.deleted, true);
    });
    assert.throws(() => diff([3]), TypeError);
  });
});

describe('assertNoLeaks', () => {
  it('names what a sync or an async function left open', async () => {
    const file = scratchFile('');
    const isLeak = ({ code, message, leaks }) => {
      leaks.forEach(({ fd }) => fs.closeSync(fd));
      return code === 'ERR_FDMODE_LEAK' && message.includes(file) && leaks.length === 1;
    };
    assert.throws(() => assertNoLeaks(() => fs.openSync(file, 'r')), isLeak);
    await assert.rejects(
      assertNoLeaks(async () => fs.openSync(await file, 'r')),
      isLeak,
    );
  });

  it("passes on the function's result and its error", async () => {
    assert.equal(
      assertNoLeaks(() => fs.readFileSync(scratchFile('a'), 'utf8')),
      'a',
    );
    await assert.rejects(
      assertNoLeaks(() => Promise.reject(new Error('own'))),
      /own/,
    );
  });

  it('forgives what Node opens for itself, but not a real /dev/null', () => {
    const found = inChild(
      async ({ fs, audit, failureOf }) => {
        const { once } = require('node:events');
        const result = await audit.assertNoLeaks(async () => {
          console.log('reopens the terminal');
          fs.watch('.').close();
          const server = require('node:net').createServer().listen(0, '127.0.0.1');
          await once(server, 'listening');
          await new Promise((closed) => server.close(closed));
          await once(fs.createReadStream('/dev/null').resume(), 'end');
          return 'clean';
        });
        return [result, failureOf(() => audit.assertNoLeaks(() => fs.openSync('/dev/null', 'r')))];
      },
      { fds: ['3,1=pty'] },
    );
    assert.deepEqual(found, ['clean', 'ERR_FDMODE_LEAK']);
  });

  for (const [where, flags] of [
    ['alone', []],
    ['beside fdmode/trace', ['--require', require.resolve('fdmode/trace')]],
  ]) {
    it(`finds each kind of leak with its line, and raises no false alarm, ${where}`, () => {
      const failures = inChild(
        async ({ require, audit }, cases) => {
          const failed = [];
          for (const [title, test] of require(cases).leakTests(audit.assertNoLeaks)) {
            await test().catch((error) => failed.push(`${title}: ${error.message}`));
          }
          return failed;
        },
        { data: CASES, flags },
      );
      assert.deepEqual(failures, []);
    });
  }

  it('names the line whose file was being piped into an aborted response', async () => {
    const file = scratchFile(Buffer.alloc(32 << 20));
    let stream;
    const { leaks } = await leaksOf(
      assertNoLeaks(async () => {
        const server = http.createServer(function serveFile(request, response) {
          (stream = fs.createReadStream(file)).pipe(response);
        });
        await once(server.listen(0, '127.0.0.1'), 'listening');
        const request = http.get({ host: '127.0.0.1', port: server.address().port });
        (await once(request, 'response'))[0].destroy();
        await new Promise((closed) => server.close(closed));
      }),
    );
    stream.destroy();
    assert.deepEqual(
      leaks.map(({ path }) => path),
      [file],
    );
    assert.match(leaks[0].stack, /^at \S*serveFile \(.*leaks\.test\.js:\d+/);
  });

  it('knows a pooled connection under TLS too', async () => {
    const server = https.createServer(serverOptions, (request, response) => response.end());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const agent = new https.Agent({ keepAlive: true, ...clientOptions });
    const { leaks } = await leaksOf(
      assertNoLeaks(async () => {
        const request = https.get({ host: '127.0.0.1', port: server.address().port, agent });
        await once((await once(request, 'response'))[0].resume(), 'end');
      }),
    ).finally(() => [agent.destroy(), server.close()]);
    assert.deepEqual(
      leaks.map(({ pooled }) => pooled),
      [true, true],
    );
  });

  it('does not call a connection pooled while its response is unread', () =>
    withSetting(async ({ port }) => {
      const agent = new http.Agent({ keepAlive: true });
      const request = () => once(http.get({ host: '127.0.0.1', port, agent }), 'response');
      const { leaks } = await leaksOf(assertNoLeaks(request, { ignore: (leak) => leak.pooled }));
      agent.destroy();
      assert.equal(leaks.length, 2);
    }));

  it('finds a leak that took the number of the same file, closed meanwhile', () => {
    const file = scratchFile('');
    const fd = fs.openSync(file);
    const reopen = () => {
      fs.closeSync(fd);
      assert.equal(fs.openSync(file), fd);
    };
    assert.throws(() => assertNoLeaks(reopen), { code: 'ERR_FDMODE_LEAK' });
    fs.closeSync(fd);
  });

  it('finds a duplicate of a socket that took the number of an earlier one', () => {
    const server = net.createServer().listen(scratchFile());
    const fd = dup(server);
    const duplicateAgain = () => {
      fs.closeSync(fd);
      assert.equal(dup(server), fd);
    };
    try {
      assert.throws(() => assertNoLeaks(duplicateAgain), { code: 'ERR_FDMODE_LEAK' });
    } finally {
      fs.closeSync(fd);
      server.close();
    }
  });

  it('is not misled by a file system in memory that numbers its files as the kernel does', () => {
    const found = inChild(async ({ fs, audit, failureOf }) => {
      const earlier = fs.openSync('/dev/zero');
      const binding = process.binding('fs');
      const real = { ...binding };
      const mocked = (name, fake) => (binding[name] = fake.bind(null));
      // Node 20.9 has a function of its own for the sync form.
      const open = real.openSync ? 'openSync' : 'open';
      mocked(open, (path, ...rest) => (path === '/fake' ? earlier : real[open](path, ...rest)));
      mocked('fstat', (fd, ...rest) =>
        fd === earlier ? new BigInt64Array(36) : real.fstat(fd, ...rest),
      );
      return ['/fake', '/dev/null'].map((path) =>
        failureOf(() => audit.assertNoLeaks(() => fs.openSync(path))),
      );
    });
    assert.deepEqual(found, [null, 'ERR_FDMODE_LEAK']);
  });

  it('passes a descriptor that is put back, and a socket that is only adopted', () => {
    withOpen(scratchFile(''), 'r', (fd) =>
      assertNoLeaks(() => {
        const saved = dup(fd);
        dup(2, { to: fd });
        dup(saved, { to: fd });
        fs.closeSync(saved);
      }),
    );
    const first = net.createServer().listen(scratchFile());
    const fd = dup(first);
    assertNoLeaks(() => net.createServer().listen({ fd })).close();
    first.close();
  });

  it('finds a Dir from an opendir that was imported earlier, even once it is dropped', () => {
    const found = inChild(
      ({ require, fs, audit, failureOf }, cases) => {
        const { opendirSync } = fs;
        const { collect } = require(cases);
        const drop = () => void opendirSync('.');
        return [
          failureOf(() => audit.assertNoLeaks(() => opendirSync('.').closeSync())),
          failureOf(() => audit.assertNoLeaks(() => [drop(), collect()])),
        ];
      },
      { data: CASES },
    );
    assert.deepEqual(found, [null, 'ERR_FDMODE_LEAK']);
  });

  it("blames a worker for its own descriptors, and not for another thread's", () => {
    const found = inChild(async ({ require, fs }) => {
      const { once } = require('node:events');
      const { Worker } = require('node:worker_threads');
      async function inWorker() {
        const { opendirSync, openSync } = require('node:fs');
        const { parentPort, workerData } = require('node:worker_threads');
        const tracker = require(workerData).trackLeaks();
        parentPort.postMessage('tracking');
        await require('node:events').once(parentPort, 'message');
        openSync('/dev/null');
        opendirSync('/dev');
        const { leaks } = await tracker.check().catch((error) => error);
        parentPort.postMessage(leaks.map(({ path }) => path));
      }
      const workerData = require.resolve('fdmode/audit');
      const worker = new Worker(`(${inWorker})()`, { eval: true, workerData });
      await once(worker, 'message');
      fs.openSync('/dev/zero');
      fs.watch('.').unref();
      worker.postMessage('go');
      return (await once(worker, 'message'))[0];
    });
    assert.deepEqual(found, ['/dev/null', '/dev']);
  });

  it('warns that a sync function cannot be judged on what is still opening', () => {
    const stderrOf = (fn) => runFunction(fn).stderr;
    assert.match(
      stderrOf(({ fs, audit }) => void audit.assertNoLeaks(() => fs.createReadStream('/dev/null'))),
      /FDMODE_LEAK_CHECK_INCOMPLETE.*Make the function async/,
    );
    assert.equal(
      stderrOf(({ fs, audit }) => void audit.assertNoLeaks(() => fs.readFileSync('/dev/null'))),
      '',
    );
  });

  it('undoes its patches, whatever the outcome, once the last check has ended', () => {
    const unchanged = inChild(async ({ require, fs, audit }) => {
      const targets = [
        fs,
        fs.promises,
        fs.Dir.prototype,
        fs.ReadStream.prototype,
        process.binding('fs'),
        process.binding('fs_event_wrap').FSEvent.prototype,
        require('node:net').Server.prototype,
        require('node:http').Agent.prototype,
        require('node:worker_threads').Worker.prototype,
        require('node:child_process').ChildProcess.prototype,
      ];
      const look = () =>
        targets.flatMap((target) =>
          Object.values(Object.getOwnPropertyDescriptors(target)).map((d) => d.value ?? d.get),
        );
      void fs.opendir;
      void fs.opendirSync;
      const before = look();
      const isUnchanged = () => require('node:util').isDeepStrictEqual(look(), before);
      const outer = audit.trackLeaks({ ignore: { path: '/dev/zero' } });
      const outcomes = [() => 1, () => fs.openSync('/dev/zero'), () => JSON.parse('')];
      for (const fn of [...outcomes, ...outcomes.map((sync) => async () => sync())]) {
        await (async () => audit.assertNoLeaks(fn, { settleMs: 0 }))().catch(() => {});
      }
      const during = isUnchanged();
      await outer.check();
      return [during, isUnchanged()];
    });
    assert.deepEqual(unchanged, [false, true]);
  });

  it("leaves in place another's patch that was made meanwhile", () => {
    const worked = inChild(({ fs, audit }) => {
      const theirs = audit.assertNoLeaks(() => {
        const { opendirSync } = fs;
        return (fs.opendirSync = (path) => opendirSync(path));
      });
      return [fs.opendirSync === theirs, fs.opendirSync('/').closeSync()];
    });
    assert.deepEqual(worked, [true, null]);
  });

  it('escapes names in its message, and its leaks survive JSON', () => {
    const file = scratchFile('', 'a\x1b[2J\nb');
    let watcher;
    assert.throws(
      () => assertNoLeaks(() => (watcher = fs.watch(file))),
      ({ message, leaks }) => {
        watcher.close();
        assert.match(message, /watch of .*a\\x1b\[2J\\nb\n/);
        return JSON.parse(JSON.stringify(leaks))[0].path === file;
      },
    );
  });
});

describe('the options of a leak check', () => {
  it('ignore what a function or a pattern picks, and nothing else', () => {
    const directory = scratchDirectory();
    const leftBy = (ignore) => {
      const opened = [];
      const open = (name) => opened.push(fs.openSync(`${directory}/${name}`, 'w'));
      try {
        assertNoLeaks(() => ['a.log', 'b.db'].forEach(open), { ignore });
        return [];
      } catch ({ leaks }) {
        return leaks.map(({ path }) => path.slice(directory.length + 1));
      } finally {
        opened.forEach((fd) => fs.closeSync(fd));
      }
    };
    assert.deepEqual(leftBy({ path: '**/*.log' }), ['b.db']);
    assert.deepEqual(leftBy({ kind: 'socket' }), ['a.log', 'b.db']);
    assert.deepEqual(leftBy([{ path: '**/*.log' }, ({ path }) => path.endsWith('.db')]), []);
  });

  it('give a late close `settleMs` to happen', async () => {
    const closeLate = async () => {
      const fd = fs.openSync('/dev/null');
      setTimeout(() => fs.closeSync(fd), 300);
    };
    await assertNoLeaks(closeLate, { settleMs: 20_000 });
    const tracker = trackLeaks({ settleMs: 0 });
    const fd = fs.openSync('/dev/null');
    await leaksOf(tracker.check());
    fs.closeSync(fd);
  });

  it('are refused when wrong, before the function runs', () => {
    for (const [options, message] of [
      [{ settle: 1 }, /ignore, settleMs/],
      [{ settleMs: -1 }, /options\.settleMs/],
      [{ ignore: '*.log' }, /options\.ignore must be a function, a pattern/],
      [{ ignore: [{ kind: 'sokcet' }] }, /options\.ignore\.kind .*socket/],
      [{ ignore: {} }, /options\.ignore is empty/],
    ]) {
      assert.throws(() => assertNoLeaks(assert.fail, options), message);
      assert.throws(() => trackLeaks(options), message);
    }
  });
});

describe('trackLeaks', () => {
  for (const [form, open, close] of [
    ['callback', promisify(fs.open), fs.closeSync],
    ['promise', fs.promises.open, (handle) => handle.close()],
  ]) {
    it(`blames only its own open when an earlier one ends meanwhile, in the ${form} form`, async () => {
      const fifo = scratchFile();
      execFileSync('mkfifo', [fifo]);
      // A FIFO's open waits for the other end, so it ends during the check.
      const earlier = open(fifo, 'r');
      const { check } = trackLeaks();
      const writer = fs.openSync(fifo, 'w');
      const reader = await earlier;
      const { leaks } = await check().catch((error) => error);
      fs.closeSync(writer);
      await close(reader);
      assert.deepEqual(
        leaks.map(({ fd }) => fd),
        [writer],
      );
    });
  }

  it('judges what was opened since, and refuses a second check', async () => {
    const earlier = fs.openSync('/dev/zero');
    const { check } = trackLeaks({ settleMs: 0 });
    const fd = fs.openSync('/dev/null');
    const { leaks } = await leaksOf(check());
    [earlier, fd].forEach((number) => fs.closeSync(number));
    assert.deepEqual(
      leaks.map((leak) => [leak.fd, leak.stack.includes(__filename)]),
      [[fd, true]],
    );
    await assert.rejects(check(), /call trackLeaks\(\) for each check/);
  });
});
