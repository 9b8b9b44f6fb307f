// Run by mocha inside gVisor, which is a PID namespace of its own. scripts/cross-gvisor.js starts it.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { setTimeout } = require('node:timers/promises');
const { list } = require('fdmode/audit');
const { answersUnder, WITHOUT } = require('../support/losses');
const { inChild, startHolder } = require('../support/spawn');

describe('in gVisor', () => {
  it('every function answers as on Linux, or says that it cannot see', () => {
    const free = JSON.parse(process.env.ANSWERS_ON_LINUX);
    const losses = [WITHOUT.kcmp, WITHOUT.sockDiag, WITHOUT.socketTables, WITHOUT.locksInFdinfo];
    assert.deepEqual(
      answersUnder([]),
      Object.assign({ ...free }, ...losses.map((loss) => loss(free))),
    );
  });

  it("an inotify is Node's own, and its watches are unknown", () => {
    const found = inChild(({ fs, audit }) => {
      const watcher = fs.watch('.');
      const { kind, origin, inotify } = audit.list().at(-1);
      watcher.close();
      return [kind, origin, inotify];
    });
    assert.deepEqual(found, ['inotify', 'runtime', { watches: null }]);
  });

  it('a zombie has exited', async () => {
    const { pid } = await startHolder({ perl: '$child = fork or exit; $$ = $child' });
    while (!/\) Z/.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'))) await setTimeout(2);
    assert.throws(() => list({ pid }), { code: 'ESRCH' });
  });
});
