const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { PassThrough } = require('node:stream');
const { checkRead } = require('fdmode');
const { Handle } = require('fdmode/handle');
const { inChildAlone, needsNamespaces } = require('../support/namespace');
const { scratchFile } = require('../support/scratch');
const { skip } = require('../support/skip');
const { inChild } = require('../support/spawn');

function needsRealKernel() {
  if (process.env.FDMODE_TEST_NODE) skip(this, 'an emulator checks the buffer of a read itself');
}

const verdict = (handle) => checkRead(handle).reason ?? 'ok';

/** Takes each step on descriptor 3, then asks about stdin twice with a full table, then reads it. */
function askThenRead({ fs, fdmode, failureOf, exhaust }, steps) {
  for (const step of steps) {
    if (step === 'close') fs.closeSync(3);
    else if (step === 'read') fs.readSync(0, Buffer.alloc(1 << 16));
    else if (step === 'send') fs.writeSync(0, 'unread');
    else fs.writeSync(3, step);
  }
  const undo = exhaust();
  const verdicts = [0, 0].map((fd) => fdmode.checkRead(fd).reason ?? 'ok');
  undo();
  let count;
  failureOf(() => fdmode.setNonblocking(0));
  const failure = failureOf(() => (count = fs.readSync(0, Buffer.alloc(1 << 16))));
  // At exit Node aborts if it cannot restore a terminal that has hung up.
  fs.closeSync(0);
  return [...verdicts, failure ?? (count > 0 ? 'data' : 'end')];
}

describe('checkRead on stdin', () => {
  const connected = (kind, fds) => [
    [`an idle ${kind}`, fds, [], 'would-block', 'EAGAIN'],
    [`a ${kind} with data`, fds, ['x\n'], 'ok', 'data'],
    [`a ${kind} that was read`, fds, ['x\n', 'read'], 'would-block', 'EAGAIN'],
    [`a ${kind} whose other end closed`, fds, ['close'], 'end-of-input', 'end'],
  ];
  const [pipe, unix, tcp, tty] = ['0,3=pipe', '0,3=socketpair', '0,3=tcppair', '3,0=pty'];
  const file = (content, flags = '') => `0=open:${flags}:${scratchFile(content)}`;

  for (const [name, fds, steps, expected, read] of [
    ...connected('pipe', pipe),
    ...connected('Unix socket', unix),
    ...connected('TCP socket', tcp),
    ...connected('terminal', tty),
    ['a closed pipe with data left', pipe, ['x', 'close'], 'ok', 'data'],
    ['a closed socket with data left', tcp, ['x', 'close'], 'ok', 'data'],
    ['a reset socket, whose error it leaves', tcp, ['send', 'close'], 'end-of-input', 'ECONNRESET'],
    ['a terminal with half a line', tty, ['x'], 'would-block', 'EAGAIN'],
    ['a terminal after Ctrl-D', tty, ['\x04'], 'end-of-input', 'end'],
    ['a terminal after half a line and Ctrl-D', tty, ['x\x04'], 'ok', 'data'],
    ['a pty master whose slave closed', '0,3=pty', ['close'], 'end-of-input', 'EIO'],
    ['a pty master with output left', '0,3=pty', ['x', 'close'], 'ok', 'data'],
    ['an idle datagram socket', '0=udp', [], 'would-block', 'EAGAIN'],
    ['a datagram', '0,3=socketpair:dgram', ['x'], 'ok', 'data'],
    ['a listener', '0=tcp', [], 'not-connected', 'ENOTCONN'],
    ['a socket that was never connected', '0=unbound', [], 'not-connected', 'ENOTCONN'],
    ['a file', file('x'), [], 'ok', 'data'],
    ['a file that was read', file('x'), ['read'], 'end-of-input', 'end'],
    ['an empty file', file(''), [], 'end-of-input', 'end'],
    ['a file opened to write', file('x', 'wronly'), [], 'not-readable', 'EBADF'],
    ['a file in /proc, whose size is 0', '0=open::/proc/version', [], 'ok', 'data'],
    ['a file in /proc that was read', '0=open::/proc/version', ['read'], 'end-of-input', 'end'],
    ['/dev/null', '0=open::/dev/null', [], 'end-of-input', 'end'],
    ['/dev/zero', '0=open::/dev/zero', [], 'ok', 'data'],
    ['a directory', '0=open::/', [], 'not-readable', 'EISDIR'],
    ['an empty memfd', '0=memfd', [], 'end-of-input', 'end'],
    ['an idle eventfd', '0=eventfd', [], 'would-block', 'EAGAIN'],
    ['an epoll', '0=epoll', [], 'not-readable', 'EINVAL'],
  ]) {
    it(`says ${expected} of ${name}, and a read then gives ${read}`, function () {
      if (name.includes('/proc')) needsRealKernel.call(this);
      const found = inChild(askThenRead, { fds: [fds], data: steps, limit: 64 });
      assert.deepEqual(found, [expected, expected, read]);
    });
  }

  it('counts what process.stdin has taken from the kernel', () => {
    const found = inChild(
      async ({ fs, fdmode: { checkRead } }) => {
        const { once } = require('node:events');
        const both = () =>
          [0, process.stdin].map((input) => checkRead(input).reason ?? 'ok').join();
        const seen = [both()];
        fs.writeSync(3, 'x');
        seen.push(both());
        await once(process.stdin, 'readable');
        fs.closeSync(3);
        seen.push(both());
        await once(process.stdin.resume(), 'end');
        return [...seen, both(), checkRead(process.stdout).reason];
      },
      { fds: [pipe] },
    );
    assert.deepEqual(found, [
      'would-block,would-block',
      'ok,ok',
      'end-of-input,ok',
      'end-of-input,end-of-input',
      'not-readable',
    ]);
  });
});

