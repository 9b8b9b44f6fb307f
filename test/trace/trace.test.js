const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const esbuild = require('esbuild');
const { COUNTS, LEAKY, culpritOf } = require('../support/leak-cases');
const { scratchDirectory, scratchFile } = require('../support/scratch');
const { NODE, inChild, root, run, runFunction, start, startFunction } = require('../support/spawn');

const TRACE = require.resolve('fdmode/trace');
const CASES = require.resolve('../support/leak-cases');
const flags = ['--require', TRACE];

/** A directory in which fdmode and graceful-fs are installed, holding these files. */
function project(files) {
  const cwd = scratchDirectory();
  fs.mkdirSync(`${cwd}/node_modules`);
  fs.symlinkSync(root, `${cwd}/node_modules/fdmode`);
  fs.symlinkSync(`${root}/node_modules/graceful-fs`, `${cwd}/node_modules/graceful-fs`);
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(`${cwd}/${name}`, text);
  return cwd;
}

/** Runs a traced program, and gives `count file:line` for each group that it ends with. */
function sitesOf(lines, { name = 'app.js', preload = ['--require', 'fdmode/trace'] } = {}) {
  const print = `setTimeout(async () => {
    const groups = (await import('fdmode/trace')).openSites().filter(({ site }) => site);
    console.log(JSON.stringify(groups.map(({ count, site }) => count + ' ' + site)));
    process.exit();
  }, 0)`;
  const cwd = project({ [name]: lines.join('\n').replace('REPORT', print) });
  const { stdout, stderr } = run([NODE, ...preload, name], { cwd });
  assert.equal(stderr, '');
  return JSON.parse(stdout).map((group) => group.replace(/ .*\/|:\d+$/g, ' ').trim());
}

async function readUntil(stream, pattern) {
  let text = '';
  while (!pattern.test(text)) text += (await once(stream, 'data'))[0];
  return text;
}

