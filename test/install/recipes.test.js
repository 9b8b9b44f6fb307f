// The docs' recipes that need another package: bundlers of one file, and pm2. It needs the registry.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { needsNamespaces, shellAlone } = require('../support/namespace');
const { saveRecipe } = require('../support/recipes');
const { scratchDirectory } = require('../support/scratch');
const { NODE, root, run } = require('../support/spawn');

const APP = `import { getMode } from 'fdmode';
import { list } from 'fdmode/audit';
import { withOutput } from 'fdmode/handle';
withOutput(1, (out) => out.say(getMode(3), ' ', list().find(({ fd }) => fd === 3).path));`;

const UNDER_PM2 = `import fs from 'node:fs';
import { closeInherited, inherited } from 'fdmode/audit';
const passed = inherited().map(({ fd }) => fd);
closeInherited();
const stdout = fs.readlinkSync('/proc/self/fd/1').endsWith('/pm2.log') ? 'pm2.log' : 'its own';
fs.writeFileSync('next', \`\${passed}, connected: \${process.connected}, \${stdout}\\n\`);
fs.renameSync('next', 'seen');
setInterval(() => {}, 1000);`;

describe('the recipe', function () {
  this.timeout(600_000);
  const cwd = scratchDirectory();
  const PATH = `${cwd}/node_modules/.bin:${cwd}/node_modules/@oven/bun-linux-x64/bin:${process.env.PATH}`;
  const env = { PATH, HOME: cwd, DO_NOT_TRACK: '1' };

  before(() => {
    const npm = (directory, ...args) =>
      execFileSync('npm', args, { cwd: directory, stdio: 'pipe' });
    const [{ filename }] = JSON.parse(npm(root, 'pack', '--json', '--pack-destination', cwd));
    fs.writeFileSync(`${cwd}/package.json`, '{ "private": true }');
    const packages = [
      `./${filename}`,
      'esbuild@0.28',
      'postject',
      'pm2@7',
      '@oven/bun-linux-x64@1.5.0',
    ];
    npm(cwd, 'install', '--prefer-offline', '--ignore-scripts', ...packages);
    const prebuilds = `${cwd}/node_modules/fdmode/prebuilds/${process.platform}-${process.arch}`;
    fs.copyFileSync(`${prebuilds}/${fs.readdirSync(prebuilds)[0]}`, `${cwd}/fdmode.node`);
    fs.writeFileSync(`${cwd}/app.mjs`, APP);
  });

  for (const [saved, shipped, command] of [
    [
      ['build-module.sh', 'banner.mjs'],
      ['bundle.mjs', 'fdmode.node'],
      [NODE, 'bundle.mjs'],
    ],
    [['build-single.sh', 'unpack.mjs'], ['app'], ['./app']],
    [['build-bun.sh'], ['app'], ['./app']],
  ]) {
    it(`${saved[0]} makes a program that runs without node_modules`, () => {
      for (const name of saved) saveRecipe(name, cwd);
      const built = run(['sh', '-e', saved[0]], { cwd, env });
      assert.equal(built.status, 0, built.stderr);
      const elsewhere = scratchDirectory();
      for (const name of shipped) fs.copyFileSync(`${cwd}/${name}`, `${elsewhere}/${name}`);
      // Bun would find the binary where it was at the build.
      fs.renameSync(`${cwd}/node_modules`, `${cwd}/hidden`);
      const { stdout, stderr } = run(command, { cwd: elsewhere, fds: ['3=open::/etc/passwd'] });
      fs.renameSync(`${cwd}/hidden`, `${cwd}/node_modules`);
      assert.equal(stdout, 'rdonly /etc/passwd\n', stderr);
    });
  }

  for (const [mode, flags, stdout] of [
    ['fork', '', 'its own'],
    ['cluster', '-i 1', 'pm2.log'],
  ]) {
    it(`for pm2 rids an application in ${mode} mode of what the first shell had open`, function () {
      needsNamespaces.call(this);
      saveRecipe('restart-pm2.sh', cwd);
      fs.writeFileSync(`${cwd}/service.mjs`, UNDER_PM2);
      const script = `cd '${cwd}'; report() { await test -e seen; cat seen; rm seen; }
        pm2 start service.mjs ${flags} >/dev/null 40</etc/passwd; report
        sh -e restart-pm2.sh >/dev/null 40</etc/passwd; report`;
      const result = shellAlone(script, {
        under: ['unshare', '-n'],
        env: { ...env, HOME: scratchDirectory() },
      });
      const rest = `connected: true, ${stdout}\n`;
      assert.equal(result.stdout, `3,40, ${rest}3, ${rest}`, result.stderr);
    });
  }
});
