const fs = require('node:fs');
const path = require('node:path');
const esbuild = require('esbuild');

const root = path.join(__dirname, '..');

const compileOptions = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  packages: 'external',
  // For `npm run coverage`, which must see all the code, used or not.
  ...(process.env.NODE_V8_COVERAGE && { sourcemap: true, treeShaking: false }),
  logLevel: 'warning',
};

/** Loads one module of lib/ that no entry point exports, such as `'audit/rules'`. */
function loadInternal(name) {
  // One level down, like dist/index.js, from where the addon is looked for. Runs of the tests may
  // share the directory.
  const outfile = path.join(root, '.cache', `lib-${name.replaceAll('/', '-')}-${process.pid}.js`);
  esbuild.buildSync({ ...compileOptions, entryPoints: [`${root}/lib/${name}`], outfile });
  const loaded = require(outfile);
  fs.rmSync(outfile);
  return loaded;
}

module.exports = { compileOptions, loadInternal };
