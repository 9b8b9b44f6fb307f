const assert = require('node:assert/strict');
const { directoryWith, needsPtrace } = require('../support/follow');
const { needsNamespaces, shellAlone } = require('../support/namespace');
const { cli } = require('../support/spawn');
const { flags } = require('../surface.json');

const LISTENER = `perl -MIO::Socket -e '$s = IO::Socket::INET->new(LocalPort => 3000, Listen => 1); open F, ">ready"; sleep'`;

describe('--help', () => {
  before(needsNamespaces);

  for (const name of Object.keys(flags)) {
    it(`of ${name} fits 80 columns, and has its statuses and an example that works`, function () {
      if (name === 'follow') needsPtrace.call(this);
      const help = cli([name, '--help']).stdout;
      assert.doesNotMatch(help, /.{81}/);
      assert.match(help, /\nExit status:\n( {2}(\d+|other) +\S.*\n){2,}$/);

      const [, example] = new RegExp(`\nExample:\n {2}(fdmode ${name} .*)`).exec(help);
      const { status, stderr } = shellAlone(
        `${LISTENER} </dev/null >/dev/null 2>&1 & PID=$!; await test -e ready; ${example}`,
        { cwd: directoryWith({ 'start.sh': '#!/bin/sh\n' }), under: ['unshare', '-n'] },
      );
      assert.equal(status, 0, stderr);
    });
  }
});
