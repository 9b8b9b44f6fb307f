// Installs the package outside the checkout, in each way that a user would. It needs the registry.
const assert = require('node:assert/strict');
const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { scratchDirectory } = require('../support/scratch');
const { NODE, root, run } = require('../support/spawn');
const bundlers = require('./bundlers');

const tool = (name) => `${root}/node_modules/.bin/${name}`;
const which = (name) =>
  execFileSync('sh', ['-c', `command -v ${name}`], { encoding: 'utf8' }).trim();

function succeed(command, args, options) {
  const { status, stdout, stderr } = spawnSync(command, args, { encoding: 'utf8', ...options });
  assert.equal(status, 0, `${command} ${args.join(' ')}\n${stdout}${stderr}`);
  return stdout;
}

function install(spec, flags, env) {
  const cwd = scratchDirectory();
  fs.writeFileSync(`${cwd}/package.json`, '{ "private": true }');
  succeed('npm', ['install', '--prefer-offline', ...flags, spec], {
    cwd,
    env: { ...process.env, ...env },
  });
  return cwd;
}

const JOB = `withOutput(1, (out) => out.say(isWritable(3), ' ', inherited().map((d) => d.fd + ' ' + d.mode).join()));`;
const IMPORTS = `import { isWritable } from 'fdmode';
import { inherited } from 'fdmode/audit';
import { withOutput } from 'fdmode/handle';\n`;
const REQUIRES = IMPORTS.replace(/import (.*) from (.*);/g, 'const $1 = require($2);');
const fds = ['3=open:wronly+append+create:app.log'];

function assertJobRuns(cwd, file) {
  const { stdout, stderr } = run([NODE, file], { cwd, fds });
  assert.deepEqual([stdout, stderr], ['true 3 wronly, append\n', '']);
}

function assertWorks(cwd) {
  fs.writeFileSync(`${cwd}/job.cjs`, REQUIRES + JOB);
  fs.writeFileSync(`${cwd}/job.mjs`, IMPORTS + JOB);
  for (const name of ['typed.cts', 'typed.mts'])
    fs.writeFileSync(`${cwd}/${name}`, fs.readFileSync(`${__dirname}/consumer.ts.txt`) + JOB);
  const strict = [
    '--strict',
    '--exactOptionalPropertyTypes',
    '--module',
    'node16',
    '--target',
    'es2022',
  ];
  succeed(
    tool('tsc'),
    [
      ...strict,
      '--types',
      'node',
      '--typeRoots',
      `${root}/node_modules/@types`,
      'typed.cts',
      'typed.mts',
    ],
    { cwd },
  );
  for (const file of ['job.cjs', 'job.mjs', 'typed.cjs', 'typed.mjs']) assertJobRuns(cwd, file);
  assert.match(
    run(['node_modules/.bin/fdmode', 'list'], { cwd, fds }).stdout,
    /3 +file +wronly, append +inherited/,
  );
}

