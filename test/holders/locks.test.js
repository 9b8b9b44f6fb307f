// The kernel refuses a lock, and `who` must show who has it.
const assert = require('node:assert/strict');
const { audit } = require('fdmode/audit');
const { explains, linesOf, needsRoot, summaryOf } = require('../support/holders');
const { needsNamespaces } = require('../support/namespace');
const { inChild, startHolder } = require('../support/spawn');

const FILE = 'opened("file")';
const READ = 'opened("file", O_RDONLY)';
const flock = (how, file = FILE) => `$file = ${file}; must flock $file, ${how}`;
const TRY_FLOCK = flock('LOCK_EX | LOCK_NB');
const TRY_POSIX = `record_lock ${FILE}, "posix", F_WRLCK`;
const LEASE = `$SIG{IO} = "IGNORE"; must fcntl ${READ}, $FCNTL{lease}, F_RDLCK`;

describe('a lock that is refused', () => {
  before(needsNamespaces);

  for (const [name, setup, action, expected] of [
    ['flock', `hold '${flock('LOCK_EX')}'`, TRY_FLOCK, ['fd file +exclusive-flock']],
    ['a shared one', `hold '${flock('LOCK_SH')}'`, TRY_FLOCK, ['fd file +shared-flock']],
    [
      'one whose taker has exited',
      `exec 9<file; flock 9; hold ''; exec 9<&-`,
      TRY_FLOCK,
      ['fd file +exclusive-flock'],
    ],
    [
      'one on a directory',
      `mkdir in; hold '${flock('LOCK_EX', 'opened("in", O_RDONLY)')}'; rm file; ln -s in file`,
      flock('LOCK_EX | LOCK_NB', READ),
      ['fd in +exclusive-flock'],
    ],
    [
      'ranges by fcntl',
      `hold '$file = ${FILE}; record_lock $file, "posix", F_WRLCK, $_ for 0, 2; record_lock $file, "posix", F_RDLCK, 4'`,
      TRY_POSIX,
      ['fd file +exclusive-posix +shared-posix'],
    ],
    [
      'an OFD lock',
      `hold 'record_lock ${FILE}, "ofd", F_RDLCK'`,
      TRY_POSIX,
      ['fd file +shared-ofd'],
    ],
    [
      "one in a thread's own table",
      `hold 'in_thread 0x400, sub { ${TRY_POSIX} }'`,
      TRY_POSIX,
      ['fd file +exclusive-posix'],
    ],
    ['a lease', `hold '${LEASE}'`, 'opened "file", O_RDWR | O_NONBLOCK', ['fd file +shared-lease']],
    ['a lease, for a writer', `hold '${FILE}'`, LEASE, ['fd file']],
    [
      'one that a mapping keeps',
      `hold '${flock('LOCK_EX')}; mapped $file'`,
      TRY_FLOCK,
      ['mapping file', 'lock: exclusive flock, by process'],
    ],
    [
      'one on its way to another process',
      `hold '$file = ${FILE}; record_lock $file, "ofd", F_WRLCK; sent $file'`,
      TRY_POSIX,
      ['lock: exclusive ofd'],
    ],
  ]) {
    const parts = { action, error: 'EAGAIN', operand: 'file', expected };
    it(name, explains({ ...parts, setup: `echo >file; ${setup}` }));
  }
});

describe('a wait for a lock', () => {
  before(needsNamespaces);

  it('is told from the lock and from a bystander, as lslocks tells them', () => {
    const [json, lslocks, ...text] = linesOf(`hold '${flock('LOCK_EX')}'
      block '${flock('LOCK_EX')}'; block '${flock('LOCK_SH')}'; hold '${FILE}'
      who file; lslocks -J -o PID,MODE,TYPE | tr -d '\\n'; echo; fdmode who file`);
    const ours = JSON.parse(json).holders.flatMap(({ pid, locks }) =>
      locks.map(
        ({ exclusive, waiting }) => `${pid} ${exclusive ? 'WRITE' : 'READ'}${waiting ? '*' : ''}`,
      ),
    );
    const theirs = JSON.parse(lslocks).locks.filter(({ type }) => type === 'FLOCK');
    assert.deepEqual(ours.sort(), theirs.map(({ pid, mode }) => `${pid} ${mode}`).sort());
    assert.deepEqual(
      text.map((line) => / (?:MODE|rdwr) +(.*?) *(?:TARGET|\/\S*)$/.exec(line)[1]),
      ['LOCK', 'exclusive flock', 'waits for exclusive flock', 'waits for shared flock', ''],
    );
  });

  for (const [name, script, expected] of [
    [
      'on the one descriptor that waits, though the taker has exited',
      `exec 9>file; flock 9; hold ''; exec 9>&-; block '${FILE}; ${flock('LOCK_EX')}'`,
      ['fd file +exclusive-flock', 'fd file', 'fd file +waits-exclusive-flock'],
    ],
    [
      'by fcntl',
      `hold '${TRY_POSIX}'; block 'record_lock ${FILE}, "posix_wait", F_RDLCK'
      block 'record_lock ${FILE}, "ofd_wait", F_WRLCK'; hold '${FILE}'`,
      [
        'fd file +exclusive-posix',
        'fd file +waits-shared-posix',
        'fd file +waits-exclusive-ofd',
        'fd file',
      ],
    ],
    [
      'for a lease, which comes before the file is open',
      `touch file; hold '${LEASE}'; block '${FILE}'`,
      ['fd file +shared-lease', 'lock: waits for exclusive lease, by process'],
    ],
  ]) {
    it(`is shown ${name}`, () => {
      assert.deepEqual(summaryOf(linesOf(`${script}; who file`)[0]), expected);
    });
  }

  it('is taken from /proc/locks where system calls cannot be read', () => {
    const [json] = linesOf(`hold '${flock('LOCK_EX')}'; block '${flock('LOCK_SH')}'
      mount --bind /proc/1/clear_refs /proc/$!/syscall
      who file`);
    assert.deepEqual(summaryOf(json), ['fd file +exclusive-flock', 'fd file +waits-shared-flock']);
  });

  it('comes with a caveat when the lock is out of sight', () => {
    const lines = linesOf(`hold '${flock('LOCK_EX')}'; export -f fdmode await
      unshare -pf --mount-proc bash -c 'flock file true & await grep -q lock /proc/$!/wchan; fdmode who file' 2>&1`);
    assert.match(lines.join('\n'), /waits for exclusive flock[^]*outside this PID namespace/);
  });

  it("names the taker of another user's lock without root", function () {
    needsRoot(this);
    const [pid, first, second, status] = linesOf(
      `hold '${flock('LOCK_EX')}'; echo $!; nobody who file; echo $?`,
    );
    assert.match(first, new RegExp(`^A lock .*: exclusive flock, by process ${pid}: perl`));
    assert.deepEqual([/Run as root/.test(second), status], [true, '0']);
  });
});

describe('an inherited flock on a terminal', () => {
  const locked = (report) =>
    report.findings.filter(({ rule }) => rule === 'inherited-lock').map(({ fd }) => fd);
  const options = {
    fds: ['8,9=pty'],
    under: ['sh', '-c', 'flock 9 && "$@"; exit', 'sh'],
  };

  it('is reported in this process', () => {
    assert.deepEqual(locked(inChild(({ audit }) => audit.audit(), options)), [9]);
  });

  it('is reported in another', async () => {
    const { pid } = await startHolder(options);
    assert.deepEqual(locked(audit({ pid })), [9]);
  });
});
