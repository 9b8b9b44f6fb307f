// Auditing Debian's daemons, and holding each to a policy that was learnt from it.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { CLI, NODE } = require('../support/spawn');
const { psql } = require('./support/catalogue');
const { exchange } = require('./support/clients');
const { DAEMON_NAMES, useDaemon } = require('./support/daemon');
const { until } = require('./support/sandbox');

const LEAKS = {
  20: '20=open:create:secret.key',
  21: '21=open::/etc',
  22: '22=open:wronly+create+flock:job.lock',
  23: '23=tcp',
  24: '-1,24=pipe',
  25: '25=connect:agent.sock',
  26: '26=open:rdwr+create:secret.db',
  27: '27=open:wronly+append+create:other.log',
};
const PLANTED = Object.keys(LEAKS).map(Number);
const CLOSE_WHAT_THEY_INHERIT = ['sshd', 'rsyslog'];
const SCREEN = 50;
const SHORT_POLICY = 25;

const AGENT = `$server = IO::Socket::UNIX->new(Local => "agent.sock", Listen => 9);
  push @held, $client while $client = $server->accept`;

function audit(daemon, ...args) {
  const { status, stdout } = daemon.cli([
    'audit',
    '--pid',
    daemon.pid,
    '--tree',
    '--json',
    ...args,
  ]);
  const { processes, complete } = JSON.parse(stdout);
  const serious = processes.flatMap(({ findings }) =>
    findings.filter(({ severity }) => severity !== 'info'),
  );
  return { status, complete, processes, serious };
}

function assertPasses(daemon, policy = 'policy.json') {
  const { status, complete, serious } = audit(daemon, '--policy', policy);
  assert.deepEqual(
    { status, complete, serious },
    { status: 0, complete: true, serious: [] },
    `${JSON.stringify(serious, null, 1)}\n${daemon.read(policy)}`,
  );
}

function learn(daemon, file, ...args) {
  daemon.write(file, daemon.output([NODE, CLI, 'policy', '--pid', daemon.pid, '--tree', ...args]));
}

/** What only one of them does. */
const MORE_TESTS = {
  redis(daemon) {
    it('passes a policy merged with its append-only file, after that moves to the next number', async () => {
      const holds = (ending) => () =>
        [...daemon.targetsOf(daemon.pid).values()].some((path) => path.endsWith(ending)) &&
        daemon.childrenOf(daemon.pid).length === 0;
      await daemon.launch();
      daemon.output(exchange('CONFIG SET appendonly yes\r\n', '^\\+'));
      await until(holds('.1.incr.aof'));
      learn(daemon, 'aof.json', '--merge', 'policy.json');
      daemon.output(exchange('BGREWRITEAOF\r\n', '^\\+'));
      await until(holds('.2.incr.aof'));
      assertPasses(daemon, 'aof.json');
    });
  },

  dovecot(daemon) {
    it('has no warning in any of its programs, audited alone', async () => {
      await daemon.launch();
      for (const pid of daemon.childrenOf(daemon.pid).slice(0, 4)) {
        const args = ['audit', '--pid', pid, '--fail-on', 'warning', '--policy', 'policy.json'];
        for (const words of [args.slice(0, -2), args]) {
          const { status, stdout } = daemon.cli(words);
          assert.equal(status, 0, stdout);
        }
      }
    });

    it('passes its policy while a session outlasts a reload', async () => {
      await daemon.launch();
      const session = exchange('a LOGIN ann secret\r\nb SELECT INBOX\r\n', 'b OK');
      const { pid } = await daemon.start(['env', 'LINGER=60', ...session]);
      const isSession = (child) =>
        [...daemon.targetsOf(child).values()].some((path) => path.endsWith('index.log'));
      await until(() => daemon.childrenOf(daemon.pid).some(isSession));
      await daemon.reload();
      assertPasses(daemon);
      daemon.kill(pid, 'SIGTERM');
    });

    it("refuses a stranger's pipe on 40", async () => {
      await daemon.launch({ fds: ['-1,40=pipe'] });
      const { findings } = audit(daemon, '--policy', 'policy.json').processes[0];
      const refused = findings.filter(({ rule }) => rule === 'unexpected').map(({ fd }) => fd);
      assert.deepEqual(refused, [40]);
    });
  },

  postgresql(daemon) {
    it('passes after eleven switches of its WAL, and in a new table of a new database', async () => {
      await daemon.launch();
      const round = ['insert into t values (1)', 'select pg_switch_wal()'];
      daemon.output(psql(...Array(11).fill(round).flat(), 'create database other'));
      await daemon.start([
        ...psql('create table u as select 1', 'select pg_sleep(60)'),
        ...['-d', 'other'],
      ]);
      await until(() =>
        daemon.output(psql("select 1 from pg_stat_activity where wait_event = 'PgSleep'")),
      );
      assertPasses(daemon);
      // Learning may also meet a file that a new backend reads for a moment, such as PG_VERSION.
      const { allow } = JSON.parse(daemon.read('policy.json'));
      const series = allow.filter(({ numbered, mode }) => numbered && mode === 'rdwr');
      assert.deepEqual(
        series.map(({ path }) => path).filter((path) => path.includes('/data/')),
        [daemon.path('data/*/**/#*')],
      );
    });

    it('refuses a key in its data directory, however that is opened', async () => {
      const fds = ['20=open:create:data/server.key', '21=open:rdwr+create:data/global/server.key'];
      await daemon.launch({ fds });
      const { findings } = audit(daemon, '--policy', 'policy.json').processes[0];
      const refused = findings.filter(({ rule }) => rule === 'unexpected').map(({ fd }) => fd);
      assert.deepEqual(refused, [20, 21]);
    });
  },
};

