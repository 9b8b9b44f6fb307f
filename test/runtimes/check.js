// Run by Bun and Deno, where each call must be right or throw an error that says why not.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { scratchFile } = require('../support/scratch');

const UNSUPPORTED = { code: 'ERR_FDMODE_UNSUPPORTED' };

function rightOrRefused(name, check) {
  try {
    check();
    console.log(`  right    ${name}`);
  } catch (error) {
    if (!['ERR_FDMODE_UNSUPPORTED', 'ERR_FDMODE_NO_DESCRIPTOR'].includes(error.code)) throw error;
    console.log(`  refused  ${name}`);
  }
}

async function main() {
  const fdmode = require('../../dist');
  const audit = require('../../dist/audit');
  const { Handle, readLines, withOutput } = require('../../dist/handle');

  const file = scratchFile('');
  const fd = fs.openSync(file, 'a');
  const fileHandle = await fs.promises.open(file, 'r');
  assert.deepEqual(
    [`${fdmode.getMode(fd)}`, fdmode.inspect(fd).path, fdmode.isReadOnly(fileHandle)],
    ['wronly, append', file, true],
  );
  assert.deepEqual(
    [fdmode.setNonblocking(fd), fdmode.isNonblocking(fd), fdmode.checkWrite(fd).ok],
    [false, true, true],
  );
  assert.deepEqual([fdmode.fileno(process.stdout), fdmode.isWritable(process.stdout)], [1, true]);
  assert.throws(() => fdmode.getMode(999), { code: 'EBADF' });
  await fdmode.fsync(fd);
  assert.deepEqual(
    [fdmode.checkRead(fileHandle).reason, fdmode.tryLock(fd), fdmode.tryLock(fileHandle)],
    ['end-of-input', true, false],
  );
  await Promise.all([fdmode.lock(fileHandle), fdmode.unlock(fd)]);
  assert.deepEqual(
    [fdmode.isWriteOnly(new WritableStream()), fdmode.isReadOnly(new ReadableStream())],
    [true, true],
  );

  withOutput(fd, (out) => out.printf('%s\n%d\n', 'é', 2));
  const handle = Handle.open(file);
  assert.deepEqual(
    [handle.getline(), handle.tell(), handle.seek(0), handle.getc()],
    ['é\n', 3, 0, 'é'],
  );
  for (const source of [file, fileHandle, fs.createReadStream(file)]) {
    const lines = [];
    for await (const line of readLines(source)) lines.push(line);
    assert.deepEqual(lines, ['é', '2']);
  }

  rightOrRefused('dup', () => assert.equal(fs.writeSync(fdmode.dup(fd), 'x'), 1));
  rightOrRefused('pipe', () => {
    const [reader, writer] = Handle.pipe();
    writer.printflush('x\n');
    assert.equal(reader.getline(), 'x\n');
  });
  for (const [name, server] of [
    ['net.Server', require('node:net').createServer().listen(0, '127.0.0.1')],
    ['http.Server', require('node:http').createServer().listen(0, '127.0.0.1')],
    ['dgram.Socket', require('node:dgram').createSocket('udp4').bind(0, '127.0.0.1')],
  ]) {
    while (!fdmode.isHandle(server)) await once(server, 'listening');
    rightOrRefused(name, () =>
      assert.equal(fdmode.inspect(server).socket.local.port, server.address().port),
    );
    await once(server.close(), 'close');
    assert.equal(fdmode.isHandle(server), false);
  }

  const { path, origin } = audit.list().find((row) => row.fd === fd);
  assert.deepEqual([path, origin], [file, 'unknown']);
  for (const name of ['inherited', 'audit', 'sealInherited', 'closeInherited'])
    assert.throws(audit[name], UNSUPPORTED);
  await fileHandle.close();
}

if (process.argv.includes('--expect-refusal')) {
  assert.throws(() => require('../../dist'), { ...UNSUPPORTED, message: /not the kernel's/ });
  console.log('  refused  loading');
} else if (process.argv.includes('--expect-no-binary')) {
  assert.throws(() => require('../../dist'), { code: 'ERR_FDMODE_NO_BINARY', message: /glibc/ });
  console.log("  refused  the other C library's binary");
} else {
  // Left at 1 if main() never settles.
  process.exitCode = 1;
  main().then(() => (process.exitCode = 0));
}
