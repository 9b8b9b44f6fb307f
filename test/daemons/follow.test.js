// Debian's daemons under `fdmode follow`, from their start through load and a reload.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { directoryWith, follow, severitiesOf } = require('../support/follow');
const { skip } = require('../support/skip');
const { CLI, NODE } = require('../support/spawn');
const { openersOf, ownFrames } = require('../support/stacks');
const { psql } = require('./support/catalogue');
const { useDaemon } = require('./support/daemon');
const { until } = require('./support/sandbox');

const FOLLOW = [NODE, CLI, 'follow', '--json', '--output', 'report'];
const reportOf = (daemon) => JSON.parse(daemon.read('report'));

/** `work` is more for the daemon to do. It must still serve once fdmode has let go. */
async function followThroughReload(daemon, work = () => {}, options = []) {
  const under = [...FOLLOW, ...options, '--for', '600', '--'];
  const { pid, exited } = await daemon.launch({ under });
  await daemon.underLoad(work);
  await daemon.reload();
  daemon.load(3);
  await work();
  daemon.kill(pid, 'SIGTERM');
  const exit = await exited;
  daemon.load(1);
  return { ...reportOf(daemon), exit };
}

describe('fdmode follow', () => {
  for (const name of [
    'nginx',
    'redis',
    'haproxy',
    'php-fpm',
    'gunicorn',
    'supervisord',
    'rsyslog',
  ]) {
    describe(name, () => {
      const daemon = useDaemon(name);
      it('gives no finding', async () => {
        const { findings, complete, exit } = await followThroughReload(daemon);
        assert.deepEqual({ findings, complete, exit }, { findings: [], complete: true, exit: 0 });
      });
    });
  }

  // Each hook writes down its own table, which says whether this version still has the leak.
  const HOOK = (directory) => `#!/bin/sh\nreadlink /proc/$$/fd/[3-9] >>${directory}/seen; exit 0\n`;

  describe('PostgreSQL with an archive_command', () => {
    const daemon = useDaemon('postgresql', {
      config: (directory) => `archive_mode = on\narchive_command = '${directory}/archive %p'`,
      files: (directory) => ({ archive: HOOK(directory) }),
    });
    async function archive() {
      fs.rmSync(daemon.path('seen'), { force: true });
      daemon.output(psql('insert into t values (1)', 'select pg_switch_wal()'));
      await until(() => fs.existsSync(daemon.path('seen')));
    }

    it('leaks a pipe, once', async function () {
      const { findings, exit } = await followThroughReload(daemon, archive);
      await until(
        () => daemon.output(psql('select archived_count > 1 from pg_stat_archiver')) === 't\n',
      );
      if (!daemon.read('seen').includes('pipe:')) skip(this, 'this version has mended it');
      assert.deepEqual([findings.length, exit], [1, 1], JSON.stringify(findings));
      assert.match(
        findings[0].message,
        /^postgres leaked descriptor \d+ \(pipe:.* to sh, archive /,
      );
    });

    it('made that pipe in PostmasterMain', async function () {
      const { findings } = await followThroughReload(daemon, archive, ['--stacks']);
      if (!daemon.read('seen').includes('pipe:')) skip(this, 'this version has mended it');
      assert.match(openersOf({ findings }).join(), /^\d+ pipe2? PostmasterMain$/);
    });
  });

  describe('sshd with -E and PAM', () => {
    const daemon = useDaemon('sshd', {
      config: 'UsePAM yes',
      mounts: { '/etc/pam.d/sshd': 'pam' },
      // As in Debian's own stack, pam_motd runs the scripts in /etc/update-motd.d.
      files: {
        pam: `auth required pam_permit.so
          account required pam_permit.so
          session required pam_permit.so
          session optional pam_motd.so motd=/run/motd.dynamic\n`,
      },
    });
    before(() => {
      fs.mkdirSync(daemon.path('motd'));
      daemon.write('motd/hook', HOOK(daemon.directory));
      daemon.output(['mount', '--bind', 'motd', '/etc/update-motd.d']);
    });
    it('leaks its log, once', async function () {
      const { findings, exit } = await followThroughReload(daemon);
      if (!daemon.read('seen').includes('sshd.log')) skip(this, 'this version has mended it');
      assert.deepEqual([findings.length, exit], [1, 1], JSON.stringify(findings));
      assert.match(findings[0].message, /^sshd leaked descriptors? .*sshd\.log\) to sh, /);
    });

    it('opened that log itself, and has no symbols to say where', async function () {
      const { findings } = await followThroughReload(daemon, undefined, ['--stacks']);
      if (!daemon.read('seen').includes('sshd.log')) skip(this, 'this version has mended it');
      const [{ module, offset }] = ownFrames(findings[0]);
      assert.deepEqual([findings[0].openedAt.call, module], ['openat', '/usr/sbin/sshd']);
      // A call takes five bytes on x64, and four on arm64.
      const first = offset + 1 - (process.arch === 'x64' ? 5 : 4);
      const range = [`--start-address=${first}`, `--stop-address=${offset + 1}`];
      assert.match(daemon.output(['objdump', '-d', ...range, module]), /<open(64)?@plt>/);
    });
  });

  describe('a start script that leaks into a daemon that detaches', () => {
    const LISTENER = `perl -MIO::Socket -e '$^F = 9; $s = IO::Socket::INET->new(Listen => 1, LocalAddr => "127.0.0.1"); exec @ARGV'`;
    const LEAKS = {
      'a secret file': [
        'exec 7<secret.key; "$@"',
        /^start\.sh leaked .*secret\.key.* rdonly access/,
      ],
      'a directory': ['exec 7</etc; "$@"', /^start\.sh leaked .* a way out of a chroot/],
      'a listener': [`${LISTENER} "$@"`, /^perl leaked .* its address stays taken/],
      'a pipe': ['exec 7> >(cat); "$@"', /^start\.sh leaked .* never sees the end/],
      'a lock': ['exec 7>job.lock; flock 7; "$@"', /^start\.sh leaked .* inherited lock/],
    };
    const daemon = useDaemon('nginx', { files: { 'secret.key': 'secret' } });
    for (const [leak, [script, message]] of Object.entries(LEAKS)) {
      it(`fails the run for ${leak}, with no policy`, async () => {
        daemon.write('start.sh', `#!/bin/bash\n${script}\n`);
        const { exited } = await daemon.launch({ under: [...FOLLOW, '--', './start.sh'] });
        const [exit, { findings }] = [await exited, reportOf(daemon)];
        assert.deepEqual([exit, findings.length], [1, 1], JSON.stringify(findings));
        assert.match(findings[0].message, message);
        assert.match(findings[0].message, / to nginx\./);
      });
    }
  });

  describe('HAProxy, attached to with --pid and --tree', () => {
    const daemon = useDaemon('haproxy');
    it('passes descriptors only to itself', async () => {
      await daemon.launch();
      const { pid, exited } = await daemon.start([...FOLLOW, '--pid', daemon.pid, '--tree']);
      const [worker] = daemon.childrenOf(daemon.pid);
      await until(
        () => !fs.readFileSync(daemon.proc(worker, 'status'), 'utf8').includes('TracerPid:\t0'),
      );
      await daemon.underLoad(() => daemon.reload());
      daemon.kill(pid, 'SIGINT');
      const [exit, { findings, crossings }] = [await exited, reportOf(daemon)];
      assert.deepEqual(
        [exit, findings, crossings.some(({ how }) => how === 're-exec')],
        [0, [], true],
      );
    });
  });

  it('lets a JVM catch its null pointers and start programs', () => {
    const cwd = directoryWith({
      'Main.java': `public class Main {
        public static void main(String[] words) throws Exception {
          int caught = 0;
          for (int i = 0; i < 200000; i++) {
            String text = i % 100 == 0 ? null : "a";
            try { text.length(); } catch (NullPointerException error) { caught++; }
          }
          System.out.println(caught + " " + new ProcessBuilder("sh", "-c", "exit 3").start().waitFor());
        }
      }`,
    });
    const report = follow(['java', 'Main.java'], { cwd });
    assert.deepEqual(
      [report.stdout, report.exit, severitiesOf(report)],
      ['2000 3\n', 0, ['3 info']],
    );
  });
});