for (const name of DAEMON_NAMES) {
  describe(`auditing ${name}`, () => {
    const daemon = useDaemon(name);
    // Dovecot runs seven programs, each of which has a table in the report, and has 35 sockets.
    const [screen, shortPolicy] = name === 'dovecot' ? [90, 75] : [SCREEN, SHORT_POLICY];
    const keepsLeaks = !CLOSE_WHAT_THEY_INHERIT.includes(name);

    before(async () => {
      await daemon.start(['perl', '-MIO::Socket', '-e', AGENT]);
      await until(() => fs.existsSync(daemon.path('agent.sock')));
      await daemon.launch();
      await daemon.underLoad(() => learn(daemon, 'policy.json', '--for', 1));
    });

    it('gives no warning under load, in a report that fits a screen', () =>
      daemon.underLoad(() => {
        const { status, serious, processes } = audit(daemon, '--fail-on', 'warning');
        assert.deepEqual([status, serious], [0, []]);
        assert.doesNotMatch(JSON.stringify(processes.map(({ findings }) => findings)), /\w\(/);
        const { stdout } = daemon.cli(['audit', '--pid', daemon.pid, '--tree']);
        assert.ok(stdout.split('\n').length <= screen, stdout);
        assert.match(stdout, /\nJudged \d+ of \d+ descriptors.*fdmode follow.*\n$/);
      }));

    it('passes its short learnt policy after a restart, a reload and a log rotation', async () => {
      assert.ok(
        daemon.read('policy.json').split('\n').length < shortPolicy,
        daemon.read('policy.json'),
      );
      await daemon.launch();
      await daemon.underLoad(async () => {
        assertPasses(daemon);
        await daemon.reload();
        assertPasses(daemon);
        await daemon.rotate();
        assertPasses(daemon);
      });
    });

    it('refuses each planted leak that survives, and says so once', async () => {
      await daemon.launch({ fds: Object.values(LEAKS) });
      const survivors = PLANTED.filter((fd) => daemon.targetsOf(daemon.pid).has(fd));
      assert.deepEqual(survivors, keepsLeaks ? PLANTED : []);
      const { status, processes } = audit(daemon, '--policy', 'policy.json');
      const refused = processes[0].findings.filter(({ rule }) => rule === 'unexpected');
      assert.deepEqual(
        [status, refused.map(({ fd }) => fd)],
        [survivors.length ? 1 : 0, survivors],
      );
      if (survivors.length === 0) return;
      const report = (...args) =>
        daemon.cli(['audit', '--pid', daemon.pid, '--tree', ...args]).stdout;
      // A program that the master starts is proven to have inherited the directory.
      const errors = name === 'dovecot' ? 9 : 8;
      assert.match(report('--policy', 'policy.json'), new RegExp(`\n${errors} errors, `));
      assert.match(report(), /\n *23 +socket .* tcp 127\.0\.0\.1:\d+ \(listening\)\n/);
    });

    if (keepsLeaks) {
      it('holds none of them when started through fdmode run', async () => {
        await daemon.launch({ fds: Object.values(LEAKS), under: [NODE, CLI, 'run', '--'] });
        assertPasses(daemon);
        assert.deepEqual(
          daemon
            .read('out')
            .match(/(?<=closed descriptor )\d+/g)
            .map(Number),
          PLANTED,
        );
        assert.equal(daemon.run(['flock', '-n', 'job.lock', 'true']).status, 0);
      });
    }

    MORE_TESTS[name]?.(daemon);
  });
}
