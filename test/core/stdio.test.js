// Objects of Node's whose own fields mislead.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { injecting } = require('../support/faults');
const { scratchFile } = require('../support/scratch');
const { inChild, NODE, root, run } = require('../support/spawn');

describe('process.stdout', () => {
  async function closeThenWrite({ fdmode }, method) {
    const { stdout } = process;
    stdout.on('error', () => {})[method]();
    // The event loop has no more to do. A terminal's stream has no 'close' to wait for.
    await require('node:events').once(process, 'beforeExit');
    const said = [fdmode.isWritable(stdout), fdmode.checkWrite(stdout).ok];
    return [...said, await new Promise((resolve) => stdout.write('x', (error) => resolve(!error)))];
  }

  for (const [kind, fds, afterEnd] of [
    ['pipe', '3,1=pipe', false],
    ['socket', '3,1=socketpair', false],
    ['terminal', '3,1=pty', false],
    ['file', '1=open:wronly+create:out', true],
  ]) {
    it(`on a ${kind} is as writable as a write proves, though Node revives it`, () => {
      const after = (data) => inChild(closeThenWrite, { fds: [fds], data });
      assert.deepEqual(after('end'), [afterEnd, afterEnd, afterEnd]);
      assert.deepEqual(after('destroy'), [true, true, true]);
    });
  }

  it('is not writable where Node drops its output', () => {
    const found = inChild(
      ({ fdmode }) => {
        process.stdout.write('x');
        return [
          fdmode.isWritable(1),
          fdmode.isWritable(process.stdout),
          fdmode.checkRead(3).reason,
        ];
      },
      { fds: ['1,3=socketpair:dgram'] },
    );
    assert.deepEqual(found, [true, false, 'would-block']);
  });

  for (const [kind, fds, goesTo] of [
    ['terminal', '3,1=pty', 'tty'],
    ['pipe', '3,1=pipe', 'file'],
  ]) {
    it(`on a ${kind} leads to a ${goesTo} after a file is put on descriptor 1`, () => {
      const found = inChild(
        ({ fs, fdmode }) => {
          process.stdout.write('before\n');
          fdmode.dup(fs.openSync('log', 'w'), { to: 1 });
          process.stdout.write('after\n');
          return [fdmode.inspect(process.stdout).kind, fs.readFileSync('log', 'utf8')];
        },
        { fds: [fds] },
      );
      assert.deepEqual(found, [goesTo, goesTo === 'file' ? 'after\n' : '']);
    });
  }

  it('gets its blocking flag back from Node at exit', () => {
    const script = `require('${root}').setNonblocking(1, false)`;
    const line = `"$0" -e "$1"; "$0" -p "require('${root}').isNonblocking(4)" 4>&1 >&2`;
    const { stderr } = run(['sh', '-c', line, NODE, script], { fds: ['3,1=pipe:nonblock'] });
    assert.equal(stderr, 'true\n');
  });
});

describe("a cluster worker's server", () => {
  it('says that the primary holds the socket', () => {
    const source = `
      const cluster = require('node:cluster');
      const fdmode = require('${root}');
      process.execPath = '${NODE}';
      if (cluster.isPrimary) cluster.fork();
      else {
        const server = require('node:net').createServer().listen(0, '127.0.0.1', () => {
          console.log(fdmode.isHandle(server), String(fdmode.getMode(server)), fdmode.fileno(server));
          try { fdmode.inspect(server); } catch (error) { console.log(error.code, error.message); }
          process.exit();
        });
      }`;
    const { stdout } = run([NODE, scratchFile(source, 'cluster.js')]);
    assert.match(
      stdout,
      /^true rdwr undefined\nERR_FDMODE_NO_DESCRIPTOR .*primary holds the socket/,
    );
  });
});

describe('fsync where the system claims success, as macOS does', () => {
  it('still says that a terminal, a FIFO or /dev/null cannot be synced', () => {
    const under = injecting(['fsync:retval=0']);
    const found = inChild(
      ({ fs, fdmode, failureOf }) => {
        require('node:child_process').execFileSync('mkfifo', ['fifo']);
        const fds = [4, ...['fifo', '/dev/null', 'file'].map((path) => fs.openSync(path, 'w+'))];
        return fds.map((fd) => failureOf(() => fdmode.fsyncSync(fd)) ?? 'synced');
      },
      { fds: ['3,4=pty'], under },
    );
    assert.deepEqual(found, [...Array(3).fill('ERR_FDMODE_CANNOT_SYNC'), 'synced']);
    assert.match(fs.readFileSync(under.log, 'utf8'), /INJECTED/);
  });
});
