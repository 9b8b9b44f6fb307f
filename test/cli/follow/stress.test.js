// Attaching and being killed at any moment, beside follow-restless.c. FDMODE_EFFORT=10 makes 200
// attaches.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { text } = require('node:stream/consumers');
const { setTimeout } = require('node:timers/promises');
const {
  follow,
  needsAttaching,
  needsPtrace,
  startFollowing,
  statusOf,
  until,
} = require('../../support/follow');
const { fc, samples } = require('../../support/property');
const { compile, start, startHolder } = require('../../support/spawn');

const restless = () => compile('follow-restless', '-pthread');
const moments = (count) => samples(count, fc.noBias(fc.integer({ min: 0, max: 40 })));
const optionsIn = (round) => [...(round % 2 ? ['--tree'] : []), ...(round % 3 ? [] : ['--stacks'])];

describe('fdmode follow, beside a program that calls exec from its threads,', function () {
  this.timeout(600_000);
  before(needsPtrace);
  before(needsAttaching);

  /** It answers only after its next exec, and a lost signal would be its answer. */
  async function assertRuns({ stdin, stdout }) {
    stdin.write('a');
    assert.equal(`${await once(stdout, 'data')}`, 'a');
  }

  /** Its children have its stdout too, so one that was left stopped would keep that open. */
  async function assertEnds({ stdin, stdout }) {
    stdin.end();
    assert.equal(await text(stdout), '');
  }

  it('attaches every time, and then sees its execs', async () => {
    const child = start([restless()]);
    for (const [round, moment] of moments(20).entries()) {
      await setTimeout(moment);
      const following = startFollowing(['--pid', child.pid, ...optionsIn(round)]);
      const isRefused = () => following.child.exitCode !== null;
      await until(
        () => isRefused() || statusOf(child.pid, 'TracerPid') === `${following.child.pid}`,
      );
      // The first answer may be from an exec that had begun. Each later one needs fdmode to serve
      // it.
      for (let answers = 0; answers < 3; answers++) await assertRuns(child);
      following.child.kill('SIGTERM');
      const { exit, execs } = await following.ended;
      assert.deepEqual([exit, execs > 0], [0, true]);
    }
    await assertEnds(child);
  });

  it('attaches to a tree whose members come and go meanwhile', async () => {
    const perl = `$master = $$;
      for (1..4) { next if fork; system "true" while getppid == $master; exit }`;
    const { pid } = await startHolder({ perl });
    for (let round = 0; round < 5; round++) {
      assert.equal(follow(['--for', '0.01', '--pid', pid, '--tree']).exit, 0);
    }
  });

  it('leaves nothing stopped and loses no signal when it is killed', async () => {
    const child = start([restless()]);
    for (const [round, moment] of moments(20).entries()) {
      const following = startFollowing(['--pid', child.pid, ...optionsIn(round)]);
      await until(() => statusOf(child.pid, 'TracerPid') === `${following.child.pid}`);
      await setTimeout(round % 4 < 2 ? 0 : moment);
      following.child.kill('SIGKILL');
      await following.ended;
      await assertRuns(child);
    }
    await assertEnds(child);
  });

  it('nor when it is killed while it watches calls', async () => {
    for (const moment of moments(10)) {
      // The shell leaks 7, which the program then passes to itself, and so each of its calls stops
      // it.
      const { child, ended } = startFollowing(['sh', '-c', `exec 7</dev/null; exec ${restless()}`]);
      const { stdin, stdout } = child;
      // Node destroys a child's stdin when it exits, and here the command still reads it.
      child.stdin = null;
      await assertRuns({ stdin, stdout });
      await setTimeout(moment);
      child.kill('SIGKILL');
      await ended;
      stdin.end();
      assert.equal(await text(stdout), '');
    }
  });
});
