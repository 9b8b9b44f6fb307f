/**
 * Types a finding's cure as it is printed, and sees that the finding goes and the program works.
 */
const assert = require('node:assert/strict');
const { followLine } = require('./follow');

/**
 * `program(cure)` gives a line for `followLine` and its files, first with no cure. The cure is what
 * `pattern` captures of the first finding's fix. A program that works prints `ok`.
 */
function itCures(title, pattern, program) {
  it(title, () => {
    const { fix } = followLine(...[program('')].flat()).findings[0];
    assert.match(fix, pattern);
    const { findings, exit, stdout, stderr } = followLine(
      ...[program(pattern.exec(fix)[1])].flat(),
    );
    const left = findings.filter(({ fix }) => fix !== 'None is needed');
    assert.deepEqual([left, exit, stdout], [[], 0, 'ok\n'], stderr);
  });
}

/** Puts a command into a cure that has the word COMMAND. With no cure, it is the command. */
const around = (cure, command) => (cure || 'COMMAND').replace('COMMAND', command);

module.exports = { around, itCures };
