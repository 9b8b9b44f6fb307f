const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const { setTimeout } = require('node:timers/promises');
const { audit, list } = require('fdmode/audit');
const { loadInternal } = require('../../../scripts/compile-options');
const { skipUnlessAllowed, unshare } = require('../../support/namespace');
const { scratchDirectory } = require('../../support/scratch');
const {
  CLI,
  NODE,
  cli,
  inChild,
  run,
  start,
  startFunction,
  startHolder,
} = require('../../support/spawn');

const brief = (findings) => findings.map(({ severity, rule, fd }) => `${severity} ${rule} ${fd}`);
const only = (rule, { findings }) => findings.filter((finding) => finding.rule === rule);
const auditIn = (options, data = {}) =>
  inChild(({ audit }, data) => audit.audit(data), { ...options, data });

/** Perl code after which the child goes on, and its parent waits for it to end. */
const FORK = 'if (fork) { wait; exit }';

describe('honest verdicts', () => {
  const table = { fds: ['7=open:create:secret.key', '8=open::/etc'], parent: 'orphan' };

  it('is incomplete when a policy meets unknown origins, and fails closed under strict', async () => {
    const { pid } = await startHolder(table);
    const verdict = (options) => {
      const report = audit({ pid, ...options });
      return [report.ok, report.complete, only('unexpected', report).map(({ fd }) => fd)];
    };
    assert.deepEqual(verdict({}), [true, true, []]);
    assert.deepEqual(verdict({ policy: { rules: { 'unknown-origin': 'off' } } }), [
      true,
      false,
      [],
    ]);
    assert.deepEqual(verdict({ policy: { allow: [7, 8] } }), [true, true, []]);
    assert.deepEqual(verdict({ strict: true }), [false, true, [7, 8]]);
    assert.deepEqual(verdict({ policy: { strict: true, allow: [7] } }), [false, true, [8]]);
    assert.deepEqual(verdict({ policy: { strict: true }, strict: false }), [true, false, []]);
    const text = (...args) => cli(['audit', '--pid', pid, ...args]).stdout;
    assert.match(text(), /\nJudged 3 of 5 descriptors\. Whether the other 2 .*fdmode follow.*\n$/);
    assert.match(text('--allow', '7'), /\nInconclusive: judged 4 of 5 .*--strict.*\n$/);
    assert.match(text('--allow', '7,8'), /\nNo findings\.\nJudged all of 5 descriptors\.\n$/);
  });

  it("holds what this process opened to a strict policy, and never Node's own", () => {
    const [opened, findings] = inChild(async ({ fs, audit }) => {
      const worker = new (require('node:worker_threads').Worker)('setInterval(() => {}, 1000)', {
        eval: true,
      });
      await require('node:events').once(worker, 'online');
      worker.unref();
      require('node:net').createServer().listen('sock').close();
      return [fs.openSync('own', 'w'), audit.audit({ strict: true }).findings];
    });
    assert.deepEqual(brief(findings), [`error unexpected ${opened}`]);
  });

  it('compares with the launcher that it is told of', async () => {
    const launcher = await startHolder({
      fds: table.fds,
      perl: 'if (!fork) { fork and exit; exec "perl", "-e", q($| = 1; print "$$\\n"; <STDIN>) } wait; <STDIN>; exit',
    });
    const { pid } = launcher;
    const origins = (options) =>
      list({ pid, ...options })
        .slice(3)
        .map(({ origin }) => origin);
    assert.deepEqual(origins({ parent: launcher.child.pid }), ['inherited', 'inherited']);
    assert.equal(
      cli(['audit', '--pid', pid, '--parent', launcher.child.pid, '--allow', '7']).status,
      1,
    );
    assert.throws(() => origins({ parent: pid }), /its own parent/);
    assert.throws(() => origins({ parent: 2 ** 30 }), { code: 'ESRCH' });
  });

  it('gives none on a process that exits between the scan and the rules', async () => {
    const { readTable, describeFully } = loadInternal('process/table/table');
    const { judge } = loadInternal('audit/audit');
    const { pid, child } = await startHolder({ fds: ['3=tcp'] });
    const table = readTable({ pid }, true);
    const descriptors = describeFully(table);
    assert.equal(judge(table, descriptors, {}).report.process.ppid, process.pid);
    child.kill('SIGKILL');
    await once(child, 'exit');
    assert.throws(() => judge(table, descriptors, {}), { code: 'ESRCH' });
  });

  it('describes the process, with its command as text', async () => {
    const { pid, child } = await startHolder({ limit: 321, perl: `$0 = "worker \\e[2J"; ${FORK}` });
    assert.deepEqual(audit({ pid }).process, {
      ppid: child.pid,
      command: 'worker \\x1b[2J',
      executable: fs.readlinkSync(`/proc/${pid}/exe`),
      isNode: false,
      forkedWithoutExec: true,
      limit: 321,
    });
    assert.equal(audit({ pid: child.pid }).process.forkedWithoutExec, false);
  });
});

