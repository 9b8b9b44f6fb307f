/** The files that the docs tell a reader to save. */
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { root } = require('./spawn');

/** Saves the block that is marked `file=NAME`, on whichever page it is, and returns it. */
function saveRecipe(name, directory) {
  const pages = fs
    .readdirSync(`${root}/docs`)
    .map((page) => fs.readFileSync(`${root}/docs/${page}`));
  const blocks = [...pages.join('\n').matchAll(/^```\w+ file=(\S+)\n(.*?)^```/gms)];
  const named = blocks.filter((block) => block[1] === name);
  assert.equal(named.length, 1, `blocks marked file=${name}`);
  fs.writeFileSync(`${directory}/${name}`, named[0][2]);
  return named[0][2];
}

module.exports = { saveRecipe };
