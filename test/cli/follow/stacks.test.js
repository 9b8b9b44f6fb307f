// Which call and which function --stacks gives for a leak.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { once } = require('node:events');
const { dirname } = require('node:path');
const {
  follow,
  followLine,
  needsAttaching,
  needsPtrace,
  rulesOf,
  startFollowing,
  statusOf,
  until,
} = require('../../support/follow');
const { scratchFile } = require('../../support/scratch');
const { cli, start } = require('../../support/spawn');
const { build, followStacks, leaking, openersOf, ownFrames } = require('../../support/stacks');

const OPEN = 'open("/etc/passwd", O_RDONLY)';
const openersIn = (code) => openersOf(followStacks([build(code)]));

describe('fdmode follow --stacks', () => {
  before(needsPtrace);

  describe('gives the file and the line', () => {
    const CODE = `static int open_log(void) {
      return ${OPEN};
    }
    __attribute__((noinline)) int set_up(void) { return open_log() < 0; }
    int main(void) { return set_up() || system("exit"); }`;

    for (const flags of [
      '-g',
      '-g -O2 -D_FORTIFY_SOURCE=2',
      '-g -O2 -flto -D_FORTIFY_SOURCE=2',
      '-gdwarf-4 -no-pie',
      '-g -static',
    ]) {
      it(`of a program built with ${flags}`, () => {
        const program = build(CODE, flags.split(' '));
        const { frames } = followStacks([program]).findings[0].openedAt;
        const own = frames.filter(({ file }) => file === `${program}.c`);
        assert.deepEqual(
          own.map((frame) => [frame.function, frame.line, frame.module]),
          [
            ['open_log', 2, program],
            ['set_up', 4, program],
            ['main', 5, program],
          ],
        );
        const truth = execFileSync('addr2line', ['-i', '-e', program, own[0].offset.toString(16)]);
        assert.ok(truth.includes(`${program}.c:2`), `${truth}`);
      });
    }

    it('from a debug file beside the program', () => {
      const program = build(CODE);
      execFileSync('objcopy', ['--only-keep-debug', program, `${program}.dbg`]);
      execFileSync('objcopy', ['--strip-all', `--add-gnu-debuglink=${program}.dbg`, program]);
      assert.equal(ownFrames(followStacks([program]).findings[0])[0].line, 2);
    });

    it('with no index of addresses, as clang builds', () => {
      const program = build(CODE);
      execFileSync('objcopy', ['--remove-section=.debug_aranges', program]);
      assert.equal(ownFrames(followStacks([program]).findings[0])[0].line, 2);
    });

    it('of a program that has ended, and has been deleted', () => {
      const program = build(CODE);
      const [frame] = ownFrames(
        followStacks(['sh', '-c', `${program}; rm ${program}`]).findings[0],
      );
      assert.deepEqual([frame.function, frame.line], ['open_log', 2]);
    });

    it('in the text, before the cure, and leaves libc out', () => {
      const program = build(CODE);
      const { stderr } = cli(['follow', '--stacks', program]);
      const lines = `  3: Made inheritable by openat:
    at open_log (${program}.c:2)
    at set_up (${program}.c:4)
    at main (${program}.c:5)
  Fix: In open_log (daemon.c:2), call open with O_CLOEXEC.`;
      assert.ok(stderr.includes(lines), stderr);
    });
  });

  describe('is right for a descriptor', () => {
    it('that another thread opened, which has ended since', () => {
      const code = leaking(
        'pthread_t thread; pthread_create(&thread, 0, in_thread, 0); pthread_join(thread, 0)',
        `void *in_thread(void *none) { ${OPEN}; return none; }`,
      );
      assert.deepEqual(openersIn(code), ['3 openat in_thread']);
    });

    it('that was opened before a fork, and whose number the parent then reused', () => {
      const code = `void before(void) { ${OPEN}; } void after(void) { ${OPEN}; }
        int main(void) {
          sigset_t go; sigemptyset(&go); sigaddset(&go, SIGUSR1); sigprocmask(SIG_BLOCK, &go, 0);
          before(); int child = fork();
          if (child) { close(3); after(); kill(child, SIGUSR1); return wait(0) < 0; }
          sigwaitinfo(&go, 0); return system("exit");
        }`;
      assert.deepEqual(openersIn(code), ['3 openat before']);
    });

    it('that a daemon opened before it detached', () => {
      const code = `void before(void) { ${OPEN}; }
        int main(void) { before(); daemon(1, 1); return system("exit"); }`;
      assert.deepEqual(openersOf(followStacks(['--for', 60, build(code)])), ['3 openat before']);
    });

    for (const closing of ['close(3)', 'syscall(436, 3, ~0U, 0) && close(3)']) {
      it(`whose number was reused after ${closing}`, () => {
        const code = leaking(`first(); ${closing}; ${OPEN}`, `void first(void) { ${OPEN}; }`);
        assert.deepEqual(openersIn(code), ['3 openat leak']);
      });
    }

    it('whose flag was cleared later, but not if it was clear already', () => {
      const code = leaking(
        `open("/etc/group", O_CLOEXEC); ${OPEN}; clear(3); clear(4)`,
        'void clear(int fd) { fcntl(fd, F_SETFD, 0); }',
      );
      assert.deepEqual(openersIn(code), ['3 fcntl clear', '4 openat leak']);
    });

    it('that a later signalfd only changed', () => {
      const code = leaking(
        'signalfd(-1, &none, 0); change()',
        'sigset_t none; void change(void) { signalfd(3, &none, 0); }',
      );
      assert.deepEqual(openersIn(code), ['3 signalfd4 leak']);
    });

    it('that a signal handler opened, through to main', () => {
      const code = leaking(
        'signal(SIGHUP, reopen); raise(SIGHUP)',
        `void reopen(int number) { ${OPEN}; }`,
      );
      const names = ownFrames(followStacks([build(code)]).findings[0]).map((one) => one.function);
      assert.deepEqual(names.slice(0, 3), ['reopen', 'leak', 'main']);
    });

    it('that a child opened in the table that they share', () => {
      const code = leaking(
        'static char stack[65536]; clone(in_child, stack + sizeof stack, CLONE_FILES | SIGCHLD, 0); wait(0)',
        `int in_child(void *none) { return ${OPEN} < 0; }`,
      );
      assert.deepEqual(openersIn(code), ['3 openat in_child']);
    });

    it('that other threads open and close while one forks', () => {
      // Each round's name makes it a leak of its own, and says which function opened it.
      const opener = (name) => `void *${name}(void *none) {
        for (char path[99];; close(open(path, O_CREAT, 0600))) sprintf(path, "${name}-%s", word); }`;
      const code = `char *volatile word = "first";\n${opener('left')}\n${opener('right')}
        int main(int count, char **words) {
          pthread_t thread; pthread_create(&thread, 0, left, 0); pthread_create(&thread, 0, right, 0);
          for (int i = 1; i < count; i++) { word = words[i]; system("exit"); }
        }`;
      const program = build(code);
      const words = [...'abcdefghij'].flatMap((one) => [...'aeiou'].map((two) => `${one}${two}t`));
      const { findings } = followStacks([program, ...words], { cwd: dirname(program) });
      const seen = findings.filter(({ openedAt }) => openedAt);
      assert.ok(seen.length > 0.8 * findings.length, `${seen.length} of ${findings.length}`);
      for (const finding of seen) {
        assert.match(finding.descriptor.path, new RegExp(`/${ownFrames(finding)[0].function}-`));
      }
    });

    it('that piles up as a program executes itself', () => {
      const code = `void reload(void) { ${OPEN}; }
        int main(int count, char **words) { reload(); if (count > 1) execv("/proc/self/exe", words + 1); }`;
      assert.deepEqual(openersOf(followStacks([build(code), ...'abcd'])), ['6 openat reload']);
    });

    it('that was opened long after the calls of a receiver are no longer counted', () => {
      const program = build(leaking(`for (int i = 0; i < 11000; i++) getppid(); ${OPEN}`));
      const report = followStacks([program], { fds: ['7=open::/etc/group'] });
      assert.deepEqual(openersOf(report), ['3 openat leak', '7 null']);
    });
  });

  it('names what a daemon opens after --pid attaches, and not what it had', async function () {
    needsAttaching.call(this);
    const code = `void later(void) { ${OPEN}; }
      int main(void) {
        open("/etc/group", O_RDONLY); write(1, "", 1); getchar(); later(); return system("exit");
      }`;
    const child = start([build(code)]);
    await once(child.stdout, 'data');
    const switches = () => statusOf(child.pid, 'voluntary_ctxt_switches');
    await until(() => statusOf(child.pid, 'State') === 'S');
    const asleep = switches();
    const { ended } = startFollowing(['--stacks', '--pid', child.pid]);
    await until(() => switches() !== asleep);
    child.stdin.end();
    assert.deepEqual(openersOf(await ended), ['3 null', '4 openat later']);
  });

  it('names the function of a C library under Python, in the cure too', () => {
    const code = 'void open_database(void) { fopen("/etc/passwd", "r"); }';
    const library = build(code, ['-shared', '-fPIC'], { name: 'libstore.so' });
    const script = `import ctypes, os; ctypes.CDLL("${library}").open_database(); os.system("exit")`;
    const [finding] = followStacks(['python3', scratchFile(script, 'app.py')]).findings;
    assert.equal(ownFrames(finding)[0].module, library);
    assert.match(
      finding.fix,
      /^In open_database \(libstore\.so\), add "e" to the mode of fopen\. /,
    );
    assert.doesNotMatch(finding.fix, /set_inheritable/);
  });

  it('keeps the cure of a script that asked for the call itself', () => {
    const python = `import os; os.set_inheritable(os.open("secret", 0), True); os.system("exit")`;
    for (const line of ['python3 app.py', `sh -c 'exec 7<secret; sleep 0; :'`]) {
      const [plain, withStacks] = ['', '--stacks'].map(
        (option) => followLine(`follow ${option} ${line}`, { 'app.py': python }).findings[0],
      );
      assert.equal(withStacks.fix, plain.fix);
      assert.match(withStacks.openedAt.call, /^(ioctl|dup[23])$/);
    }
  });

  it('does not advise a flag that would end an earlier hand-over', () => {
    const code = `int main(int count, char **words) {
      if (count > 1) return system("exit");
      dup2(open("/etc/passwd", O_CLOEXEC), 5); execl(words[0], words[0], "again", NULL);
    }`;
    const program = build(code);
    assert.equal(followStacks([program]).findings[0].fix, follow([program]).findings[0].fix);
    assert.match(cli(['follow', '--stacks', program]).stderr, /dup[23], before an earlier exec:/);
  });

  it('changes no verdict, and adds its key only when it is given', () => {
    const line = `bash -c 'exec 3>&1 8<secret; timeout 5 calls read 7 7<secret; sleep 0 <&-; :'`;
    const [plain, withStacks] = ['', '--stacks'].map((one) => followLine(`follow ${one} ${line}`));
    const usesOf = ({ crossings }) => crossings.map(({ fd, how, used }) => [fd, how, used]);
    assert.deepEqual([rulesOf(withStacks), usesOf(withStacks)], [rulesOf(plain), usesOf(plain)]);
    assert.deepEqual(
      [plain, withStacks].map(({ findings }) => findings.map((one) => 'openedAt' in one)),
      [
        [false, false, false],
        [true, true, true],
      ],
    );
  });

  it('keeps nothing of what was closed, nor the files of a program that has ended', () => {
    const code = `int main(int count, char **words) {
      for (int i = atoi(words[1]); i > 0; i--) {
        volatile char differing[65536]; memset(differing, i, sizeof differing); close(dup2(0, 3 + i % 900));
      }
    }`;
    const program = build(code);
    // The 900 stacks that would be kept take 58 MB.
    const script = `${program} 2000; ls -l /proc/$PPID/fd`;
    const env = { NODE_OPTIONS: '--max-old-space-size=32' };
    const { exit, stdout } = followStacks(['sh', '-c', script], { env });
    assert.deepEqual(
      [exit, stdout.includes('/proc/'), stdout.includes(program)],
      [0, false, false],
    );
  });
});
