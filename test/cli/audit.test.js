const assert = require('node:assert/strict');
const { scratchFile } = require('../support/scratch');
const { CLI, NODE, cli, run, startHolder } = require('../support/spawn');

const lines = (text) => text.split('\n').length;

describe('the text of fdmode audit --pid', () => {
  it('shows a listener that it cannot judge, even among hundreds of files', async () => {
    const perl = `for $d ("a".."z") { mkdir $d; open $f{"$d$_"}, ">$d/$_" for "a".."j" }`;
    const { pid } = await startHolder({ fds: ['400=tcp'], parent: 'orphan', perl });
    const { stdout } = cli(['audit', '--pid', pid]);
    assert.match(
      stdout,
      /\n400 +socket +rdwr +unknown +tcp 127\.0\.0\.1:\d+ \(listening\)\nand 10 more, /,
    );
    assert.match(stdout, /\/a\/\* \(10 open\)\n/);
    assert.match(stdout, /\nJudged 3 of 264 descriptors\. /);
    assert.ok(lines(stdout) < 35, stdout);

    const strict = cli(['audit', '--pid', pid, '--strict']).stdout;
    assert.match(strict, /--json lists: 256 unexpected\.\n\n261 errors/);
    assert.equal(strict.match(/^error unexpected/gm).length, 5);
  });

  it('says once what holds for many workers, and names the one that differs', async () => {
    const perl = `pipe R, W; for $n (1..30) { next if fork;
        open LOG, ">>worker-$n.log"; unlink "worker-$n.log" if $n == 7; close W; <STDIN>; exit }
      close W; <R>`;
    const { pid } = await startHolder({ fds: ['9=open:create:shared'], parent: 'orphan', perl });
    const { stdout } = cli(['audit', '--pid', pid, '--tree']);
    assert.match(stdout, /\nProcesses (\d+, ){7}\d+ and 22 more \(perl\), beyond that\n/);
    assert.match(stdout, /worker-\*\.log \(29 open\)\n/);
    assert.match(
      stdout,
      /warning deleted-file\n {2}In process \d+: Descriptor \d+ \(.*worker-7\.log\)/,
    );
    assert.equal(stdout.match(/\/shared\n|leaks-to-children/g).length, 2);
    assert.ok(lines(stdout) < 35, stdout);
  });
});

describe('fdmode audit --pid, of a busy process', () => {
  it('refuses what stays open, and only notes what is gone a moment later', async () => {
    const perl = `$| = 1; open KEPT, ">kept"; open $held, ">first"; print "$$\\n";
      for (1..20000) { open my $next, ">file-$_"; $held = $next; select undef, undef, undef, 0.002 }`;
    const { pid } = await startHolder({ perl });
    const { status, stdout } = cli(['audit', '--pid', pid, '--strict', '--json']);
    const [kept, ...others] = JSON.parse(stdout).findings;
    assert.deepEqual([status, kept.severity, kept.fd], [1, 'error', 3]);
    for (const { severity, message } of others) {
      assert.deepEqual([severity, message.endsWith('gone a moment later')], ['info', true]);
    }
    assert.equal(cli(['audit', '--pid', pid, '--strict', '--allow', 3]).status, 0);
  });

  /** Audits, and kills `victim` in the pause between the two looks. */
  function auditKilling(victim, args) {
    const hook = scratchFile(
      `const timers = require('node:timers/promises'), pause = timers.setTimeout;
      timers.setTimeout = async () => {
        process.kill(${victim}, 'SIGKILL');
        while (!/\\) Z/.test(require('node:fs').readFileSync('/proc/${victim}/stat', 'utf8'))) await pause(5);
      };`,
      'hook.js',
    );
    return run([NODE, '--require', hook, CLI, 'audit', ...args.map(String)]);
  }

  it('keeps an error whose proof goes when the launcher exits', async () => {
    const perl = '$child = fork or exec "sh", "-c", q(echo $$; exec sleep 60); sleep 60';
    const { pid, child } = await startHolder({ fds: ['7=open::/'], perl });
    const { status, stdout } = auditKilling(child.pid, ['--pid', pid]);
    const later = cli(['audit', '--pid', pid]);
    process.kill(pid);
    assert.deepEqual([status, later.status], [1, 0]);
    assert.match(stdout, /^error inherited-directory/m);
  });

  it('keeps the errors of any given process that exits', async () => {
    const [first, second] = [await startHolder(), await startHolder({ fds: ['7=eventfd'] })];
    const args = ['--pid', first.pid, '--pid', second.pid, '--strict'];
    assert.equal(auditKilling(second.pid, args).status, 1);
  });
});

describe('fdmode audit, on a terminal of 80 columns', () => {
  it('breaks its last lines between words', async () => {
    const { pid } = await startHolder({ fds: ['3=eventfd'], parent: 'orphan' });
    for (const args of ['', '--allow 9']) {
      const command = `stty cols 80; '${NODE}' '${CLI}' audit --pid ${pid} ${args}`;
      const { stdout } = run(['script', '-qc', command, '/dev/null'], { env: { NO_COLOR: '1' } });
      const lines = stdout.split('\r\n');
      assert.match(stdout, /udged 3 of 4 descriptors/);
      assert.deepEqual(
        lines.filter(({ length }) => length > 80),
        [],
      );
    }
  });
});
