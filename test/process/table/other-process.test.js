const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { setTimeout } = require('node:timers/promises');
const { list } = require('fdmode/audit');
const { loadInternal } = require('../../../scripts/compile-options');
const { everyKind } = require('../../support/every-kind');
const { skipForLackOf, skipUnlessRoot } = require('../../support/skip');
const { skipUnlessAllowed } = require('../../support/namespace');
const {
  WITHOUT_RINGS,
  can,
  inChild,
  run,
  startFunction,
  startHolder,
} = require('../../support/spawn');

const byNumber = (rows) => Object.fromEntries(rows.map((row) => [row.fd, row]));

describe('list({ pid })', () => {
  it('agrees with lsfd on every kind of descriptor', async () => {
    const { kinds, ...table } = everyKind();
    const { pid } = await startHolder({ ...table, perl: 'open F, "+<&=3"; syswrite F, "moved"' });
    const output = run([
      'lsfd',
      '-J',
      '-p',
      `${pid}`,
      '-Q',
      'FD >= 0',
      '-o',
      'FD,INODE,NAME,POS,FLAGS,NLINK,MODE',
    ]).stdout;
    const truth = JSON.parse(output).lsfd;
    const rows = list({ pid });
    assert.deepEqual(
      rows.map(({ fd }) => fd),
      truth.map(({ fd }) => +fd),
    );
    rows.forEach((row, at) => {
      const { inode, name, pos, flags, nlink, mode } = truth[at];
      const has = (flag) => (flags ?? '').split(',').includes(flag);
      assert.equal(row.kind, kinds[row.fd] ?? 'socket');
      assert.deepEqual([row.ino, row.nlink, row.position ?? 0], [`${inode}`, +nlink, +pos]);
      assert.deepEqual(
        [row.mode.readable, row.mode.writable],
        [mode[0] === 'r', mode[1] === 'w'],
        name,
      );
      assert.deepEqual(
        [row.mode.append, row.mode.nonblock, row.cloexec],
        ['append', 'nonblock', 'cloexec'].map(has),
      );
      if (row.path && row.kind !== 'memfd' && name.startsWith('/')) assert.equal(row.path, name);
    });
    assert.equal(byNumber(rows)[3].position, 5);
  });

  it('sees sockets and origins as a Node process sees its own, and disturbs nothing', async () => {
    const { kinds, numberOf, cwd, fds } = everyKind();
    const { pid } = await startFunction(
      ({ fs, audit }) => {
        process.stdin.resume();
        fs.writeFileSync('own.json', JSON.stringify(audit.list()));
        console.log(`${process.pid}`);
      },
      { cwd, fds: [...fds, '60=unix:@fdmode\ntest' + process.pid], parent: 'stay' },
    );
    const infos = () =>
      Object.keys(kinds).map((fd) => fs.readFileSync(`/proc/${pid}/fdinfo/${fd}`, 'utf8'));
    const before = infos();
    const outside = byNumber(list({ pid }));
    assert.deepEqual(infos(), before);

    const inside = byNumber(JSON.parse(fs.readFileSync(`${cwd}/own.json`, 'utf8')));
    const unlisted = [numberOf.unbound, numberOf.netlink];
    for (const fd of [...Object.keys(kinds).map(Number), 60]) {
      const view = ({ kind, mode, origin, path, socket }) => [
        kind,
        mode.raw,
        origin,
        path,
        unlisted.includes(fd) ? socket.family : socket,
      ];
      assert.deepEqual(view(outside[fd]), view(inside[fd]));
    }
    const startup = Object.values(inside).filter(({ evidence }) => evidence === 'startup-order');
    assert.deepEqual([...new Set(startup.map(({ fd }) => outside[fd].origin))], ['runtime']);
  });

  it("resolves addresses in the target's own network namespace", async function () {
    const under = ['unshare', '-rn'];
    skipUnlessAllowed(this, under);
    const perl =
      'use Socket; socket S, AF_INET, SOCK_STREAM, 0; bind S, pack_sockaddr_in(4242, INADDR_ANY); listen S, 1';
    const { pid } = await startHolder({ under, perl });
    assert.equal(list({ pid }).at(-1).target, 'tcp 0.0.0.0:4242 (listening)');
  });

  it('gives an origin only where there is evidence', async () => {
    const options = { fds: ['3=open:create:a'], perl: 'open F, "<a"' };
    const origins = async (parent) =>
      list(await startHolder({ ...options, parent }).then(({ pid }) => ({ pid })))
        .slice(2)
        .map(({ origin }) => origin);
    assert.deepEqual(await origins('stay'), ['stdio', 'inherited', 'unknown']);
    assert.deepEqual(await origins('orphan'), ['stdio', 'unknown', 'unknown']);
  });

  it('splits a large table over threads, in order', async () => {
    const { pid } = await startHolder({
      limit: 4096,
      perl: 'open $f[$_], "<", "/dev/null" for 1..3000',
    });
    assert.deepEqual(
      list({ pid, details: false }).map(({ fd }) => fd),
      [...Array(3003).keys()],
    );
  });

  it('throws for a process that has exited, or is a zombie', async () => {
    const { pid, child } = await startHolder({ perl: 'fork or exit' });
    const zombie = Number(fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));
    while (!/\) Z/.test(fs.readFileSync(`/proc/${zombie}/stat`, 'utf8'))) await setTimeout(2);
    assert.throws(() => list({ pid: zombie }), { code: 'ESRCH', pid: zombie });
    child.kill();
    await once(child, 'exit');
    assert.throws(() => list({ pid }), { code: 'ESRCH', message: /has exited or never existed/ });
  });

  it('gives a whole list or an error while the process exits', async () => {
    for (let round = 0; round < 5; round++) {
      const { pid, child } = await startHolder({
        limit: 4096,
        perl: 'open $f[$_], "<", "/dev/null" for 1..2000',
      });
      child.kill('SIGKILL');
      assert.throws(
        () => {
          for (;;) assert.equal(list({ pid }).length, 2003);
        },
        { code: 'ESRCH' },
      );
    }
  });

  it('throws for root without CAP_SYS_PTRACE, who may see the numbers and no more', async function () {
    const under = ['setpriv', '--bounding-set=-sys_ptrace'];
    skipUnlessRoot(this, 'only root can give up the capability');
    if (!can({ under })) skipForLackOf(this, 'root', 'root may not drop capabilities here');
    const { pid } = await startHolder({ user: 65534 });
    assert.equal(
      inChild(({ audit, failureOf }, pid) => failureOf(() => audit.list({ pid })), {
        under,
        data: pid,
      }),
      'EACCES',
    );
  });

  it('throws without permission', () => {
    const found = inChild(
      async ({ audit, failureOf }) => {
        // prctl(PR_SET_DUMPABLE, 0) hides a process from its own user.
        const script = `syscall ${process.arch === 'x64' ? 157 : 167}, 4, 0; $| = 1; print 1; <STDIN>`;
        if (process.getuid() === 0) process.setuid(65534);
        const child = require('node:child_process').spawn('perl', ['-e', script]);
        await require('node:events').once(child.stdout, 'data');
        return [failureOf(() => audit.list({ pid: child.pid })), child.kill()];
      },
      { env: WITHOUT_RINGS },
    );
    assert.equal(found[0], 'EACCES');
  });
});