describe('installing', function () {
  this.timeout(600_000);
  let tarball;
  let files;
  const isBuilt = (cwd) => fs.existsSync(`${cwd}/node_modules/fdmode/build/Release/fdmode.node`);

  before(() => {
    const directory = scratchDirectory();
    const [packed] = JSON.parse(
      succeed('npm', ['pack', '--json', '--pack-destination', directory], { cwd: root }),
    );
    tarball = path.join(directory, packed.filename);
    files = packed.files.map((file) => file.path);
  });

  it('packs only what users need, with a binary for old systems', () => {
    const wanted =
      /^(LICENSE|README\.md|package\.json|binding\.gyp|native\/\w+\.(cc|h)|dist\/.*\.(js|d\.ts|json)|prebuilds\/.*\.node|docs\/\w+\.md)$/;
    assert.deepEqual(
      files.filter((file) => !wanted.test(file)),
      [],
    );
    assert.ok(
      files.some((file) => file.startsWith(`prebuilds/${process.platform}-${process.arch}/`)),
    );
    succeed(NODE, [`${root}/scripts/check-prebuilds.js`]);
  });

  it('would refuse to release a binary that is too new, or with one missing', () => {
    const directory = scratchDirectory();
    fs.mkdirSync(`${directory}/linux-x64`);
    fs.writeFileSync(`${directory}/linux-x64/fdmode.glibc.node`, 'GLIBC_2.4\0GLIBC_2.34\0');
    const { status, stderr } = run([
      NODE,
      `${root}/scripts/check-prebuilds.js`,
      '--all',
      directory,
    ]);
    assert.equal(status, 1);
    assert.match(stderr, /win32-x64.* is missing\n.*needs GLIBC_2\.34.*\n$/);
  });

  it('passes publint and arethetypeswrong', () => {
    succeed(tool('publint'), ['run', '--strict', tarball]);
    succeed(tool('attw'), [tarball]);
  });

  for (const flags of [['--ignore-scripts'], []]) {
    it(`works from the tarball with no compiler ${flags.join() || 'and scripts on'}`, () => {
      const PATH = scratchDirectory();
      for (const name of ['node', 'npm', 'sh']) fs.symlinkSync(which(name), `${PATH}/${name}`);
      const cwd = install(tarball, flags, { PATH });
      assert.equal(isBuilt(cwd), false);
      assertWorks(cwd);
    });
  }

  it('works from the tarball, built from source', () => {
    const cwd = install(tarball, [], { npm_config_build_from_source: 'true' });
    assert.equal(isBuilt(cwd), true);
    assertWorks(cwd);
  });

  it('has a command with which each cure of follow works', () => {
    const FDMODE_TEST_BIN = `${install(tarball, [])}/node_modules/.bin`;
    succeed(tool('mocha'), ['test/cli/follow/cures.test.js'], {
      cwd: root,
      env: { ...process.env, FDMODE_TEST_BIN },
    });
  });

  it('works from a git URL', () => assertWorks(install(`git+file://${root}`, [])));

  it('names the platform and a command that mends it, when no binary fits', () => {
    const cwd = install(tarball, ['--ignore-scripts']);
    fs.rmSync(`${cwd}/node_modules/fdmode/prebuilds`, { recursive: true });
    const { stderr, status } = run(['node_modules/.bin/fdmode', 'test', '1'], { cwd });
    assert.equal(status, 2);
    assert.match(stderr, new RegExp(`no working binary for ${process.platform}-${process.arch}`));
    succeed('sh', ['-c', /"(npm .*?)"/.exec(stderr)[1]], { cwd });
    assertWorks(cwd);
  });

  for (const [name, bundle] of Object.entries(bundlers)) {
    it(`works in ${name}'s bundle when marked external, and says so when not`, async () => {
      const cwd = install(tarball, ['--ignore-scripts']);
      fs.writeFileSync(`${cwd}/job.mjs`, IMPORTS + JOB);
      for (const output of ['out/a/job.cjs', 'out/a/job.mjs']) {
        await bundle(`${cwd}/job.mjs`, `${cwd}/${output}`, true);
        assertJobRuns(cwd, output);
      }
      await bundle(`${cwd}/job.mjs`, `${cwd}/out/a/job.cjs`, false);
      // To a file. Node first prints the whole minified line, and a full socket would drop the rest.
      run([NODE, 'out/a/job.cjs'], { cwd, fds: ['2=open:wronly+create:stderr'] });
      const stderr = fs.readFileSync(`${cwd}/stderr`, 'utf8');
      assert.match(stderr, /^Build one with .*mark fdmode as external/m);
    });

    it(`works in ${name}'s bundle with no node_modules, when the program names the binary`, async () => {
      const [cwd, elsewhere] = [install(tarball, ['--ignore-scripts']), scratchDirectory()];
      const prebuilds = `${cwd}/node_modules/fdmode/prebuilds/${process.platform}-${process.arch}`;
      fs.copyFileSync(`${prebuilds}/${fs.readdirSync(prebuilds)[0]}`, `${elsewhere}/fdmode.node`);
      fs.writeFileSync(`${cwd}/binary.mjs`, `process.env.FDMODE_BINARY = 'fdmode.node';`);
      fs.writeFileSync(`${cwd}/job.mjs`, `import './binary.mjs';\n${IMPORTS}${JOB}`);
      await bundle(`${cwd}/job.mjs`, `${elsewhere}/job.cjs`, false);
      assertJobRuns(elsewhere, 'job.cjs');
    });
  }
});
