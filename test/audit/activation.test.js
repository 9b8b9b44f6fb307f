const assert = require('node:assert/strict');
const { once } = require('node:events');
const http = require('node:http');
const net = require('node:net');
const { text } = require('node:stream/consumers');
const { NODE, WITHOUT_RINGS, inChild, root, run, start } = require('../support/spawn');

function activated(fds, variables) {
  const under = ['sh', '-c', 'export LISTEN_PID=${LISTEN_PID-$$}; exec "$@"', 'sh'];
  return inChild(
    ({ audit }) => {
      try {
        const found = audit
          .listenFds({ unsetEnv: true })
          .map(({ fd, name, cloexec }) => [fd, name, cloexec]);
        return {
          found,
          left: Object.keys(process.env).filter((name) => name.startsWith('LISTEN')),
          ok: audit.audit({ policy: { allow: [{ name: 'a' }, { name: 'b' }] } }).ok,
        };
      } catch ({ code, message }) {
        return { code, message, left: process.env.LISTEN_FDS };
      }
    },
    { fds, under, env: variables },
  );
}

describe('listenFds', () => {
  it('names the descriptors, and a policy still knows the names once they are unset', () => {
    assert.deepEqual(activated(['3=tcp', '4=udp'], { LISTEN_FDS: '2', LISTEN_FDNAMES: 'a:b' }), {
      found: [
        [3, 'a', true],
        [4, 'b', true],
      ],
      left: [],
      ok: true,
    });
    const { found, ok } = activated(['3=tcp'], { LISTEN_FDS: '1' });
    assert.deepEqual([found, ok], [[[3, 'unknown', true]], false]);
  });

  it("is empty when LISTEN_PID is another process's, or there is no LISTEN_FDS", () => {
    assert.deepEqual(activated(['3=tcp'], { LISTEN_PID: '1', LISTEN_FDS: '1' }).found, []);
    assert.deepEqual(activated([], {}).found, []);
  });

  it("is empty when LISTEN_PIDFDID is another process's, and not when it is its own", function () {
    // pidfd_open, whose inode is the identity. Before Linux 6.9 every process has the same.
    const identity = 'open F, "<&=", syscall 434, $$ + 0, 0; $id = (stat F)[1]; close F';
    const [one, another] = [1, 2].map(() => run(['perl', '-e', `${identity}; print $id`]).stdout);
    if (one === another) this.skip();
    const count = (offset) =>
      inChild(({ audit }) => audit.listenFds().length, {
        fds: ['3=tcp'],
        env: { LISTEN_FDS: '1' },
        under: [
          'perl',
          '-e',
          `${identity}; @ENV{LISTEN_PID, LISTEN_PIDFDID} = ($$, $id + ${offset}); exec @ARGV`,
        ],
      });
    assert.deepEqual([count(0), count(1)], [1, 0]);
  });

  for (const [variables, message] of [
    [{ LISTEN_FDS: '1', LISTEN_PIDFDID: 'x' }, /LISTEN_PIDFDID is 'x'/],
    [{ LISTEN_FDS: '1', LISTEN_FDNAMES: 'a:b' }, /LISTEN_FDS is 1, but LISTEN_FDNAMES has 2/],
    [{ LISTEN_FDS: '2' }, /descriptor 4 is Node's own/],
    [{ LISTEN_FDS: '999999999' }, /descriptor 4 is Node's own/],
    [{ LISTEN_FDS: 'two' }, /LISTEN_FDS is 'two'/],
    [{ LISTEN_FDS: '1', LISTEN_PID: 'x' }, /LISTEN_PID is 'x'/],
  ]) {
    it(`refuses ${JSON.stringify(variables)}, and still unsets them`, () => {
      const result = activated(['3=tcp'], variables);
      assert.deepEqual([result.code, result.left], ['ERR_FDMODE_ACTIVATION', undefined]);
      assert.match(result.message, message);
    });
  }

  it("accepts an epoll or an eventfd that the parent no longer holds, though it is like Node's own", () => {
    for (const fds of [['3=epoll'], ['3=epoll', '4=eventfd', '5,6=pipe']]) {
      const count = fds.length === 1 ? 1 : 4;
      const { found } = activated(fds, { ...WITHOUT_RINGS, LISTEN_FDS: `${count}` });
      assert.deepEqual(
        found.map(([fd]) => fd),
        [3, 4, 5, 6].slice(0, count),
      );
    }
    const dropped = activated([], { ...WITHOUT_RINGS, LISTEN_FDS: '1' });
    assert.match(dropped.message, /descriptor 3 is Node's own/);
  });

  it('refuses a descriptor that has been closed', () => {
    const code = inChild(
      ({ fs, audit, failureOf }) => {
        Object.assign(process.env, { LISTEN_PID: process.pid, LISTEN_FDS: 1 });
        fs.closeSync(3);
        return failureOf(audit.listenFds);
      },
      { fds: ['3=tcp'] },
    );
    assert.equal(code, 'ERR_FDMODE_ACTIVATION');
  });

  it('lets the example daemon serve HTTP under systemd-socket-activate', async () => {
    const probe = net.createServer().listen(0, '127.0.0.1');
    await once(probe, 'listening');
    const { port } = probe.address();
    await once(probe.close(), 'close');

    const passOn = ['LD_PRELOAD', 'ASAN_OPTIONS', 'FDMODE_PREBUILD']
      .filter((name) => process.env[name])
      .map((name) => `--setenv=${name}`);
    const manager = start([
      'systemd-socket-activate',
      ...passOn,
      '-l',
      `127.0.0.1:${port}`,
      '--fdname=http',
      NODE,
      `${root}/examples/daemon.mjs`,
    ]);
    assert.match(
      `${await once(manager.stderr, 'data')}`,
      /^Listening on/,
      'this test needs systemd-socket-activate',
    );
    const [response] = await once(http.get({ host: '127.0.0.1', port, agent: false }), 'response');
    assert.equal(await text(response), `3 http tcp 127.0.0.1:${port} (listening)\n`);
  });
});

describe('closeInherited', () => {
  it('keeps what socket activation passed, whether listenFds came before or comes after', () => {
    for (const order of ['before', 'after']) {
      const found = inChild(
        ({ audit, fdmode }, order) => {
          const early = order === 'before' && audit.listenFds({ unsetEnv: true });
          const closed = audit.closeInherited();
          const [{ fd }] = early || audit.listenFds();
          return [closed, fdmode.inspect(fd).socket.listening];
        },
        {
          data: order,
          fds: ['3=tcp', '4=memfd', '5=tcp'],
          env: { LISTEN_FDS: '2' },
          under: ['sh', '-c', 'export LISTEN_PID=$$; exec "$@"', 'sh'],
        },
      );
      assert.deepEqual(found, [[5], true]);
    }
  });
});
