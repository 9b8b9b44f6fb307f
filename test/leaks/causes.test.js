const assert = require('node:assert/strict');
const fs = require('node:fs');
const { setImmediate } = require('node:timers/promises');
const { assertNoLeaks } = require('fdmode/audit');
const { assertGuilty, blamedSource, leaksOf } = require('../support/leak-cases');
const { scratchDirectory } = require('../support/scratch');

/** Each takes one step to a later tick. */
const STEPS = `{
  'a tick': (next) => process.nextTick(next),
  'a promise': (next) => Promise.resolve().then(next),
  'an await': async (next) => { await null; next(); },
  'a timer': (next) => setTimeout(next, 1),
  'a file operation': (next) => fs.stat('/', next),
}`;

function installLibrary() {
  const directory = `${scratchDirectory()}/node_modules`;
  fs.mkdirSync(directory);
  fs.writeFileSync(
    `${directory}/late.js`,
    `const fs = require('node:fs');
    exports.steps = ${STEPS};
    exports.openAfter = (names) => new Promise((resolve) => {
      const go = (at) => at < names.length
        ? exports.steps[names[at]](() => go(at + 1))
        : resolve(fs.openSync('/dev/null'));
      go(0);
    });`,
  );
  return require(`${directory}/late.js`);
}

async function closedLeaksOf(fn) {
  const error = await leaksOf(assertNoLeaks(fn, { settleMs: 0 }));
  for (const { fd } of error.leaks) fs.closeSync(fd);
  return error;
}

describe('a leak check on a library that opens later', () => {
  const { steps, openAfter } = installLibrary();
  const names = Object.keys(steps);

  for (const path of [...names.map((name) => [name]), [...names, ...names, ...names]]) {
    it(`names the caller after ${path.length > 1 ? 'many steps' : path}`, async () => {
      const { leaks, message } = await closedLeaksOf(async () => {
        await setImmediate();
        await openAfter(path); // guilty
      });
      assertGuilty(leaks);
      assert.match(message, /late\.js:\d+.*causes\.test\.js:\d+/s);
    });
  }

  it('tells apart two callers whose steps interleave', async () => {
    const { leaks } = await closedLeaksOf(async () => {
      const first = openAfter(names);
      const second = openAfter(names);
      await Promise.all([first, second]);
    });
    assert.deepEqual(leaks.map(({ stack }) => blamedSource(stack).split(' ')[1]).sort(), [
      'first',
      'second',
    ]);
  });

  it('blames no earlier line after a long run of promises, and recovers on the next turn', async () => {
    const { leaks } = await closedLeaksOf(async () => {
      for (let count = 0; count < 20_000; count++) await null;
      await openAfter(['a tick']);
      await setImmediate();
      await openAfter(['a tick']); // guilty
    });
    assert.doesNotMatch(leaks[0].stack, /causes\.test\.js/);
    assertGuilty([leaks[1]]);
  });
});
