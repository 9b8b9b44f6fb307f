// Files that have lost their names.
const assert = require('node:assert/strict');
const { explains, linesOf, summaryOf } = require('../support/holders');
const { needsNamespaces } = require('../support/namespace');

describe('a name that was removed', () => {
  before(needsNamespaces);

  for (const [name, script, expected] of [
    ['a log', `hold '' 3>log 4>log2; rm log log2; who log`, ['fd log (deleted)']],
    [
      'a log that was made again',
      `hold '' 3>log; rm log; hold '' 3>log; who log`,
      ['fd log (deleted)', 'fd log'],
    ],
    [
      'a library after an upgrade',
      `echo >lib.so; hold 'mapped opened "lib.so"'; echo >new; mv new lib.so; who lib.so`,
      ['mapping lib.so (deleted)'],
    ],
    [
      'a program after an upgrade',
      `cp /bin/sleep .; ./sleep 100 & await test /proc/$!/exe -ef sleep; cp /bin/sleep new; mv new sleep; who sleep`,
      ['executable sleep (deleted)'],
    ],
    [
      'a directory, with all that was in it',
      `mkdir -p 'é/b'; hold 'chdir "é/b"; opened "log"'; rm -r 'é'; who './é/'`,
      ['cwd b (deleted)', 'fd log (deleted)'],
    ],
    [
      'what a symbolic link still points to',
      `mkdir in; ln -s ../log in/link; hold '' 3>log; rm log; who in/link`,
      ['fd log (deleted)'],
    ],
    [
      "a socket's file, before and after another server takes the name",
      `hold 'listening "sock"'; rm sock; who sock; hold 'listening "sock"'; who sock`,
      [
        'fd unix stream sock (listening) (deleted)',
        'fd unix stream sock (listening) (deleted)',
        'fd unix stream sock (listening)',
      ],
    ],
    [
      "nothing of a container's that has the same name",
      `mkdir in; touch in/log
      hold 'call "unshare", 0x20000; system "mount -t tmpfs none in"; opened "in/log"; unlink "in/log"'; who in/log`,
      [],
    ],
  ]) {
    it(`finds ${name}`, () => {
      assert.deepEqual(linesOf(script).flatMap(summaryOf), expected);
    });
  }

  it('is not sought above a missing directory', () => {
    const [error] = linesOf(`hold '' 3>log; rm log; who missing/.. 2>&1`);
    assert.match(error, /ENOENT/);
  });

  it('finds a loop device on a deleted file', function () {
    const answers = linesOf(
      `truncate -s 1M image; loop image; rm image; who image; who --deleted`,
      this,
    ).map(summaryOf);
    for (const summary of answers) assert.ok(summary.includes('loop: loop on (deleted) image'));
    assert.equal(answers.length, 2);
  });

  it("gives a file's size once, and a total", () => {
    const lines = linesOf(`head -c 5M /dev/urandom >large; head -c 1M /dev/urandom >small
      hold '' 3<large 4<large 5<small; hold 'mapped opened "large"'; rm large small; fdmode who --deleted`);
    assert.deepEqual(
      [...lines.slice(1, 5).map((line) => line.slice(0, 4).trim()), lines[5]],
      ['5.0M', '', '', '1.0M', 'Total: 6.0M in 2 files.'],
    );
  });
});

describe('who --deleted PATH', () => {
  before(needsNamespaces);

  const REPLACED = `mkdir m; mount -t tmpfs none m; mkdir m/lib m/log; echo >m/lib/a.so; echo >m/kept
    hold '' 3<m/kept; hold '' 3>outside; rm outside
    hold 'mapped opened "m/lib/a.so", 0'; echo >m/new; mv m/new m/lib/a.so`;

  it(
    'shows only what keeps a mount from becoming read-only',
    explains({
      setup: REPLACED,
      action: 'call "mount", "none", "m", 0, 0x21, 0',
      error: 'EBUSY',
      operand: '--deleted m',
      expected: ['mapping a.so (deleted)'],
    }),
  );

  it('keeps to a directory, or to the name of one file, whether or not that is still there', () => {
    const operands = ['m/lib', 'm/log', 'm/lib/a.so', 'm/log/old', 'm/kept'];
    const lines = linesOf(`${REPLACED}; hold '' 3>m/log/old; rm m/log/old
      for path in ${operands.join(' ')}; do who --deleted $path; done`);
    const [library, log] = [['mapping a.so (deleted)'], ['fd old (deleted)']];
    assert.deepEqual(lines.map(summaryOf), [library, log, library, log, []]);
  });

  it('takes a device for its file system, and finds a loop device on a deleted file', function () {
    const lines = linesOf(
      `truncate -s 9M image; mkfs.ext4 -q image; loop image; mkdir m d; can mount $device m
      hold '' 3>m/old 4>m/kept; rm m/old; who --deleted $device
      truncate -s 1M d/inner; loop d/inner; rm d/inner image; who --deleted d`,
      this,
    );
    assert.deepEqual(lines.map(summaryOf), [
      ['fd old (deleted)'],
      ['loop: loop on (deleted) inner'],
    ]);
  });

  it('fails for a path that leads nowhere, and takes :80 for a path', () => {
    const [message, status] = linesOf('who --deleted :80 2>&1; echo $?');
    assert.deepEqual([/ENOENT.*':80'$/.test(message), status], [true, '2']);
  });
});
