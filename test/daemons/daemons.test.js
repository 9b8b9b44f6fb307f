// Real nginx and Redis, daemonized, each on loopback from a scratch configuration.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const { setTimeout } = require('node:timers/promises');
const { scratchDirectory } = require('../support/scratch');
const { CLI, NODE, cli, run, start: startCommand } = require('../support/spawn');

const LEAKS = {
  file: '20=open:create:secret.key',
  directory: '21=open::/etc',
  lock: '22=open:wronly+create+flock:job.lock',
  listener: '23=tcp',
  pipe: '-1,24=pipe',
};
const QUIET = ['0=open::/dev/null', '1=open:wronly+append+create:out', '2=dup:1'];
const env = { PATH: `${process.env.PATH}:/usr/sbin` };

async function until(condition) {
  for (let tries = 0; tries < 3000; tries++) {
    const result = await Promise.resolve()
      .then(condition)
      .catch(() => false);
    if (result) return result;
    await setTimeout(10);
  }
  assert.fail(`never true: ${condition}`);
}

async function freePort() {
  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

const childrenOf = (pid) =>
  fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
const hasExited = (pid) => !fs.existsSync(`/proc/${pid}/fd/0`);

async function inBackground(ask, job) {
  assert.match(await ask(`${job}\r\n`), /^\+/);
  const idle = /rdb_bgsave_in_progress:0[^]*aof_rewrite_in_progress:0\s+aof_rewrite_scheduled:0/;
  await until(async () => idle.test(await ask('INFO persistence\r\n')));
}

const DAEMONS = {
  nginx: {
    children: 2,
    command(cwd, port) {
      const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
      fs.writeFileSync(
        `${cwd}/nginx.conf`,
        `worker_processes 2; pid pid; error_log error.log; events {}
         http { access_log access.log; ${temporary.map((name) => `${name}_temp_path ${name};`).join(' ')}
                server { listen 127.0.0.1:${port}; return 200 "served"; } }`,
      );
      return ['nginx', '-p', cwd, '-c', 'nginx.conf', '-e', 'error.log'];
    },
    request: 'GET / HTTP/1.1\r\nHost: test\r\n\r\n',
    answer: /served$/,
    async change({ pid, clients }) {
      const old = childrenOf(pid);
      for (const client of clients) client.destroy();
      process.kill(pid, 'SIGHUP');
      await until(() => old.every(hasExited) && childrenOf(pid).length === 2);
    },
  },
  redis: {
    children: 0,
    command: (cwd, port) =>
      `redis-server --bind 127.0.0.1 --port ${port} --daemonize yes --pidfile ${cwd}/pid --dir ${cwd}`.split(
        ' ',
      ),
    request: 'SET key value\r\n',
    answer: /^\+OK/,
    async change({ ask }) {
      await inBackground(ask, 'BGSAVE');
    },
  },
};

for (const [name, daemon] of Object.entries(DAEMONS)) {
  describe(`${name}, daemonized`, () => {
    const cwd = scratchDirectory();
    const policy = `${cwd}/policy.json`;
    let port;
    let running;

    async function stop() {
      if (!running) return;
      const { pid, clients } = running;
      running = undefined;
      const family = [pid, ...childrenOf(pid)];
      for (const client of clients) client.destroy();
      process.kill(pid, 'SIGTERM');
      await until(() => family.every(hasExited));
    }

    async function start({ fds = [], under = [] } = {}) {
      await stop();
      fs.rmSync(`${cwd}/pid`, { force: true });
      const { status } = run(daemon.command(cwd, port), {
        cwd,
        env,
        under,
        fds: [...QUIET, ...fds],
      });
      assert.equal(status, 0, fs.readFileSync(`${cwd}/out`, 'utf8'));
      const pid = await until(() => parseInt(fs.readFileSync(`${cwd}/pid`, 'utf8'), 10));
      const clients = [];
      async function ask(request) {
        const client = net.connect(port, '127.0.0.1');
        clients.push(client);
        client.write(request);
        return `${await once(client, 'data')}`;
      }
      running = { pid, clients, ask };
      await until(async () => daemon.answer.test(await ask(daemon.request)));
      // A worker has its epoll once it is ready.
      const isReady = (worker) => /epoll/.test(cli(['list', '--pid', worker]).stdout);
      await until(() => childrenOf(pid).filter(isReady).length === daemon.children);
      return running;
    }

    function audit(...args) {
      const { status, stdout } = cli(['audit', '--pid', running.pid, '--tree', '--json', ...args]);
      const { processes, complete } = JSON.parse(stdout);
      const serious = processes.flatMap(({ findings }) =>
        findings.filter(({ severity }) => severity !== 'info'),
      );
      return { status, complete, processes, serious };
    }

    function assertPasses() {
      const { status, complete, serious } = audit('--policy', policy);
      assert.deepEqual({ status, complete, serious }, { status: 0, complete: true, serious: [] });
    }

    before(async () => {
      port = await freePort();
      const { pid, clients } = await start();
      for (const client of clients) client.destroy();
      await until(() => !/ -> /.test(cli(['list', '--pid', pid, '--tree']).stdout));
      fs.writeFileSync(policy, cli(['policy', '--pid', pid, '--tree']).stdout);
    });
    after(stop);

    it('gets no warning and no error when healthy, and no advice in JavaScript', () => {
      const { status, serious, processes } = audit();
      assert.deepEqual([status, serious, processes.length], [0, [], 1 + daemon.children]);
      assert.doesNotMatch(JSON.stringify(processes.map(({ findings }) => findings)), /\w\(/);
      const { isNode, forkedWithoutExec } = processes[0].process;
      assert.deepEqual([isNode, forkedWithoutExec], [false, true]);
    });

    it('passes its short learnt policy after a restart, with clients, and after a reload or a save', async () => {
      assert.ok(fs.readFileSync(policy, 'utf8').split('\n').length < 20);
      const { ask } = await start();
      assertPasses();
      for (let count = 0; count < 5; count++) await ask(daemon.request);
      assertPasses();
      await daemon.change(running);
      await ask(daemon.request);
      assertPasses();
    });

    it('passes it while clients come and go', async () => {
      await start();
      const churn = `for (1..20000) { push @open, IO::Socket::INET->new("127.0.0.1:${port}"); shift @open if @open > 20; select undef, undef, undef, 0.0005 }`;
      await once(
        startCommand(['perl', '-MIO::Socket', '-e', `$| = 1; print 1; ${churn}`]).stdout,
        'data',
      );
      for (let round = 0; round < 10; round++) {
        const { status, serious } = audit('--policy', policy);
        assert.deepEqual([status, serious.filter(({ severity }) => severity === 'error')], [0, []]);
      }
    });

    if (name === 'redis') {
      it('passes a policy learnt with its append-only file, after that moves to the next number', async () => {
        const { pid, ask } = await start();
        await inBackground(ask, 'CONFIG SET appendonly yes');
        fs.writeFileSync(`${cwd}/aof.json`, cli(['policy', '--pid', pid]).stdout);
        await inBackground(ask, 'BGREWRITEAOF');
        const { status, processes } = audit('--policy', `${cwd}/aof.json`);
        const files = processes[0].descriptors.filter(({ kind }) => kind === 'file');
        assert.deepEqual(
          [status, files.map(({ path }) => path.endsWith('.2.incr.aof'))],
          [0, [true]],
        );
      });
    }

    for (const [leak, spec] of Object.entries(LEAKS)) {
      it(`fails that policy on a planted ${leak}, and says so once`, async () => {
        const { pid } = await start({ fds: [spec] });
        const { status, processes } = audit('--policy', policy);
        const fd = Number(/(\d+)=/.exec(spec)[1]);
        const unexpected = ({ findings }) =>
          findings.filter(({ rule }) => rule === 'unexpected').map(({ fd }) => fd);
        assert.deepEqual([status, processes.map(unexpected)], [1, processes.map(() => [fd])]);
        const { stdout } = cli(['audit', '--pid', pid, '--tree', '--policy', policy]);
        assert.equal(stdout.match(/error unexpected/g).length, 1);
      });
    }

    it('is inconclusive about them without --strict, and says what to do', async () => {
      const { pid } = await start({ fds: Object.values(LEAKS) });
      const { status, stdout } = cli(['audit', '--pid', pid, '--allow', '']);
      assert.equal(status, 0);
      assert.match(stdout, /\nInconclusive: .*--strict.*\n$/);
      assert.equal(cli(['audit', '--pid', pid, '--allow', '', '--strict']).status, 1);
    });

    it('holds none of the five when started through fdmode run, and serves', async () => {
      const { ask } = await start({ fds: Object.values(LEAKS), under: [NODE, CLI, 'run', '--'] });
      assertPasses();
      assert.match(await ask(daemon.request), daemon.answer);
      assert.deepEqual(fs.readFileSync(`${cwd}/out`, 'utf8').match(/(?<=closed descriptor )\d+/g), [
        '20',
        '21',
        '22',
        '23',
        '24',
      ]);
      assert.equal(run(['flock', '-n', 'job.lock', 'true'], { cwd }).status, 0);
    });
  });
}