describe('openSites', () => {
  it('charges each kind of descriptor to its line, until it is closed', () => {
    const found = inChild(
      async ({ require, audit }, cases) => {
        const { openSites } = require('fdmode/trace');
        const { LEAKY, culpritOf, withSetting } = require(cases);
        // A check waits for what is opening or closing.
        const settled = (fn) => audit.assertNoLeaks(fn, { ignore: () => true });
        const countAt = (name) =>
          openSites().find(({ site }) => site?.startsWith(culpritOf(name)))?.count ?? 0;
        const counts = {};
        for (const name of Object.keys(LEAKY).filter((key) => !key.includes('dropped'))) {
          await withSetting(async (setting) => {
            const close = await settled(async () => LEAKY[name](setting));
            const whileOpen = countAt(name);
            await settled(async () => close());
            counts[name] = [whileOpen, countAt(name)];
          });
        }
        return counts;
      },
      { data: CASES, flags },
    );
    assert.equal(Object.keys(found).length, Object.keys(LEAKY).length - 1);
    for (const [name, counts] of Object.entries(found)) {
      assert.deepEqual(counts, [COUNTS[name] ?? 1, 0], `${name}, at ${culpritOf(name)}`);
    }
  });

  it("lists each of the kernel's descriptors once, the largest group first and the untraced last", () => {
    const { groups, kernel } = inChild(
      ({ require, fs }) => {
        const opening = (name) =>
          new Function('fs', `fs.openSync('/dev/null')\n//# sourceURL=${name}`);
        opening('few.js')(fs);
        for (let count = 0; count < 3; count++) opening('many.js')(fs);
        const isOpen = (fd) => fs.existsSync(`/proc/self/fd/${fd}`);
        const kernel = fs.readdirSync('/proc/self/fd').map(Number).filter(isOpen);
        return { groups: require('fdmode/trace').openSites(), kernel };
      },
      { flags, fds: ['7=open:rdonly:/dev/zero'] },
    );
    assert.deepEqual(
      groups.map(({ site, count }) => site && [site.split(':')[0], count]),
      [['many.js', 3], ['few.js', 1], null],
    );
    const numbers = groups.flatMap(({ descriptors }) => descriptors.map(({ fd }) => fd));
    assert.deepEqual(numbers.toSorted(), kernel.toSorted());
    assert.ok(groups[2].descriptors.some(({ fd, path }) => fd === 7 && path === '/dev/zero'));
  });

  it('sees named imports, under --import', () => {
    const program = [
      `import { createReadStream, openSync, opendirSync } from 'node:fs';`,
      `import { open, opendir, watch } from 'node:fs/promises';`,
      `openSync('/dev/null');`,
      `globalThis.kept = [await open('/dev/null'),`,
      `  await opendir('/'),`,
      `  opendirSync('/dev')];`,
      `watch('.').next();`,
      `createReadStream('/dev/null').on('open', () => REPORT);`,
    ];
    assert.deepEqual(
      sitesOf(program, { name: 'app.mjs', preload: ['--import', 'fdmode/trace'] }).sort(),
      [3, 4, 5, 6, 7, 8].map((line) => `1 app.mjs:${line}`),
    );
  });

  it("blames the program's line and not graceful-fs, even if that was loaded first", () => {
    const program = [
      `const fs = require('graceful-fs'); fs.gracefulify(require('fs')); require('fdmode/trace');`,
      `require('util').promisify(fs.open)('/dev/null', 'r').then(() =>`,
      `  fs.createWriteStream('/dev/null').on('open', () => REPORT));`,
    ];
    for (const preload of [flags, []]) {
      assert.deepEqual(sitesOf(program, { preload }), ['1 app.js:2', '1 app.js:3']);
    }
  });

  it('charges an accepted connection to the line that listened', () => {
    const program = [
      `const net = require('net'); let accepted = 0;`,
      `const server = net.createServer(() => ++accepted === 2 && end());`,
      `server.listen('socket');`,
      `for (const _ of [1, 2]) net.connect('socket');`,
      `function end() { REPORT }`,
    ];
    assert.deepEqual(sitesOf(program), ['3 app.js:3', '2 app.js:4']);
  });

  for (const [client, read, leaveUnread] of [
    ['fetch', `(await fetch(url)).text()`, `fetch(url + 'endless')`],
    [
      'http.get',
      `once((await get(url)).resume(), 'end')`,
      `once(http.get(url + 'endless'), 'response')`,
    ],
  ]) {
    it(`charges a reused connection to the ${client} that keeps it busy`, () => {
      const program = [
        `import http from 'node:http'; import { once } from 'node:events'; import { setTimeout as pause } from 'node:timers/promises';`,
        `const server = http.createServer((q, r) => q.url === '/' ? r.end('a') : r.write('a'));`,
        `await once(server.listen(0, '127.0.0.1'), 'listening'); const url = 'http://127.0.0.1:' + server.address().port + '/';`,
        `const get = async (url) => (await once(http.get(url), 'response'))[0];`,
        `await ${read}; await pause(1); await pause(1);`,
        `globalThis.kept = await ${leaveUnread};`,
        `REPORT`,
      ];
      assert.deepEqual(sitesOf(program, { name: 'app.mjs' }), ['2 app.mjs:3', '1 app.mjs:6']);
    });
  }

  it("sees a forked child's channel, and the socket that a UDP send binds", () => {
    const program = [
      `require('child_process').fork('/dev/null', { stdio: ['ignore', 'ignore', 'ignore', 'ipc'], execArgv: ['-e', 'process.on("message", () => {})'] });`,
      `const udp = () => require('dgram').createSocket('udp4'); const server = udp();`,
      `server.bind(0, '127.0.0.1', () =>`,
      `  udp().send('x', server.address().port, '127.0.0.1', () => REPORT));`,
    ];
    assert.deepEqual(sitesOf(program).sort(), ['1 app.js:1', '1 app.js:3', '1 app.js:4']);
  });

  it('does not blame the old line for a number that was closed and reused unseen', () => {
    const program = [
      `const fs = require('fs'); const { Worker } = require('worker_threads');`,
      `const fd = fs.openSync('/dev/null');`,
      `const replace = "require('fdmode').dup(1, { to: require('worker_threads').workerData })";`,
      `new Worker(replace, { eval: true, workerData: fd }).on('exit', () => REPORT);`,
    ];
    assert.deepEqual(sitesOf(program), []);
  });

  it('does not blame a finished readFile when another thread opens the same file', () => {
    const program = [
      `const fs = require('fs'); const { Worker } = require('worker_threads');`,
      `fs.writeFileSync('big', Buffer.alloc(1 << 21));`,
      // The first readFile is when Node takes its copy of the binding's close.
      `fs.readFile('missing', () => {}); require('fdmode/trace');`,
      `const reopen = "const port = require('worker_threads').parentPort; port.postMessage(0);" +`,
      `  "port.on('message', () => port.postMessage(require('fs').openSync('big')))";`,
      `const worker = new Worker(reopen, { eval: true });`,
      `worker.once('message', () => fs.readFile('big', () =>`,
      `  worker.once('message', () => REPORT).postMessage(0)));`,
    ];
    assert.match(sitesOf(program, { preload: [] }).join(), /^\d app\.js:6$/);
  });

  it('lets the collector have what the callers of an open were working on', () => {
    const isCollected = inChild(
      async ({ fs }) => {
        class Job {
          open() {
            fs.openSync('/dev/null');
          }
        }
        const ref = new WeakRef(new Job());
        ref.deref().open();
        for (let tries = 0; tries < 100; tries++) {
          await new Promise((resolve) => setTimeout(resolve, 100));
          global.gc();
          if (!ref.deref()) return true;
        }
      },
      { flags: [...flags, '--expose-gc'] },
    );
    assert.equal(isCollected, true);
  });

  it('is the same for every copy of the package, and reports once', () => {
    const { stderr, stdout } = runFunction(
      ({ require, fs, exhaust }) => {
        fs.openSync('/dev/zero');
        for (const name of Object.keys(require.cache)) delete require.cache[name];
        const [{ descriptors }] = require('fdmode/trace').openSites();
        exhaust()();
        console.log(descriptors[0].path);
      },
      { flags, limit: 64 },
    );
    assert.deepEqual([stdout, stderr.match(/^fdmode\/trace:/gm).length], ['/dev/zero\n', 1]);
  });
});

