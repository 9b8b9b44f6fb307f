const assert = require('node:assert/strict');
const { skipUnlessAllowed } = require('../support/namespace');
const { scratchFile } = require('../support/scratch');
const { NODE, run } = require('../support/spawn');

const TRACED = [NODE, '--require', require.resolve('fdmode/trace')];

/** Runs the lines, and gives each report's occasion and the line of its largest group. */
function reportsOf(lines, options = { limit: 64 }) {
  const { stderr } = run([...TRACED, scratchFile(lines.join('\n'), 'app.js')], options);
  const reports = stderr.matchAll(
    /^fdmode\/trace: (.*)\. \d+ .*\n\n\d+ opened at \S+app\.js:(\d+)/gm,
  );
  return [...reports].map(([, occasion, line]) => `${line}: ${occasion}`);
}

const EMFILE = 'EMFILE, too many open files';
const BURST = `const fs = require('fs'), gfs = require(${JSON.stringify(require.resolve('graceful-fs'))}); let left = 200;
for (let n = 0; n < 200; n++) gfs.open('/dev/null', 'r', (error, fd) => setTimeout(() => gfs.close(fd, () => --left || after()), 1));`;

describe('fdmode/trace, after a burst that graceful-fs recovers from', () => {
  it('reports an uncaught EMFILE', () => {
    const reports = reportsOf([BURST, `function after() { for (;;) fs.openSync('/dev/null'); }`]);
    assert.equal(reports.at(-1), `3: ${EMFILE}`);
  });

  it('reports an uncaught error that an EMFILE caused', () => {
    const leak = `try { for (;;) fs.openSync('/'); } catch (cause) { throw new Error('no', { cause }); }`;
    assert.equal(reportsOf([BURST, `function after() { ${leak} }`]).at(-1), `3: ${EMFILE}`);
  });

  it("reports another line's leak once, although the program catches its errors", () => {
    const reports = reportsOf([
      BURST,
      `function leak() { try { for (;;) fs.openSync('/dev/null'); } catch {} }`,
      // The tracer keeps quiet for a while by this clock.
      `function after() { for (const s of [1e3, 2e3, 3e3]) { process.uptime = () => s; leak(); } }`,
    ]);
    assert.deepEqual(
      reports.filter((report) => report.startsWith('3:')),
      [`3: ${EMFILE}`],
    );
  });
});

describe('the report of fdmode/trace', () => {
  it('comes once for a first EMFILE that is not caught', () => {
    for (const last of [`fs.openSync('/')`, `require('child_process').spawn('true')`]) {
      const fill = `const fs = require('fs'); while (fs.openSync('/dev/null') < 63);`;
      assert.deepEqual(reportsOf([fill, last]), [`1: ${EMFILE}`]);
    }
  });

  it('comes once for a program that survives many uncaught errors', () => {
    const reports = reportsOf([
      `const fs = require('fs'); while (fs.openSync('/dev/null') < 63);`,
      `process.on('uncaughtException', () => {});`,
      `for (let n = 0; n < 50; n++) setImmediate(() => fs.openSync('/'));`,
    ]);
    assert.deepEqual(reports, [`1: ${EMFILE}`]);
  });

  it('comes when the first name lookup finds no descriptor', () => {
    const fill = `const fs = require('fs'); while (fs.openSync('/dev/null') < 63);`;
    assert.match(
      reportsOf([fill, `require('net').connect(1, 'localhost')`]).join(),
      /^1: .*EMFILE/,
    );
  });

  // With each limit, a worker fails at another point of its start.
  for (const limit of [60, 61, 62, 63, 64]) {
    it(`names the line of leaked Workers, with a limit of ${limit}`, () => {
      const reports = reportsOf(
        [
          `const { Worker } = require('worker_threads');`,
          `const next = () => new Worker('setInterval(() => {}, 1000)', { eval: true }).on('online', next);`,
          `next();`,
        ],
        { limit },
      );
      assert.match(reports.join(), /^2: .*EMFILE/);
    });
  }

  it('does not come for a Worker that fails with descriptors to spare', () => {
    assert.deepEqual(reportsOf([`new (require('worker_threads').Worker)('/none.js')`], {}), []);
  });

  it('comes when watches run out, and not when a disk is full', function () {
    const lower = 'echo 20 >/proc/sys/user/max_inotify_watches && exec "$@"';
    const under = ['unshare', '-Ur', 'sh', '-c', lower, 'sh'];
    skipUnlessAllowed(this, under);
    const watchAll = `try { for (let n = 0; ; n++) fs.mkdirSync('d' + n), fs.watch('d' + n).unref(); } catch {}`;
    const fillDisk = `fs.openSync('/'); fs.writeFileSync('/dev/full', 'x');`;
    assert.deepEqual(reportsOf([`const fs = require('fs');`, watchAll], { under }), [
      '2: ENOSPC, too many watched files (fs.inotify.max_user_watches)',
    ]);
    assert.deepEqual(reportsOf([`const fs = require('fs');`, fillDisk]), []);
  });
});