describe('the parsers of procfs', () => {
  it('read fdinfo by key, with every field optional', () => {
    const { parseFdinfo } = loadInternal('core/procfs/fdinfo');
    const none = { position: undefined, flags: undefined, watched: [], locks: [] };
    assert.deepEqual(parseFdinfo(''), none);
    assert.deepEqual(parseFdinfo('flags:\t02\n'), { ...none, flags: 2 });
    assert.deepEqual(parseFdinfo('new:\t1\nflags:\t010\npos:\t7\n'), {
      ...none,
      flags: 8,
      position: 7,
    });
  });

  it('write IPv6 addresses as Node does', () => {
    const { fc, forAll } = require('../../support/property');
    const { ipAddress } = loadInternal('core/kernel/socket');
    forAll(
      500,
      fc.array(fc.constantFrom(0, 0, 1, 0x10, 0xffff), { minLength: 8, maxLength: 8 }),
      (groups) => {
        const address = groups.map((group) => group.toString(16)).join(':');
        const truth = new (require('node:net').SocketAddress)({ address, family: 'ipv6' }).address;
        // The old IPv4-compatible spelling is not reproduced.
        fc.pre(!/^::\d+\./.test(truth));
        assert.equal(
          ipAddress(String.fromCharCode(...groups.flatMap((g) => [g >> 8, g & 255])), 1).address,
          truth,
        );
      },
    );
  });
});
