const assert = require('node:assert/strict');
const fs = require('node:fs');
const { list } = require('fdmode/audit');
const { cli, startHolder } = require('../support/spawn');

describe('fdmode list --pid, on a large table', () => {
  // Holes among its first numbers, several modes, and names that could upset the output.
  const perl = `@names = ('a,"mode":1', 'é' x 100, "\\xe2\\x80\\xae\\n");
    open $f[$_], ('>>', '+>', '>')[$_ % 3], $names[$_ % 3] . $_ % 7 or die for 1..3000;
    close $f[$_ * 4] for 1..700`;
  let pid, numbers;
  beforeEach(async () => {
    ({ pid } = await startHolder({ limit: 4096, perl }));
    numbers = fs
      .readdirSync(`/proc/${pid}/fd`)
      .map(Number)
      .sort((a, b) => a - b);
  });

  it('prints the JSON of list()', () => {
    const { descriptors } = JSON.parse(cli(['list', '--json', '--pid', pid]).stdout);
    assert.deepEqual(
      descriptors.map(({ fd }) => fd),
      numbers,
    );
    assert.equal(JSON.stringify(descriptors.slice(3)), JSON.stringify(list({ pid }).slice(3)));
  });

  it('prints a whole line for each', () => {
    const rows = cli(['list', '--pid', pid]).stdout.trimEnd().split('\n').slice(1);
    assert.deepEqual(
      rows.map((row) => [parseInt(row, 10), row.split(/ {2,}/).at(-1)]),
      list({ pid }).map(({ fd, target }) => [fd, target]),
    );
  });
});