describe('the report of fdmode/trace', () => {
  const FILL = `const fs = require('fs'), net = require('net'), cp = require('child_process');
const { dup, pipe } = require('fdmode'); const quiet = () => {}; require('dgram');
net.createServer().listen('warm').close();
while (fs.openSync('/dev/null') < 63);\n`;

  for (const call of [
    `fs.openSync('/')`,
    `fs.open('/', quiet)`,
    `fs.promises.open('/').catch(quiet)`,
    `fs.readFileSync(__filename, 'utf8')`,
    `fs.readFile(__filename, quiet)`,
    `fs.promises.writeFile('new', '').catch(quiet)`,
    `fs.createReadStream('/').on('error', quiet)`,
    `fs.readdirSync('/')`,
    `fs.opendirSync('/')`,
    `fs.promises.opendir('/').catch(quiet)`,
    `fs.watch('.')`,
    `net.createServer().listen(0, '127.0.0.1').on('error', quiet)`,
    `net.connect('socket').on('error', quiet)`,
    `require('dgram').createSocket('udp4').bind(0, '127.0.0.1').on('error', quiet)`,
    `cp.spawn('true').on('error', quiet)`,
    `cp.spawnSync('true')`,
    `dup(0)`,
    `pipe()`,
  ]) {
    it(`comes once, with no descriptor to spare, at the EMFILE of ${call}`, () => {
      const cwd = project({ 'app.js': `${FILL}for (const _ of [1, 2]) try { ${call} } catch {}` });
      const { status, stderr } = run([NODE, ...flags, 'app.js'], { cwd, limit: 64 });
      assert.equal(status, 0, stderr);
      assert.match(
        stderr,
        /^fdmode\/trace: EMFILE.* 64 descriptors are open in process \d+\.\n\n(\d+) opened at \S+app\.js:4:\d+\n {2}\1 times: \/dev\/null\n/,
      );
      assert.equal(stderr.match(/^fdmode\/trace:/gm).length, 1);
    });
  }

  it('comes when a connection takes the last descriptor, as libuv hides that EMFILE', async () => {
    const socket = scratchFile();
    const app = `require('net').createServer().listen(process.argv[2], () => console.log('up'))`;
    const child = start([NODE, ...flags, scratchFile(app, 'app.js'), socket], { limit: 40 });
    await once(child.stdout, 'data');
    const clients = Array.from({ length: 40 }, () => net.connect(socket).on('error', () => {}));
    const report = await readUntil(child.stderr, /untraced/);
    clients.forEach((client) => client.destroy());
    assert.match(report, /took the last descriptor.*\n\n\d\d opened at \S+app\.js:1:/);
  });

  it('names the line of files that were piped into aborted responses', () => {
    const app = `const fs = require('fs'), http = require('http');
      const server = http.createServer((request, response) =>
        fs.createReadStream('/dev/zero').on('error', () => process.exit()).pipe(response));
      const abort = () => http.get({ socketPath: 'socket' }, (response) => response.destroy())
        .on('close', abort).on('error', () => process.exit());
      server.listen('socket', abort);`;
    // Node 24 can deadlock in process.exit() while a compiler thread waits for a collection.
    const command = [NODE, '--single-threaded', ...flags, scratchFile(app, 'app.js')];
    const { stderr } = run(command, { limit: 64 });
    assert.match(stderr, /\n\n\d\d opened at \S+app\.js:3:\d+\n {2}\d\d times: \/dev\/zero/);
  });

  it('honours source maps', () => {
    const source = `import fs = require('fs');\n\ninterface Unused {\n  a: 1;\n}\n\nfor (;;) fs.openSync('/');`;
    const cwd = project({ 'app.ts': source });
    const options = { absWorkingDir: cwd, entryPoints: ['app.ts'], outfile: 'app.js' };
    esbuild.buildSync({ ...options, sourcemap: true, sourcesContent: false });
    const { stderr } = run([NODE, '--enable-source-maps', ...flags, 'app.js'], { cwd, limit: 64 });
    assert.match(stderr, /\d\d opened at \S+app\.ts:7:/);
  });

  it('comes at each signal, with names escaped, and the program goes on', async () => {
    const { child } = await startFunction(
      ({ fs }) => {
        fs.openSync('a\x1b[2J\nb', 'w');
        process.stdin.resume();
        console.log(process.pid);
      },
      { flags, env: { FDMODE_TRACE_SIGNAL: 'usr2' } },
    );
    for (let round = 0; round < 2; round++) {
      child.kill('SIGUSR2');
      const report = await readUntil(child.stderr, /untraced/);
      assert.match(report, /^fdmode\/trace: SIGUSR2\..*\n {2}fd \d+: \S+a\\x1b\[2J\\nb\n/s);
    }
    child.stdin.end();
    assert.deepEqual(await once(child, 'exit'), [0, null]);
  });

  it('refuses a signal that it could not catch', () => {
    for (const FDMODE_TRACE_SIGNAL of ['SIGKILL', 'SIGUSR3']) {
      const { status, stderr } = run([NODE, ...flags, '-e', ''], { env: { FDMODE_TRACE_SIGNAL } });
      assert.equal(status, 1);
      assert.match(stderr, /FDMODE_TRACE_SIGNAL must name a signal that can be caught/);
    }
  });
});

describe('a traced program', () => {
  it('behaves as it does untraced', () => {
    async function observe({ require, fs, failureOf }) {
      const { once } = require('node:events');
      const { promisify } = require('node:util');
      const graceful = require('graceful-fs');
      const codeOf = (promise) => promise.catch(({ code, syscall, path }) => [code, syscall, path]);
      class Memory extends fs.ReadStream {}
      Memory.prototype._construct = (done) => done(new Error('overridden'));
      const unhandled = once(process, 'unhandledRejection');
      fs.promises.opendir('missing');
      fs.writeFileSync('file', 'text');
      return [
        [fs.opendir, fs.promises.opendir, require('node:net').Server.prototype.listen].map(
          ({ name, length }) => [name, length],
        ),
        Object.keys(fs.ReadStream.prototype),
        Error.stackTraceLimit,
        process.noDeprecation,
        (await unhandled)[0].code,
        failureOf(() => fs.openSync('missing')),
        failureOf(() => fs.closeSync(999)),
        (await (async () => fs.openSync('missing'))().catch(({ stack }) => stack)).split('\n', 4),
        failureOf(() => fs.opendir('.')),
        failureOf(() => fs.watch('missing')),
        await codeOf(fs.promises.open('missing')),
        await codeOf(promisify(graceful.open)('missing', 'r')),
        await codeOf(promisify(fs.opendir)('missing')),
        (await promisify(require('node:child_process').exec)('echo a')).stdout,
        `${await graceful.createReadStream('file').toArray()}`,
        `${await fs.createReadStream(null, { fd: fs.openSync('file') }).toArray()}`,
        (await once(new Memory('file'), 'error'))[0].message,
      ];
    }
    assert.deepEqual(inChild(observe, { flags }), inChild(observe));
  });

  it('prints nothing, opens nothing and exits as before, under strict flags too', () => {
    const app = `fs.openSync('/dev/null'); console.log(fs.readdirSync('/proc/self/fd').length)`;
    const strict = ['--pending-deprecation', '--throw-deprecation', '--frozen-intrinsics'];
    const outputOf = (...more) => {
      const { status, stdout, stderr } = run([NODE, ...strict, ...more, '-e', app]);
      return [status, stdout, stderr.replace(/node:\d+/, '')];
    };
    assert.deepEqual(outputOf(...flags), outputOf());
  });

  it('is the only kind that is patched', () => {
    const isUntouched = inChild(({ require, fs }) => {
      const look = () => [fs.opendirSync, process.binding('fs').open];
      const before = look();
      for (const entry of ['fdmode', 'fdmode/audit', 'fdmode/handle']) require(entry);
      return look().every((fn, at) => fn === before[at]);
    });
    assert.equal(isUntouched, true);
  });
});

describe('a program that dies of a failed call under tracing', () => {
  for (const [name, line] of Object.entries({
    'a second close': 'const fd = fs.openSync(__filename); fs.closeSync(fd); fs.closeSync(fd);',
    'an open': "setImmediate(() => fs.openSync('missing'));",
    'a read of a whole file': "fs.readFileSync('missing', 'utf8');",
  })) {
    it(`prints the error as it does without: ${name}`, () => {
      const cwd = project({ 'app.js': `const fs = require('node:fs');\n${line}` });
      const [plain, traced] = [[], flags].map((extra) => run([NODE, ...extra, 'app.js'], { cwd }));
      assert.match(plain.stderr, /Error: E[A-Z]+/);
      assert.deepEqual([traced.status, traced.stderr], [1, plain.stderr]);
    });
  }
});
