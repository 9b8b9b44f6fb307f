// Compiles lib/ into dist/: declarations from tsc, and one file of code for each entry point,
// because Node takes longer to find and open a small module than to run it.
//
// dist/index.js holds the modules of lib/core that `fdmode` itself needs, and lends them to the
// other entry points, so that there is one of each symbol and cache. The rest of lib/core is
// copied into each entry point that uses it, and so must hold no state.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const esbuild = require('esbuild');
const { compileOptions } = require('./compile-options');

/** Beside `fdmode` itself: each file of dist/ that users can name, and its source in lib/. */
const ENTRY_POINTS = {
  'audit/index': 'fdmode-audit',
  'handle/index': 'handle/index',
  'trace/index': 'trace/index',
  'cli/main': 'cli/main',
};

const ALL = '.cache/all-of-core.mjs';
const CORE_KEY = "Symbol.for('fdmode.core')";

/** The names that some source exports, and the files that it needs. */
async function survey(contents) {
  const { metafile } = await esbuild.build({
    ...compileOptions,
    stdin: { contents, resolveDir: '.' },
    format: 'esm',
    sourcemap: false,
    write: false,
    metafile: true,
  });
  return { names: Object.values(metafile.outputs)[0].exports, files: Object.keys(metafile.inputs) };
}

const exportAll = (files) => files.map((file) => `export * from './${file}';`).join('\n');

async function buildMain() {
  const main = await survey(exportAll(['lib/index.ts']));
  // Only resolve.ts uses the families, so they need not be lent.
  const files = main.files.filter((file) => /^lib\/core\/(?!objects\/families\/)/.test(file));
  const { names } = await survey(exportAll(files));
  fs.mkdirSync('.cache', { recursive: true });
  fs.writeFileSync(ALL, exportAll(['lib/index.ts', ...files].map((file) => `../${file}`)));
  // Plain properties, in a form that Node can read for `import { name }`. Getters would each
  // cost a closure at load and a call at every use.
  const contents = `
    import { ${[...new Set([...main.names, ...names])]} } from './${ALL}';
    module.exports = { ${main.names} };
    Object.defineProperties(module.exports, {
      __esModule: { value: true },
      [${CORE_KEY}]: { get: () => ({ ${names} }) },
    });`;
  await esbuild.build({
    ...compileOptions,
    stdin: { contents, resolveDir: '.' },
    outfile: 'dist/index.js',
    banner: { js: '"use strict";' },
  });
  return { files: files.map((file) => path.resolve(file)), names };
}

/** Takes the modules of `core` from the package's main file, which is required as `main`. */
const borrowing = (core, main) => ({
  name: 'shared-core',
  setup(build) {
    build.onResolve({ filter: /^\./, namespace: 'file' }, ({ path: name, resolveDir }) =>
      core.files.includes(path.resolve(resolveDir, `${name}.ts`))
        ? { path: 'core', namespace: 'shared' }
        : undefined,
    );
    build.onResolve({ filter: /./, namespace: 'shared' }, () => ({ path: main, external: true }));
    build.onLoad({ filter: /./, namespace: 'shared' }, () => ({
      contents: `export const { ${core.names} } = require('main')[${CORE_KEY}];`,
    }));
  },
});

async function main() {
  process.chdir(path.join(__dirname, '..'));
  fs.rmSync('dist', { recursive: true, force: true });
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc')], { stdio: 'inherit' });

  const core = await buildMain();
  for (const [entry, source] of Object.entries(ENTRY_POINTS)) {
    await esbuild.build({
      ...compileOptions,
      entryPoints: [`lib/${source}.ts`],
      outfile: `dist/${entry}.js`,
      // By name, a bundler that is told to leave out `fdmode` does so here too. The command is
      // never bundled, and starts sooner with a path.
      plugins: [borrowing(core, entry === 'cli/main' ? '../index.js' : 'fdmode')],
    });
  }
  fs.writeFileSync('dist/audit/index.d.ts', "export * from '../fdmode-audit';\n");
  fs.copyFileSync('lib/policy/policy.schema.json', 'dist/audit/policy.schema.json');
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
