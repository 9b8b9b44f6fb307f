const assert = require('node:assert/strict');
const fs = require('node:fs');
const { needsNamespaces, shellAlone } = require('../../support/namespace');
const { scratchDirectory } = require('../../support/scratch');
const { skip, skipUnlessRoot } = require('../../support/skip');
const { CLI, NODE, compile, root } = require('../../support/spawn');

const PROGRAM = `
  const fdmode = require('${root}'), { audit, inherited, list } = require('${root}/dist/audit');
  const seen = inherited().map(({ fd, kind, position }) => [fd, kind, position]);
  const modes = [fdmode.isReadable(7), fdmode.isWritable(7), fdmode.checkWrite(7).ok, fdmode.checkRead(7).ok];
  console.log(JSON.stringify([seen, modes, audit().ok, list({ details: false }).length > 3]));`;

describe('with files open on a mount whose server has stopped', () => {
  before(needsNamespaces);

  it('every call but fstat and inspect returns', function () {
    const cwd = scratchDirectory();
    fs.writeFileSync(`${cwd}/program.js`, PROGRAM);
    const { status, stdout, stderr } = shellAlone(
      `mkdir mount; read server < <('${compile('fuse')}' mount) || exit 77
      # After one close, the kernel knows that this server needs no flush.
      : <mount/file
      exec 6<'mount/named (deleted)' 7<>mount/file 8<mount 9<>mount/fifo
      cd mount
      # bash looks at the working directory before its exec, so that needs the server.
      sleep 100 & holder=$!; await grep -q sleep /proc/$holder/comm
      # A read that never ends holds the lock on the offset that 7 shares.
      cat <&7 & await grep -q '^0 0x0 ' /proc/$!/syscall
      cd ..
      kill -STOP $server
      within() { timeout -s KILL 20 '${NODE}' "$@"; }
      timeout -s KILL 0.3 stat -L /dev/fd/7 >/dev/null; echo "stat $?"
      within program.js
      within -p 'require("${root}/dist/audit").audit().ok' 6<&- 7<&- 8<&- 9<&-
      within '${CLI}' list --pid $holder --peers | grep -c '^ *[6-9] '
      within '${CLI}' audit --pid $holder >/dev/null; echo "audit $?"
      within '${CLI}' who mount | grep -c "^ *$holder "
      kill -KILL $server`,
      { cwd },
    );
    if (status === 77) {
      skipUnlessRoot(this, 'this user may not use FUSE');
      skip(this, 'FUSE is not allowed here');
    }
    const seen = [
      [6, 'file', 0],
      [7, 'file', 0],
      [8, 'directory', 0],
      [9, 'fifo', null],
    ];
    assert.deepEqual(
      stdout.trimEnd().split('\n'),
      [
        'stat 137',
        JSON.stringify([seen, [true, true, true, true], false, true]),
        'true',
        '4',
        'audit 1',
        '5',
      ],
      stderr,
    );
  });
});
