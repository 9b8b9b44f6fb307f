const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { setTimeout } = require('node:timers/promises');
const { list } = require('fdmode/audit');
const { injecting } = require('../../support/faults');
const { needsRoot } = require('../../support/holders');
const { inChildAlone, needsNamespaces } = require('../../support/namespace');
const { scratchDirectory } = require('../../support/scratch');
const { skip } = require('../../support/skip');
const { WITHOUT_RINGS, can, inChild, startFunction, startHolder } = require('../../support/spawn');

describe('a process whose main thread has exited', () => {
  it('is listed through a live thread', async () => {
    const { pid } = await startHolder({
      fds: ['7=open:create:a'],
      parent: 'stay',
      perl: `use threads; threads->create(sub { <STDIN> }); $| = 1; print "$$\\n"; syscall ${process.arch === 'x64' ? 60 : 93}, 0`,
    });
    while (!/\) Z/.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'))) await setTimeout(2);
    const { fd, origin, path } = list({ pid }).at(-1);
    assert.deepEqual([fd, origin, path.endsWith('/a')], [7, 'inherited', true]);
  });
});

describe('a process that may not be read', () => {
  before(needsNamespaces);

  async function refusal({ audit }, { hide, script }) {
    const { spawn, execSync } = require('node:child_process');
    if (hide) execSync('mount -o remount,hidepid=2 /proc');
    const child = spawn('perl', ['-e', `${script}; $| = 1; print 1; <STDIN>`]);
    await require('node:events').once(child.stdout, 'data');
    process.setgroups([]);
    process.setgid(65534);
    process.setuid(65534);
    child.stdin.unref();
    child.stdout.unref();
    child.stderr.unref();
    child.unref();
    try {
      audit.list({ pid: child.pid });
    } catch ({ code, message }) {
      return {
        code,
        message,
        own: audit.audit().ok,
        unreadable: audit.holders({ port: 1 }).unreadable,
      };
    }
  }

  for (const [name, data, cause] of [
    ['hidden by hidepid', { hide: true, script: '' }, /is running, but \/proc hides it.*hidepid/],
    ["another user's", { script: '' }, /Run as its user/],
    [
      "one's own after setuid",
      { script: 'use POSIX; setgid 65534; setuid 65534' },
      /runs as your user.*setuid/,
    ],
  ]) {
    it(`is refused with the real cause, and counted: ${name}`, function () {
      needsRoot(this);
      // Under a shell, so that the first process is root's too.
      const under = ['sh', '-c', '"$@"; exit', 'sh'];
      const { code, message, own, unreadable } = inChildAlone(refusal, {
        data,
        under,
        env: WITHOUT_RINGS,
      });
      assert.deepEqual([code, own, unreadable], ['EACCES', true, data.hide ? 1 : 2]);
      assert.match(message, cause);
    });
  }
});

describe("another process's sockets", () => {
  it('include an MPTCP listener', async function () {
    if (!can({ fds: ['3=mptcp'] })) skip(this, 'this kernel has no MPTCP');
    const { pid } = await startHolder({ fds: ['3=mptcp'] });
    assert.match(list({ pid }).at(-1).target, /^tcp 127\.0\.0\.1:\d+ \(listening\)$/);
  });

  const UNIX = `use Socket; $^F = 99;
    sub at { pack 'S a*', AF_UNIX, shift }
    socket A, AF_UNIX, SOCK_STREAM, 0; bind A, pack_sockaddr_un("\\0padded$$"); listen A, 1;
    socket B, AF_UNIX, SOCK_DGRAM, 0; bind B, at('server');
    socket C, AF_UNIX, SOCK_DGRAM, 0; connect C, at('server');
    socket D, AF_UNIX, SOCK_STREAM, 0; bind D, at("\\0a\\@b\\0c$$\\@");
    exec @ARGV`;

  async function bothViews() {
    const cwd = scratchDirectory();
    const { pid } = await startFunction(
      ({ fs, fdmode }) => {
        fs.writeFileSync(
          'own.json',
          JSON.stringify([3, 4, 5, 6].map((fd) => fdmode.inspect(fd).socket)),
        );
        process.stdin.resume();
        console.log(`${process.pid}`);
      },
      { cwd, under: ['perl', '-e', UNIX] },
    );
    return { pid, own: JSON.parse(fs.readFileSync(`${cwd}/own.json`, 'utf8')) };
  }
  const socketsOf = ({ audit }, pid) =>
    audit
      .list({ pid })
      .slice(3, 7)
      .map(({ socket }) => socket);

  it('have the names, peers and connections that it sees itself', async () => {
    const { pid, own } = await bothViews();
    assert.deepEqual([own[1].connected, own[2].peer], [false, { path: 'server' }]);
    assert.deepEqual(socketsOf({ audit: { list } }, pid), own);
  });

  it('claim no connection for a datagram server where sock_diag is forbidden', async () => {
    const { pid, own } = await bothViews();
    const [padded, server] = inChild(socketsOf, {
      data: pid,
      under: injecting(['socket:error=EPERM']),
    });
    assert.deepEqual([padded, server.connected ?? false], [own[0], false]);
  });

  it('are in the TCP states that it sees itself', async () => {
    const { pid } = await startHolder({
      fds: ['3=tcp', '4,5=tcppair', '6,-1=tcppair', '7=unbound', '8=udp'],
    });
    const states = list({ pid })
      .slice(3)
      .map(({ socket }) => socket.state);
    assert.deepEqual(states, ['listen', 'established', 'established', 'close-wait', 'close', null]);
    const own = inChild(
      ({ fdmode }) => [3, 4, 5, 6, 7, 8].map((fd) => fdmode.inspect(fd).socket.state),
      {
        fds: ['3=tcp', '4,5=tcppair', '6,-1=tcppair', '7=unbound', '8=udp'],
      },
    );
    assert.deepEqual(own, states);
  });
});

describe('inotify', () => {
  it('shows how many watches it holds, from within and from outside', async () => {
    const { pid, child } = await startFunction(({ fs, audit }) => {
      for (const name of 'abc') fs.watch(fs.mkdtempSync(name));
      console.log(`${process.pid}`);
      const own = audit.list().find(({ kind }) => kind === 'inotify');
      process.stdin.on('data', () => console.log(`${own.inotify.watches}`));
    });
    child.stdin.write('?');
    const outside = list({ pid }).find(({ kind }) => kind === 'inotify');
    assert.deepEqual(
      [outside.inotify, `${await once(child.stdout, 'data')}`],
      [{ watches: 3 }, '3\n'],
    );
  });
});