describe("a daemon's own descriptors", () => {
  const fds = ['3=tcp', '4,5=pipe', '6=epoll', '7=open:create:data'];

  it('make one note, also in a worker, and every row if the policy asks', async () => {
    const { pid, child } = await startHolder({ fds, perl: FORK });
    for (const member of [child.pid, pid]) {
      assert.deepEqual(brief(audit({ pid: member }).findings), ['info leaks-to-children null']);
    }
    const policy = { allow: [3, 4, 5, 6, 7], rules: { 'leaks-to-children': 'warning' } };
    assert.deepEqual(
      audit({ pid, policy }).findings.map(({ fd }) => fd),
      [3, 4, 5, 6, 7],
    );
    const { stdout } = cli(['audit', '--pid', child.pid, '--tree']);
    assert.deepEqual(
      [stdout.match(/leaks-to-children/g).length, stdout.includes(`Also in ${pid}.`)],
      [1, true],
    );
  });

  it('warn once they have crossed an exec, with advice that is not JavaScript', async () => {
    const { pid } = await startHolder({ fds, parent: 'stay' });
    const { findings } = audit({ pid });
    assert.deepEqual(brief(findings.filter(({ fd }) => fd === 3 || fd === 5)), [
      'warning leaks-to-children 3',
      'warning inherited-listener 3',
      'warning leaks-to-children 5',
      'warning inherited-pipe 5',
    ]);
    for (const { fix } of findings) assert.match(fix, /^(?!.*\w\().*fdmode run/);
  });

  it('include the lock on its pid file, and one that the policy allows', async () => {
    const locker = await startHolder({ perl: `open L, ">pid"; flock L, 2; ${FORK}` });
    assert.deepEqual(audit({ pid: locker.pid }).findings, []);
    const orphan = await startHolder({
      perl: 'open L, ">pid"; flock L, 2; fork and exit',
      parent: 'orphan',
    });
    assert.deepEqual(only('inherited-lock', audit({ pid: orphan.pid })), []);
    const under = ['flock', 'job.lock'];
    const warns = (...args) => /inherited-lock/.test(cli(['audit', ...args], { under }).stdout);
    assert.deepEqual([warns(), warns('--allow', '3')], [true, false]);
  });
});

describe("a dead parent's listener and pipe", () => {
  const options = { fds: ['3=tcp', '4,5=pipe'], parent: 'orphan' };

  it('are warnings, unless announced, named or already unexpected', () => {
    assert.deepEqual(brief(auditIn(options).findings), [
      'warning inherited-listener 3',
      'warning inherited-pipe 5',
    ]);
    assert.deepEqual(brief(auditIn(options, { policy: { allow: [3, 4] } }).findings), [
      'error unexpected 5',
    ]);
    const announced = {
      ...options,
      under: [
        'sh',
        '-c',
        'LISTEN_PID=$$ LISTEN_FDS=1 MAKEFLAGS=--jobserver-auth=4,5 exec "$@"',
        'sh',
      ],
    };
    const { findings } = auditIn(announced);
    assert.deepEqual(brief(findings), ['warning jobserver 4']);
    assert.match(findings[0].fix, /needs make 4\.4/);
  });
});

describe('advice', () => {
  for (const shell of ['dash', 'bash']) {
    for (const fd of [7, 17, 200]) {
      it(`rids a process of descriptor ${fd} when it is followed in ${shell}`, () => {
        const fds = [`${fd}=open::/etc`];
        const auditAfter = (line) => {
          const cwd = scratchDirectory();
          fs.writeFileSync(`${cwd}/fdmode`, `#!/bin/sh\nexec '${NODE}' '${CLI}' "$@"`, {
            mode: 0o755,
          });
          const env = { PATH: `${cwd}:${process.env.PATH}` };
          return JSON.parse(run([shell, '-c', line], { fds, env }).stdout).findings;
        };
        const command = 'fdmode audit --json';
        const fixes = auditAfter(command).map(({ fix }) => fix);
        const lines = [
          ...(fixes.join().match(/\d+>&-/g) ?? []).map(
            (redirection) => `${command} ${redirection}`,
          ),
          ...fixes.map((fix) => /"(.*)"/.exec(fix)[1].replace('COMMAND', command)),
        ];
        assert.equal(new Set(lines).size, fd < 10 ? 2 : 1);
        for (const line of new Set(lines)) assert.deepEqual(auditAfter(line), []);
      });
    }
  }

  it('names a socket on stdin, and a wrapper that did not exec', () => {
    const policy = { require: [{ name: 'http' }] };
    assert.match(auditIn({ fds: ['0=tcp'] }, { policy }).findings[0].fix, /passed on stdin/);
    const under = ['sh', '-c', 'LISTEN_PID=$$ LISTEN_FDS=1 LISTEN_FDNAMES=http "$@"; exit', 'sh'];
    const fixes = [{ policy }, {}].flatMap(
      (data) => auditIn({ fds: ['3=tcp'], under }, data).findings,
    );
    assert.equal(fixes.length, 3);
    for (const { fix } of fixes) assert.match(fix, /^LISTEN_PID names process \d+.*Put exec/);
  });
});

describe('stdio', () => {
  it("gets a note when a detached daemon keeps its caller's pipe, and none under a supervisor", async () => {
    const detached = await startHolder({ perl: 'use POSIX; setsid', parent: 'orphan' });
    assert.deepEqual(brief(audit({ pid: detached.pid }).findings), ['info detached-output 1']);
    const supervised = await startHolder({ perl: 'use POSIX; setsid' });
    assert.deepEqual(audit({ pid: supervised.pid }).findings, []);
  });

  it('gets a warning on a terminal that has hung up, from within and from outside', async () => {
    const fds = ['-1,0=pty'];
    assert.deepEqual(brief(auditIn({ fds }).findings), ['warning hung-up-terminal 0']);
    const dead = await startHolder({ fds: ['-1,2=pty'] });
    const live = await startHolder({ fds: ['3,2=pty'] });
    assert.deepEqual(
      [dead, live].map(({ pid }) => brief(only('hung-up-terminal', audit({ pid })))),
      [['warning hung-up-terminal 2'], []],
    );
  });
});

describe('dead connections', () => {
  for (const [end, state] of [
    ['end', 'close-wait'],
    ['resetAndDestroy', 'close'],
  ]) {
    it(`are grouped apart from live ones, and a pile in ${state} is a warning`, async () => {
      const perl = `use IO::Socket; $s = IO::Socket::INET->new(LocalAddr => "127.0.0.1", Listen => 99); $| = 1; print "$$\\n";
        while ($c = $s->accept) { push @held, $c; print $c "x"; $c->flush }`;
      const { pid } = await startHolder({ perl });
      const { port } = list({ pid })[3].socket.local;
      const clients = Array.from({ length: 35 }, () => net.connect(port, '127.0.0.1'));
      await Promise.all(clients.map((client) => once(client, 'data')));
      assert.deepEqual(audit({ pid }).findings, []);
      for (const client of clients.slice(5)) client[end]();
      while (list({ pid }).filter(({ socket }) => socket?.state === state).length < 30)
        await setTimeout(5);
      const { findings } = audit({ pid });
      for (const client of clients) client.destroy();
      assert.deepEqual(brief(findings), ['warning close-wait null']);
      assert.match(findings[0].message, new RegExp(`^30 connections.*: 30 of tcp.*${state}\\)$`));
    });
  }
});

describe('deleted files', () => {
  it('count by their real disk use, and once', () => {
    const [{ findings }, blocks] = inChild(({ fs, audit }) => {
      const [fd] = [1, 2, 3].map(() => fs.openSync('sparse', 'a'));
      fs.writeSync(fd, 'x');
      fs.ftruncateSync(fd, 10 * 2 ** 30);
      fs.unlinkSync('sparse');
      return [audit.audit(), fs.fstatSync(fd).blocks];
    });
    assert.equal(findings.length, 1);
    assert.match(
      findings[0].message,
      new RegExp(`still holds ${blocks * 512} bytes of disk.*open 3 times`),
    );
  });
});

describe('a way out of the root', () => {
  const under = [...unshare, '-m'];
  before(function () {
    skipUnlessAllowed(this, under);
  });
  const outside = async (options) =>
    only('outside-root', audit({ pid: (await startHolder(options)).pid })).map(({ fd }) => fd);

  it('is found in a plain chroot, whose own directories are fine', async () => {
    const enter =
      'mkdir "jail"; mkdir "jail/in"; opendir A, "."; opendir B, "jail/in"; chroot "jail" or die; opendir C, "/"';
    assert.deepEqual(await outside({ under, perl: `${enter}; chdir "/"` }), [3]);
    assert.deepEqual(await outside({ under, perl: enter }), [null, 3]);
  });

  it('is found across mount namespaces, whatever the origin', async () => {
    const options = { fds: ['7=open::/etc'], perl: 'opendir D, "/etc"', parent: 'orphan' };
    assert.deepEqual([await outside({ ...options, under }), await outside(options)], [[7], []]);
    assert.deepEqual(brief(only('outside-root', auditIn({ fds: options.fds, under }))), [
      'warning outside-root 7',
    ]);
  });
});

describe('groups', () => {
  it('put numbered and random file names together, ahead of a few connections', () => {
    const { message } = inChild(
      ({ fs, audit }) => {
        for (let at = 0; at < 60; at++) fs.openSync(`upload-${at}.tmp`, 'w');
        for (let at = 0; at < 20; at++) fs.openSync(require('node:crypto').randomUUID(), 'w');
        for (let at = 0; at < 15; at++) fs.openSync('v2.db', 'w');
        return audit.audit().findings[0];
      },
      { limit: 130 },
    );
    assert.match(
      message,
      /commonest: 60 of \/\S*\/\d+\/upload-\*\.tmp, 20 of \/\S*\/\d+\/\*, 15 of \/\S*\/v2\.db$/,
    );
  });

  /** What `watch` finds to have grown once `grow` has run. */
  async function growthOf({ pid }, grow, expected) {
    const watcher = start([NODE, CLI, 'watch', '--json', '--interval', '20ms', '--pid', `${pid}`]);
    let begun = false;
    for await (const line of require('node:readline').createInterface({ input: watcher.stdout })) {
      if (!begun) grow();
      begun = true;
      const { growth } = JSON.parse(line);
      if (growth[0]?.added >= expected)
        return growth.map(({ target, added }) => `${added} ${target}`);
    }
  }

  it("put the connections of a cluster's worker together, as accepted, also under --tree", async () => {
    const cwd = scratchDirectory();
    fs.writeFileSync(
      `${cwd}/worker.js`,
      "require('net').createServer((socket) => socket.on('error', () => {})).listen(0, '127.0.0.1')",
    );
    const primary = await startFunction(
      () => {
        const cluster = require('node:cluster');
        cluster.setupPrimary({ exec: 'worker.js' });
        cluster.fork().on('listening', () => console.log(`${process.pid}`));
      },
      { cwd },
    );
    const { port } = list({ pid: primary.pid }).find(({ socket }) => socket?.listening).socket
      .local;
    const clients = [];
    const connect = () => {
      while (clients.length < 30) clients.push(net.connect(port, '127.0.0.1'));
    };
    const worker = Number(
      fs.readFileSync(`/proc/${primary.pid}/task/${primary.pid}/children`, 'utf8'),
    );
    const growth = await growthOf({ pid: worker }, connect, 30);
    const { stdout } = cli(['watch', '--pid', primary.pid, '--tree', '--count', 1]);
    for (const client of clients) client.destroy();
    assert.equal(growth[0], `30 tcp 127.0.0.1:${port} (accepted)`);
    assert.deepEqual(stdout.match(/(?<=process )\d+/g).map(Number), [primary.pid, worker]);
  });

  it('show inotify watches that grow', async () => {
    const watcher = await startFunction(({ fs }) => {
      fs.watch('.');
      process.stdin.on('data', () =>
        Array.from({ length: 50 }, () => fs.watch(fs.mkdtempSync('d'))),
      );
      console.log(`${process.pid}`);
    });
    assert.deepEqual(await growthOf(watcher, () => watcher.child.stdin.write('\n'), 50), [
      '50 inotify watches',
    ]);
  });
});
