// The kernel refuses to unmount, or to write or run a file, and `who` must say why.
const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const { explains, linesOf, summaryOf } = require('../support/holders');
const { needsNamespaces } = require('../support/namespace');
const { scratchDirectory } = require('../support/scratch');

const MOUNT = 'mkdir m; mount -t tmpfs none m; echo >m/file';
const UMOUNT = 'call "umount2", "m", 0';
const RUN = 'm/sleep 100 & await test /proc/$!/exe -ef m/sleep';
const SENT = /has been sent descriptors on socket \d+/;

describe('EBUSY from umount', () => {
  before(needsNamespaces);

  for (const [name, setup, expected] of [
    ['an open file', `hold '' 3<m/file`, ['fd file']],
    ['a deleted one', `hold '' 3<m/file; rm m/file`, ['fd file (deleted)']],
    ['an O_PATH descriptor', `hold 'opened "m/file", 010000000'`, ['fd file']],
    ['a working directory', `hold 'chdir "m"'`, ['cwd m']],
    ['a program', `cp /bin/sleep m; ${RUN}`, ['executable sleep']],
    ['a mapping', `hold 'mapped opened "m/file"'`, ['mapping file']],
    [
      'a socket with a relative name, after chdir',
      `hold 'chdir "m"; bound "sock"; chdir "/"'`,
      ['fd unix stream sock'],
    ],
    [
      'a socket in another network namespace',
      `hold 'call "unshare", 0x40000000; bound "m/sock"'`,
      ['fd unix stream sock'],
    ],
    ["a thread's own table", `hold 'in_thread 0x400, sub { opened "m/file" }'`, ['fd file']],
    [
      'a descriptor that only a thread has kept',
      `hold '$file = opened "m/file"; in_thread 0x400, sub {}; call "close", fileno $file'`,
      ['fd file'],
    ],
    ['one that both have, once', `hold 'opened "m/file"; in_thread 0x400, sub {}'`, ['fd file']],
    ["a thread's own directory", `hold 'in_thread 0x200, sub { chdir "m" }'`, ['cwd m']],
    [
      'a file in a mount namespace to which the mount has spread',
      `umount m; mkdir top; mount -t tmpfs none top; mount --make-shared top; cd top; ${MOUNT}
      hold 'call "unshare", 0x20000; opened "m/file"'`,
      ['fd file'],
    ],
    [
      'mounts beneath it, but not one that it covers',
      `umount m; mkdir m/old; mount -t tmpfs none m/old; hold '' 3>m/covered 4>m/old/covered
      mount -t tmpfs none m; mkdir m/a; mount -t ramfs none m/a; touch m/a/b; mount --bind m/a/b m/a/b`,
      ['mount: a (ramfs)', 'mount: b (ramfs)'],
    ],
    ['a loop device', `truncate -s 1M m/file; loop m/file`, ['loop: loop on file']],
    ['a descriptor on its way to another process', `hold 'sent opened "m/file"'`, SENT],
    [
      'a file that is registered with io_uring',
      `can test "$(attempt 'registered opened "/dev/null"')" = ok; hold 'registered opened "m/file"'`,
      /has registered files with io_uring \d+/,
    ],
    [
      'the opening of a FIFO',
      `mkfifo m/fifo; cat m/fifo & await grep -qE 'partner|fifo|pipe' /proc/$!/wchan`,
      /a call that has not returned/,
    ],
  ]) {
    const parts = { action: UMOUNT, error: 'EBUSY', operand: 'm', expected };
    it(name, explains({ ...parts, setup: `${MOUNT}; ${setup}` }));
  }

  it('a process outside the PID namespace', () => {
    const lines = linesOf(`${MOUNT}; hold '' 3<m/file; export -f fdmode
      attempt '${UMOUNT}'; unshare -pf --mount-proc bash -c 'fdmode who m' 2>&1`);
    assert.deepEqual(
      [lines[0], lines[1], lines.at(-1)],
      [
        'EBUSY',
        'No holder was found.',
        'fdmode: Processes outside this PID namespace cannot be seen.',
      ],
    );
  });

  it('a thread, where kcmp is refused', function () {
    const lines = linesOf(
      `can strace -o /dev/null true; ${MOUNT}; hold 'in_thread 0x200, sub { chdir "m" }'; export -f fdmode
      attempt '${UMOUNT}'; strace -fo /dev/null -e inject=kcmp:error=EPERM bash -c 'fdmode who m' 2>&1`,
      this,
    );
    assert.match(lines.join('\n'), /^EBUSY\nNo holder was found.\n[^]*kcmp is refused/);
  });

  it('a swap file, which cannot be written either', function () {
    const cwd = scratchDirectory();
    try {
      const [umount, write, ...answers] = linesOf(
        `mkdir m real; mount --bind real m; head -c 65536 /dev/zero >'m/swap file'; chmod 600 m/*
        can mkswap m/*; can swapon m/*
        attempt '${UMOUNT}'; attempt 'must syswrite opened("m/swap file"), 1'; who m; who real/*`,
        this,
        { cwd },
      );
      assert.deepEqual(
        [umount, write, ...answers.map(summaryOf)],
        ['EBUSY', 'ETXTBSY', ['swap: swap file'], ['swap: swap file']],
      );
    } finally {
      // Swap belongs to no namespace, and would outlast this one.
      spawnSync('/sbin/swapoff', [`${cwd}/real/swap file`]);
    }
  });
});

describe('ETXTBSY', () => {
  before(needsNamespaces);

  const WRITE = 'opened "m/sleep"';
  const EXECUTE = 'must system("m/sleep", 0) == 0';
  for (const [name, setup, action, expected] of [
    ['a write to a running program', RUN, WRITE, ['executable sleep']],
    [
      'the same, run by another name',
      `ln m/sleep m/link; m/link 100 & await test /proc/$!/exe -ef m/sleep`,
      WRITE,
      ['executable link'],
    ],
    ['running a file that is open for writing', `hold '' 3>>m/sleep`, EXECUTE, ['fd sleep']],
    ['the same, kept by a mapping', `hold 'mapped ${WRITE}'`, EXECUTE, ['mapping sleep']],
    [
      'the same, by a loop device',
      `ln m/sleep m/link; loop m/link`,
      EXECUTE,
      ['loop: loop on link'],
    ],
    ['the same, on its way to another process', `hold 'sent ${WRITE}'`, EXECUTE, SENT],
  ]) {
    const parts = { action, error: 'ETXTBSY', operand: 'm/sleep', expected };
    it(name, explains({ ...parts, setup: `${MOUNT}; cp /bin/sleep m; ${setup}` }));
  }
});
