// Leak checks on real libraries, with real PostgreSQL and Redis where a library needs them.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { blamedSource } = require('../support/leak-cases');
const { saveRecipe } = require('../support/recipes');
const { skip } = require('../support/skip');
const { NODE, inChild, root, run } = require('../support/spawn');
const { NAMES } = require('./leaks/planted');
const { PORT } = require('./support/clients');
const { useDaemon } = require('./support/daemon');

const DAEMON_CLIENTS = ['pg', 'ioredis'];

function itFindsTheLeakOf(name, runCommand) {
  it(`names the line of a leak through ${name}, and passes the same code without it`, () => {
    const { stdout, stderr } = runCommand([NODE, require.resolve('./leaks/planted'), name]);
    assert.equal(stdout + stderr, 'done\n');
  });
}

const SERVICE_TESTS = `import { pool } from './database.mjs';
  const query = () => pool.query('select 1');
  it('queries', query);
  it('queries many times at once', () => Promise.all(Array.from({ length: 15 }, query)));
  it('releases', async () => (await pool.connect()).release());
  it('never releases', () => pool.connect()); // guilty
  it('queries afterwards', query);`;

describe('a leak check', () => {
  for (const name of NAMES) if (!DAEMON_CLIENTS.includes(name)) itFindsTheLeakOf(name, run);

  it("does not take mock-fs's numbers for the kernel's", function () {
    if (run([NODE, '-r', require.resolve('mock-fs'), '-e', '']).status !== 0) {
      skip(this, 'mock-fs does not load on this Node');
    }
    const contents = inChild(async ({ require, fs, audit }) => {
      const mock = require('mock-fs');
      mock({ '/file': 'text' });
      const read = () => fs.promises.readFile('/file', 'utf8');
      const contents = [];
      // Enough for its numbers to pass over all of this process's.
      for (let count = 0; count < 30; count++) contents.push(await audit.assertNoLeaks(read));
      audit.assertNoLeaks(() => fs.openSync('/file'));
      mock.restore();
      return contents;
    });
    assert.deepEqual(contents, Array(30).fill('text'));
  });

  describe('with Redis', () => {
    const redis = useDaemon('redis');
    before(() => redis.launch());
    itFindsTheLeakOf('ioredis', (command) => redis.run(command));
  });

  describe('with PostgreSQL', () => {
    const postgres = useDaemon('postgresql');
    before(() => postgres.launch());
    itFindsTheLeakOf('pg', (command) => postgres.run(command));

    it("fails only the test that keeps a pool's connection, with the docs' recipe", () => {
      fs.mkdirSync(postgres.path('node_modules'));
      fs.symlinkSync(root, postgres.path('node_modules/fdmode'));
      fs.symlinkSync(`${root}/node_modules/pg`, postgres.path('node_modules/pg'));
      for (const name of ['database.mjs', 'leaks.mocha.mjs']) saveRecipe(name, postgres.directory);
      postgres.write('service.mjs', SERVICE_TESTS);
      const mocha = [NODE, `${root}/node_modules/mocha/bin/mocha.js`, '--exit', '--timeout=60000'];
      const { stdout } = postgres.run(
        [...mocha, '--reporter=json', '--file=./leaks.mocha.mjs', 'service.mjs'],
        { env: { NODE_ENV: 'test', PGHOST: '127.0.0.1', PGPORT: PORT, PGUSER: 'postgres' } },
      );
      const { passes, failures } = JSON.parse(stdout);
      assert.deepEqual(
        [passes.length, failures.map(({ title }) => title)],
        [4, ['never releases']],
      );
      const frames = failures[0].err.message.match(/(?<=\| ).*/g).join('\n');
      assert.match(blamedSource(frames), /guilty$/);
    });
  });
});
