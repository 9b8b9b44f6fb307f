// Runs the leak checks and audits under real test runners. It needs the registry.
// Each case runs 5 times in each test file; FDMODE_EFFORT=10 makes that 50.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { blamedSource, leakTests } = require('../support/leak-cases');
const { saveRecipe } = require('../support/recipes');
const { scratchDirectory } = require('../support/scratch');
const { skip } = require('../support/skip');
const { NODE, root, run } = require('../support/spawn');
const { assertCompiles } = require('../support/typecheck');

const EFFORT = Number(process.env.FDMODE_EFFORT ?? 1);
const RUNS = Math.ceil(5 * EFFORT);
const TIMEOUT_MS = 120_000 * Math.max(EFFORT, 1);

/** The newest runners that the Node under test can run. */
function runnerPackages() {
  const version = execFileSync(NODE, ['--version'], { encoding: 'utf8' });
  const isEarly20 = /^v20\.(\d|1[0-8])\./.test(version);
  return [
    'jest@30',
    ...(isEarly20 ? ['mocha@11', 'vitest@3', 'vite@6'] : ['mocha@12', 'vitest@4']),
  ];
}

/** A project with the runners, and a copy of the package: runners treat a link as source code. */
function makeProject() {
  const cwd = scratchDirectory();
  const jest = { testMatch: ['**/jest-*.js'], testTimeout: 60_000, cacheDirectory: `${cwd}/cache` };
  fs.writeFileSync(`${cwd}/package.json`, JSON.stringify({ private: true, jest }));
  const packages = [...runnerPackages(), 'node-gyp-build', '@types/mocha', '@types/pg'];
  execFileSync('npm', ['install', '--prefer-offline', '--ignore-scripts', ...packages], {
    cwd,
    stdio: 'pipe',
  });
  const copy = (from, to) => fs.cpSync(`${root}/${from}`, `${cwd}/${to}`, { recursive: true });
  // Packing moves the binary from build/ to prebuilds/.
  const binary = path.relative(root, require('node-gyp-build').path(root));
  for (const part of ['package.json', 'dist', binary]) {
    copy(part, `node_modules/fdmode/${part}`);
  }
  copy('test/support/leak-cases.js', 'leak-cases.js');
  copy('test/install/runners', '.');
  // Two of each, to run side by side.
  for (const name of ['one', 'two']) {
    copy('test/install/runners/jest.js', `jest-${name}.js`);
    copy('test/install/runners/vitest.ts.txt', `${name}.test.ts`);
  }
  return cwd;
}

// A failed case leaves things open, which must not keep the runner from ending.
const JEST = ['node_modules/jest/bin/jest.js', '--forceExit'];
const JEST_TOTAL = /^Tests: +(\d+) passed, \1 total/m;
const VITEST = ['node_modules/vitest/vitest.mjs', 'run', '--maxWorkers=2', '--testTimeout=60000'];
const VITEST_TOTAL = /Tests +(\d+) passed \(\1\)/;

/** `inherits` is whether the tests run in the process that was started, and so hold its file. */
const RUNNERS = {
  mocha: {
    args: [
      'node_modules/mocha/bin/mocha.js',
      '--exit',
      '--timeout=60000',
      '--reporter=dot',
      'plain.js',
    ],
    total: /(\d+) passing/,
    inherits: true,
  },
  'node:test': { args: ['--test', '--test-reporter=spec', 'plain.js'], total: / pass (\d+)$/m },
  'Jest in one process': {
    args: [...JEST, '--runInBand'],
    total: JEST_TOTAL,
    files: 2,
    inherits: true,
  },
  // Without a cache, Jest cannot decide that these files are too quick to need workers.
  'Jest with two workers': {
    args: [...JEST, '-w2', '--no-cache'],
    total: JEST_TOTAL,
    files: 2,
    pool: 'forks',
  },
  'vitest with forks': {
    args: [...VITEST, '--pool=forks'],
    total: VITEST_TOTAL,
    files: 2,
    pool: 'forks',
  },
  'vitest with threads': {
    args: [...VITEST, '--pool=threads'],
    total: VITEST_TOTAL,
    files: 2,
    inherits: true,
  },
};

const SUITE = `require('./suite').defineSuite(globalThis);`;
const MOCHA = ['node_modules/mocha/bin/mocha.js', '--exit', '--reporter=tap'];
const fromTap = (output) => [...output.matchAll(/^ *not ok \d+ (?:- |a suite )(?!a suite)(.*)/gm)];
const crossed = (output) => [
  ...output.matchAll(/^ *[✕×] (?:.* > )?([a-z ]+?)(?: \(?\d+ ?ms\)?)?$/gm),
];

