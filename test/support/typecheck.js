/** Compiles JavaScript, unchanged, as the strictest TypeScript that a reader may have set up. */
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { root, run } = require('./spawn');

const FLAGS = `--noEmit --strict --noUncheckedIndexedAccess --exactOptionalPropertyTypes
  --verbatimModuleSyntax --module nodenext --target es2022 --lib es2023`.split(/\s+/);

/** `sources` are by name. `cwd` has fdmode, and any other `types`, installed. */
function assertCompiles(sources, cwd, types = []) {
  const files = Object.entries(sources).map(([name, source]) => {
    const file = `${name.replace(/\W/g, '-')}.mts`;
    fs.writeFileSync(`${cwd}/${file}`, source);
    return file;
  });
  const typeRoots = [root, cwd].map((directory) => `${directory}/node_modules/@types`);
  // Other packages' declarations are not for this project to check.
  const flags = [...FLAGS, '--typeRoots', typeRoots.join(), '--types', ['node', ...types].join()];
  if (types.length > 0) flags.push('--skipLibCheck');
  const tsc = [process.execPath, `${root}/node_modules/typescript/bin/tsc`];
  const { status, stdout } = run([...tsc, ...flags, ...files], { cwd, timeout: 280_000 });
  assert.deepEqual([stdout, status], ['', 0]);
}

module.exports = { assertCompiles };
