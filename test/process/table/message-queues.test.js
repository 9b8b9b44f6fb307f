// Each queue is made in an IPC namespace of the test's own, and ends with it.
const assert = require('node:assert/strict');
const { skipUnlessAllowed, unshare } = require('../../support/namespace');
const { compile, inChild } = require('../../support/spawn');

describe('a POSIX message queue', () => {
  const apart = [...unshare, '--ipc'];
  before(function () {
    skipUnlessAllowed(this, apart);
  });
  const withQueues = (fn) =>
    inChild(fn, {
      under: [...apart, compile('factory'), '3=mqueue:etc', '4=mqueue:gone:deleted', '--'],
    });

  it('has its name as a label and no path, in this process and in another', () => {
    const found = withQueues(async ({ audit, fdmode, require }) => {
      const child = require('node:child_process').spawn('cat', {
        stdio: ['pipe', 'pipe', 2, 3, 4],
      });
      child.stdin.write('x');
      await require('node:events').once(child.stdout, 'data');
      const others = audit.list({ pid: child.pid }).slice(3);
      child.stdin.end();
      return [...[3, 4].map((fd) => fdmode.inspect(fd)), ...others].map(
        ({ path, target, deleted }) => [path, target, deleted],
      );
    });
    const expected = [
      [null, 'mqueue:/etc', false],
      [null, 'mqueue:/gone', true],
    ];
    assert.deepEqual(found, [...expected, ...expected]);
  });

  it("is still matched and learnt by its name as a policy's path", () => {
    const found = withQueues(({ audit }) => {
      const allowing = (...paths) => ({ policy: { allow: paths.map((path) => ({ path })) } });
      return [
        audit.audit(allowing('/etc', '/gone')).ok,
        audit.audit(allowing('/other', '/gone')).ok,
        audit.learnPolicy().allow.some(({ path }) => path === '/etc'),
      ];
    });
    assert.deepEqual(found, [true, false, true]);
  });
});
