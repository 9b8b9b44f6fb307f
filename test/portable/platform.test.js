const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const fdmode = require('fdmode');
const audit = require('fdmode/audit');
const { failureOf, scratchFile, withOpen } = require('../support/scratch');
const { CLI, NODE } = require('../support/spawn');

describe('what a platform cannot do', () => {
  const closeAll = (...fds) => fds.forEach((fd) => fs.closeSync(fd));
  const withPipe = (options, use) => {
    const { read, write } = fdmode.pipe(options);
    try {
      use(write);
    } finally {
      closeAll(read, write);
    }
  };

  for (const [name, attempt] of Object.entries({
    setAppend: (fd) => fdmode.setAppend(fd),
    setNonblocking: (fd) => fdmode.setNonblocking(fd),
    'dup to a number': (fd) => closeAll(fdmode.dup(fd, { to: 200 })),
    'a non-blocking pipe': () => withPipe({ nonblock: true }, fdmode.getMode),
    'checkWrite on a pipe': () => withPipe({}, fdmode.checkWrite),
    list: () => audit.list(),
    audit: () => audit.audit({ policy: scratchFile('{}') }),
    sealInherited: () => audit.sealInherited({ keep: [...Array(1024).keys()] }),
  })) {
    it(`${name} is refused on Windows, and only there`, () => {
      const expected = process.platform === 'win32' ? 'ERR_FDMODE_UNSUPPORTED' : undefined;
      assert.equal(
        withOpen(scratchFile(), 'w', (fd) => failureOf(() => attempt(fd))),
        expected,
      );
    });
  }
});

describe('the command, on any platform', () => {
  it('tests and shows stdio', () => {
    const [input, output] = [scratchFile(''), scratchFile('')];
    const status = (...args) =>
      withOpen(input, 'r', (stdin) =>
        withOpen(
          output,
          'a',
          (stdout) => spawnSync(NODE, [CLI, ...args], { stdio: [stdin, stdout, stdout] }).status,
        ),
      );
    assert.deepEqual(
      [status('test', '-w', '0'), status('test', '--append', '1'), status('show', '0')],
      [1, 0, 0],
    );
    assert.match(fs.readFileSync(output, 'utf8'), /0 {2}file {2}rdonly/);
  });
});
