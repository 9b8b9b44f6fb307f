// These were recorded with no system calls, as a kernel before 5.3 would show them.
const assert = require('node:assert/strict');
const { LEAKERS } = require('../../daemons/support/leakers');
const { judge, recording } = require('../../support/recordings');

describe('the judge, of programs that really leak,', () => {
  const ERRORS = {
    uwsgi: [3, 4, 5, 6],
    puma: [6, 7],
    logrotate: [3],
    ctest: [3],
    tmux: [6, 7],
    varnish: [3, 5, 6, 7, 8, 9, 10, 11, 12],
    werkzeug: [3],
    fcgiwrap: [3],
    rsync: [4, 5],
    'rsync-writing-hook': [4, 5],
  };
  for (const [name, { leaks }] of Object.entries(LEAKERS)) {
    it(`fails ${name}`, () => {
      const { findings } = judge(recording(`without-calls/${name}`));
      const errors = findings.filter(({ severity }) => severity === 'error');
      assert.deepEqual(
        errors.map(({ fd }) => fd),
        ERRORS[name],
      );
      assert.match(errors.map(({ message }) => message).join('\n'), new RegExp(leaks, 'm'));
    });
  }
});
