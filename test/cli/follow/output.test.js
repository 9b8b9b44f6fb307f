const assert = require('node:assert/strict');
const fs = require('node:fs');
const { needsPtrace } = require('../../support/follow');
const { scratchDirectory } = require('../../support/scratch');
const { cli } = require('../../support/spawn');

describe('follow --output with a name for a descriptor', () => {
  before(needsPtrace);

  function follow(output, fds = []) {
    const cwd = scratchDirectory();
    fs.symlinkSync('/dev/fd/7', `${cwd}/link`);
    const { status, stderr } = cli(['follow', '--output', output, '--', 'touch', 'ran'], {
      cwd,
      fds,
    });
    return { cwd, status, stderr, ran: fs.existsSync(`${cwd}/ran`) };
  }

  it('refuses one that was not passed, before the command starts', () => {
    const low = Array.from({ length: 15 }, (_, index) => `/dev/fd/${index + 3}`);
    for (const output of [...low, '/dev/fd/99', '/proc/self/fd/7', 'link']) {
      const { status, stderr, ran } = follow(output);
      assert.deepEqual([output, status, ran], [output, 125, false]);
      assert.match(stderr, /was not passed/);
    }
  });

  it('refuses one that takes no writes', () => {
    for (const recipe of ['7,8=pipe', '7=open::/dev/null', '7=tcp', '7=memfd:write']) {
      const { status, stderr, ran } = follow('/dev/fd/7', [recipe]);
      assert.deepEqual([recipe, status, ran], [recipe, 125, false]);
      assert.match(stderr, /descriptor 7 takes no writes/);
    }
  });

  it('writes to one that was passed, through a link too, and keeps it from the command', () => {
    const { cwd, status, ran } = follow('link', ['7=open:wronly+create:report']);
    assert.deepEqual([status, ran], [0, true]);
    assert.match(fs.readFileSync(`${cwd}/report`, 'utf8'), /No findings/);
  });
});

describe('a policy that names a descriptor which was not passed', () => {
  it('is refused, and not waited for', () => {
    for (let fd = 3; fd <= 9; fd++) {
      const { status, stderr } = cli(['audit', '--policy', `/dev/fd/${fd}`]);
      assert.equal(status, 2);
      assert.match(stderr, /is Node's own, and was not passed/);
    }
  });
});
