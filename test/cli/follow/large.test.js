// Large tables, long commands and odd names. bench/ has what they cost.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { followLine, howsOf, needsPtrace, rulesOf, severitiesOf } = require('../../support/follow');
const { CLI, NODE, shell, start } = require('../../support/spawn');

describe('fdmode follow', () => {
  before(needsPtrace);

  describe("judges a new child's calls as it would its table:", () => {
    /** With many descriptors, the table is not read at a fork. 7 is inheritable, and 8 is not. */
    const forking = (count, inChild) => {
      const code = `use Fcntl; use POSIX; use Socket;
        open A, "secret"; dup2(fileno A, 7); close A; open B, "secret"; open C, "<&=", fcntl(B, F_DUPFD, 8); close B;
        fcntl C, F_SETFD, FD_CLOEXEC; POSIX::open("/", 0) for 3..6;
        open $held[$_], "/dev/null" for 1..${count}; POSIX::close($_) for 3..6;
        if (!fork) { $^F = 9; ${inChild}; exec "true" } wait`;
      return howsOf(followLine(`follow perl program`, { program: code }));
    };
    const cases = {
      nothing: ['', []],
      open: ['POSIX::open("secret", 0)', ['3 handed']],
      'pipe and socketpair': [
        'pipe R, W; socketpair S, T, AF_UNIX, SOCK_STREAM, 0',
        [3, 4, 5, 6].map((fd) => `${fd} handed`),
      ],
      'dup and dup2': ['dup(8); dup2(8, 5)', ['3 handed', '5 handed']],
      'clearing close-on-exec': ['fcntl C, F_SETFD, 0', ['8 handed']],
      'clearing it where it is clear': ['open D, "<&=7"; fcntl D, F_SETFD, 0', []],
      'more calls than are watched': [
        'dup2(8, 4); getppid for 1..500; dup2(8, 5)',
        ['4 handed', '5 handed'],
      ],
    };
    for (const [title, [inChild, handed]] of Object.entries(cases)) {
      it(title, () => {
        const expected = [...handed, '7 leaked'].sort();
        assert.deepEqual(
          [forking(1, inChild).sort(), forking(400, inChild).sort()],
          [expected, expected],
        );
      });
    }

    it('what it leaves behind', () => {
      const program = `use Fcntl; open $held[$_], "/dev/null" for 1..400; open L, ">lock"; flock L, 2;
        fcntl L, F_SETFD, 0; $ENV{LOCK_FD} = fileno L; fork or exec "linger"`;
      const rules = rulesOf(followLine('follow perl program', { program }));
      assert.deepEqual(rules, ['leaked-across-exec 403 error', 'detached-output 1 warning']);
    });
  });

  it('reports 550 leaks to a command with a megabyte of arguments, which it cuts', () => {
    const program =
      '$^F = 999; open $held[$_], ">", "f$_" for 1..550; system "true", ("\\xe2\\x82\\xac" x 333) x 1000';
    const { findings, crossings } = followLine('follow perl program', { program });
    assert.equal(findings.length, 550);
    assert.match(crossings[0].to.command, /^true [€ ]{4091}\.\.\.$/);
  });

  it('reads a variable whose name is FD_ 40,000 times, and 100,000 empty arguments', () => {
    const program = '$ENV{"FD_" x 40000 . "-"} = 7; exec "true", ("") x 100000, 1';
    assert.deepEqual(severitiesOf(followLine('follow perl program 7<secret', { program })), [
      '7 error',
    ]);
  });

  for (const launcher of ['follow --for 60', 'follow --', 'run --nofile 99', 'run --']) {
    it(`starts a command with 130,000 arguments after "${launcher}"`, () => {
      const { stdout, status } = shell(
        `fdmode ${launcher} sh -c 'echo $#' sh $(yes a | head -130000)`,
      );
      assert.deepEqual([stdout, status], ['130000\n', 0]);
    });
  }

  it('takes names that are not UTF-8 for --policy and --output', () => {
    const line = `echo '{ "allow": [7] }' >$'a\\xff'; echo spared >$'a\\xef\\xbf\\xbd'
      fdmode follow --policy $'a\\xff' --output=$'a\\xfe' true 7</dev/null; echo $?
      grep -c allowed $'a\\xfe'; cat $'a\\xef\\xbf\\xbd'; ls | wc -l`;
    assert.equal(shell(line).stdout, '0\n1\nspared\n3\n');
  });

  for (const signal of ['SIGTERM', 'SIGINT']) {
    it(`ends at ${signal} while the reader of its report stalls`, async () => {
      const code = '$^F = 999; open $held[$_], ">", "f$_" for 1..900; system "true"';
      const child = start([NODE, CLI, 'follow', '--json', 'perl', '-e', code]);
      // Node stops reading once it has a little, and the report has more than a socket holds.
      await once(child.stderr, 'readable');
      child.kill(signal);
      assert.deepEqual(await once(child, 'exit'), [null, signal]);
    });
  }
});