/** By the name of the docs' file. `passed` finds how many tests the runner counted as passing. */
const RECIPES = {
  'leaks.mocha.mjs': {
    files: { 'mocha.suite.js': SUITE },
    args: [...MOCHA, '--file', './leaks.mocha.mjs', 'mocha.suite.js'],
    failures: fromTap,
    failing: ['leaks', 'throws', 'closes in a hook'],
    passed: /^# pass 3$/m,
  },
  'leaks.mocha-hooks.mjs': {
    files: { 'mocha.suite.js': SUITE },
    args: [...MOCHA, '--file', './leaks.mocha-hooks.mjs', 'mocha.suite.js'],
    failures: fromTap,
    passed: /^# pass 5$/m,
  },
  'leaks.node.mjs': {
    files: {
      'node.suite.mjs': `import './leaks.node.mjs';
        import fs from 'node:fs';
        import * as runner from 'node:test';
        import { defineSuite } from './suite.js';
        defineSuite(runner);
        runner.test('has a subtest', (t) => t.test('which closes in its own hook', (inner) => {
          const fd = fs.openSync('/dev/null');
          inner.after(() => fs.closeSync(fd));
        }));`,
    },
    args: ['--test', '--test-force-exit', '--test-reporter=tap', 'node.suite.mjs'],
    needs: '--test-force-exit',
    failures: fromTap,
    passed: /^# pass 6$/m,
  },
  'leaks.jest.mjs': {
    files: { 'jest.suite.js': SUITE },
    args: [
      '--experimental-vm-modules',
      ...JEST,
      '--verbose',
      '--setupFilesAfterEnv=./leaks.jest.mjs',
      '--testMatch=**/jest.suite.js',
    ],
    failures: crossed,
    passed: / 4 passed, 6 total/,
  },
  'leaks.vitest.mjs': {
    files: {
      'vitest.suite.mjs': `import * as runner from 'vitest';
        import { defineSuite } from './suite.js';
        defineSuite(runner);`,
      'recipe.config.mjs': `export default {
        test: { include: ['vitest.suite.mjs'], setupFiles: ['./leaks.vitest.mjs'] },
      };`,
    },
    args: [...VITEST, '--reporter=verbose', '--config=recipe.config.mjs'],
    failures: crossed,
    passed: / 4 passed \(6\)/,
  },
};

describe('under test runners', function () {
  this.timeout(TIMEOUT_MS);
  let cwd;
  before(function () {
    this.timeout(600_000);
    cwd = makeProject();
  });

  for (const [name, { args, total, files = 1, inherits, pool }] of Object.entries(RUNNERS)) {
    it(`audits work, and leak checks neither miss nor raise a false alarm: ${name}`, () => {
      const INHERITED = inherits ? '7 /dev/full' : '';
      const { status, stdout, stderr } = run([NODE, ...args], {
        cwd,
        fds: ['7=open:wronly:/dev/full'],
        env: { RUNS, INHERITED, POOL: pool ?? '', NO_COLOR: '1' },
        timeout: TIMEOUT_MS,
      });
      const output = stdout + stderr;
      assert.equal(status, 0, output);
      assert.doesNotMatch(output, /DeprecationWarning|FDMODE_|EventEmitter memory leak/);
      const passed = Number(total.exec(output)?.[1]);
      assert.ok(passed >= files * 2 * RUNS * leakTests().length, output);
    });
  }

  it('the recipes compile as strict TypeScript', () => {
    const names = [...Object.keys(RECIPES), 'database.mjs'];
    const sources = names.map((name) => [name, saveRecipe(name, cwd)]);
    assertCompiles(Object.fromEntries(sources), cwd, ['mocha']);
  });

  for (const [name, recipe] of Object.entries(RECIPES)) {
    it(`the recipe ${name} fails the leaky test at its line, and the others run`, function () {
      const { files, args, needs, failures, failing = ['leaks', 'throws'], passed } = recipe;
      if (needs && !run([NODE, '--help']).stdout.includes(needs)) skip(this, `no ${needs} here`);
      saveRecipe(name, cwd);
      for (const [file, text] of Object.entries(files)) fs.writeFileSync(`${cwd}/${file}`, text);
      const { status, stdout, stderr } = run([NODE, ...args], { cwd, env: { NO_COLOR: '1' } });
      const output = stdout + stderr;
      assert.notEqual(status, 0, output);
      assert.deepEqual(
        failures(output).map(([, title]) => title),
        failing,
        output,
      );
      assert.match(output, passed);
      assert.match(output, /its own error/);
      assert.match(blamedSource(/\/dev\/zero\n.*\| (.*)/.exec(output)?.[1]), /guilty$/, output);
    });
  }
});