describe('checkRead on a file that the kernel generates', () => {
  before(needsRealKernel);

  it('leaves the rest of a half-read file as it was', () => {
    const rest = inChild(({ fs, fdmode }) => {
      fs.writeFileSync('/proc/self/comm', 'before');
      const fd = fs.openSync('/proc/self/comm', 'r');
      fs.readSync(fd, Buffer.alloc(2));
      fs.writeFileSync('/proc/self/comm', 'x');
      return [fdmode.checkRead(fd).ok, fs.readFileSync(fd, 'utf8'), fdmode.checkRead(fd).reason];
    });
    assert.deepEqual(rest, [true, 'fore\n', 'end-of-input']);
  });

  it('tells an empty one from one with text', () => {
    const found = inChild(({ fs, fdmode }) =>
      ['children', 'status'].map(
        (name) => fdmode.checkRead(fs.openSync(`/proc/thread-self/${name}`, 'r')).ok,
      ),
    );
    assert.deepEqual(found, [false, true]);
  });

  it('leaves a pending change of mountinfo for whoever waits for it', function () {
    needsNamespaces.call(this);
    const pending = inChildAlone(({ fs, fdmode }) => {
      const { execFileSync } = require('node:child_process');
      const fds = [0, 1, 1 << 20].map((length) => {
        const fd = fs.openSync('/proc/self/mountinfo', 'r');
        for (let left = length, count = 1; count; left -= count)
          count = fs.readSync(fd, Buffer.alloc(left));
        return fd;
      });
      execFileSync('mount', ['-t', 'tmpfs', 'none', '.']);
      const exceptional = 'vec($set, 0, 1) = 1; print scalar select undef, undef, $set, 0';
      return fds.map((fd) => {
        fdmode.checkRead(fd);
        return `${execFileSync('perl', ['-e', exceptional], { stdio: [fd, 'pipe', 2] })}`;
      });
    });
    assert.deepEqual(pending, ['1', '1', '1']);
  });
});

describe('checkRead on objects', () => {
  it('follows a stream in memory', () => {
    const stream = new PassThrough();
    const steps = [() => {}, () => stream.write('x'), () => stream.read(), () => stream.push(null)];
    assert.deepEqual(
      steps.map((step) => (step(), verdict(stream))),
      ['would-block', 'ok', 'would-block', 'end-of-input'],
    );
    assert.equal(verdict(new PassThrough().destroy()), 'closed');
  });

  it("goes by a file stream's own range, and never says ended while it reads", async () => {
    const file = scratchFile('0123456789');
    for (const [range, expected] of [
      [{}, 'ok'],
      [{ start: 9 }, 'ok'],
      [{ start: 10 }, 'end-of-input'],
    ]) {
      const stream = fs.createReadStream(file, range);
      await once(stream, 'ready');
      assert.equal(verdict(stream), expected);
      stream.read();
      // Meanwhile the pool's thread moves the offset to the end.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
      assert.equal(verdict(stream), 'would-block');
      await once(stream.destroy(), 'close');
    }

    const stream = fs.createReadStream(file, { end: 2 });
    await once(stream, 'readable');
    assert.deepEqual([verdict(stream), `${stream.read()}`], ['ok', '012']);
    assert.equal(verdict(stream), 'end-of-input');
    await once(stream.destroy(), 'close');
  });

  it('counts what a Handle has read ahead', () => {
    const [reader, writer] = Handle.pipe();
    writer.printflush('a\nb\n');
    for (const handle of [
      reader,
      Handle.open(scratchFile('a\nb\n')),
      Handle.memory('a\nb\n', 'r'),
    ]) {
      const steps = [0, 1].map(() => (handle.getline(), verdict(handle)));
      assert.deepEqual(steps, ['ok', handle === reader ? 'would-block' : 'end-of-input']);
      handle.close();
      assert.equal(verdict(handle), 'closed');
    }
    writer.close();
  });
});
