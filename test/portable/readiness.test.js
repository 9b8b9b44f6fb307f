// FIFOs, sockets and terminals, which the poll of macOS reports otherwise than that of Linux.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');
const { checkRead, checkWrite, inspect, pipe } = require('fdmode');
const { scratchFile } = require('../support/scratch');

const { O_NOCTTY, O_NONBLOCK, O_RDONLY, O_RDWR, O_WRONLY } = fs.constants;
const onMacos = process.platform === 'darwin';
const reading = (handle) => checkRead(handle).reason ?? 'ok';
const writing = (handle) => checkWrite(handle).reason ?? 'ok';

function readText(fd) {
  const buffer = Buffer.alloc(99);
  return buffer.toString('utf8', 0, fs.readSync(fd, buffer));
}

async function becomes(ask, expected) {
  for (let tries = 0; tries < 2000 && ask() !== expected; tries++) await sleep(5);
  assert.equal(ask(), expected);
}

(process.platform === 'win32' ? describe.skip : describe)('readiness', () => {
  function openFifo(...accesses) {
    const path = scratchFile();
    execFileSync('mkfifo', [path]);
    return accesses.map((access) => fs.openSync(path, access | O_NONBLOCK));
  }

  it('follows a named FIFO until its writer has left', () => {
    const [read, write] = openFifo(O_RDONLY, O_WRONLY);
    assert.deepEqual([reading(read), writing(write)], ['would-block', 'ok']);
    fs.writeSync(write, 'data');
    assert.equal(reading(read), 'ok');
    fs.closeSync(write);
    assert.deepEqual([reading(read), readText(read)], ['ok', 'data']);
    assert.deepEqual([reading(read), reading(read)], ['end-of-input', 'end-of-input']);
    assert.equal(readText(read), '');
    // There, the read that meets the end also clears it.
    assert.equal(reading(read), onMacos ? 'would-block' : 'end-of-input');
    fs.closeSync(read);
  });

  it('finds the data in a FIFO that is open both ways', () => {
    const [both] = openFifo(O_RDWR);
    assert.equal(reading(both), 'would-block');
    fs.writeSync(both, 'data');
    assert.deepEqual([reading(both), inspect(both).pipe.queued], ['ok', onMacos ? null : 4]);
    fs.closeSync(both);
  });

  it('knows that a reader has left, except from a named FIFO on macOS', () => {
    const verdicts = [Object.values(pipe()), openFifo(O_RDONLY, O_WRONLY)].map(([read, write]) => {
      fs.closeSync(read);
      const verdict = writing(write);
      assert.throws(() => fs.writeSync(write, 'x'), { code: 'EPIPE' });
      fs.closeSync(write);
      return verdict;
    });
    assert.deepEqual(verdicts, ['broken-pipe', onMacos ? 'ok' : 'broken-pipe']);
  });

  it('tells a Unix socket whose peer has left from a listener', async () => {
    const server = net.createServer({ pauseOnConnect: true }).listen(scratchFile());
    const client = net.connect(server.address());
    const [accepted] = await once(server, 'connection');
    const { fd } = inspect(accepted);
    assert.deepEqual([reading(fd), writing(fd)], ['would-block', 'ok']);
    await once(client.destroy(), 'close');
    assert.deepEqual([reading(fd), writing(fd)], ['end-of-input', 'broken-pipe']);
    assert.equal(reading(inspect(server).fd), 'not-connected');
    accepted.destroy();
    await once(server.close(), 'close');
  });

  it('follows both ends of a pty', async () => {
    const master = fs.openSync('/dev/ptmx', O_RDWR | O_NOCTTY);
    // Only C can unlock a pty, and Python, which builds the addon, can call it.
    const unlock = `import ctypes
c = ctypes.CDLL(None); c.ptsname.restype = ctypes.c_char_p
c.grantpt(0); c.unlockpt(0); print(c.ptsname(0).decode(), end="")`;
    const name = execFileSync('python3', ['-c', unlock], { stdio: [master, 'pipe', 2] });
    const slave = fs.openSync(name, O_RDWR | O_NOCTTY);
    assert.deepEqual([master, slave].map(reading), ['would-block', 'would-block']);
    assert.deepEqual([master, slave].map(writing), ['ok', 'ok']);

    fs.writeSync(slave, 'out');
    await becomes(() => reading(master), 'ok');
    assert.deepEqual([readText(master), reading(master)], ['out', 'would-block']);
    fs.writeSync(master, 'in\n');
    await becomes(() => reading(slave), 'ok');
    assert.equal(readText(slave), 'in\n');
    // There, Ctrl-D is counted as a byte until it is read.
    fs.writeSync(master, '\x04');
    await becomes(() => reading(slave), onMacos ? 'ok' : 'end-of-input');
    assert.equal(readText(slave), '');
    fs.closeSync(master);
    assert.equal(reading(slave), 'end-of-input');
    fs.closeSync(slave);
  });
});
