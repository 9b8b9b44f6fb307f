// With --stacks, each call has its own cure. It is typed as given, and the finding must go.
const assert = require('node:assert/strict');
const { needsPtrace } = require('../../support/follow');
const { scratchDirectory, scratchFile } = require('../../support/scratch');
const { build, followStacks, leaking, openersOf } = require('../../support/stacks');

const SUPPORT = `int ends[2]; sigset_t none; char name[] = "tempXXXXXX";
  int sealed(void) { return open("/etc/passwd", O_CLOEXEC); }
  int listener(void) {
    struct sockaddr address = {AF_UNIX}; socklen_t size = 2;
    int server = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bind(server, &address, size); listen(server, 1);
    size = sizeof address; getsockname(server, &address, &size);
    connect(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), &address, size);
    return server;
  }
  long control[3] = {20, SOL_SOCKET | (long)SCM_RIGHTS << 32};
  struct iovec data = {name, 1};
  struct mmsghdr message = {{0, 0, &data, 1, control, sizeof control}};
  int sent(void) {
    socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends);
    control[2] = sealed(); sendmsg(ends[0], &message.msg_hdr, 0);
    return ends[1];
  }`;

const SEAL = 'set FD_CLOEXEC on it with fcntl';
const CLEARED = 'leave FD_CLOEXEC set, or clear it only in the child that needs it';
const seal = (fd) => `fcntl(${fd}, F_SETFD, FD_CLOEXEC)`;

/** Each is the code that leaks, its system call, the cure, and the code with that cure. */
// prettier-ignore
const CASES = [
  ['open(".", 0)', 'openat', 'call open with O_CLOEXEC', 'open(".", O_CLOEXEC)'],
  ['creat("a", 0600)', 'creat', 'call open with O_CLOEXEC', 'open("a", O_CREAT | O_WRONLY | O_CLOEXEC, 0600)'],
  ['fopen("a", "w")', 'openat', 'add "e" to the mode of fopen', 'fopen("a", "we")'],
  ['freopen("a", "w", fopen("a", "w"))', 'dup3', 'add "e" to the mode of freopen', 'freopen("a", "we", fopen("a", "w"))'],
  ['popen(":", "r")', 'fcntl', 'add "e" to the mode of popen', 'popen(":", "re")'],
  ['mkstemp(name)', 'openat', SEAL, seal('mkstemp(name)')],
  [`openpty(ends, ends + 1, 0, 0, 0); ${seal('ends[0]')}`, 'ioctl', SEAL, `openpty(ends, ends + 1, 0, 0, 0); ${seal('ends[0]')}; ${seal('ends[1]')}`],
  ['dup(sealed())', 'dup', 'call fcntl with F_DUPFD_CLOEXEC', 'fcntl(sealed(), F_DUPFD_CLOEXEC, 0)'],
  ['fcntl(sealed(), F_DUPFD, 9)', 'fcntl', 'call fcntl with F_DUPFD_CLOEXEC', 'fcntl(sealed(), F_DUPFD_CLOEXEC, 9)'],
  ['dup2(sealed(), 9)', 'dup[23]', 'call dup3 with O_CLOEXEC', 'dup3(sealed(), 9, O_CLOEXEC)'],
  ['fcntl(sealed(), F_SETFD, O_NONBLOCK)', 'fcntl', CLEARED, 'fcntl(sealed(), F_SETFL, O_NONBLOCK)'],
  ['ioctl(sealed(), FIONCLEX)', 'ioctl', CLEARED, 'sealed()'],
  ['pipe(ends)', 'pipe2?', 'call pipe2 with O_CLOEXEC', 'pipe2(ends, O_CLOEXEC)'],
  ['socket(AF_UNIX, SOCK_DGRAM, 0)', 'socket', 'call socket with SOCK_CLOEXEC', 'socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)'],
  ['socketpair(AF_UNIX, SOCK_STREAM, 0, ends)', 'socketpair', 'call socketpair with SOCK_CLOEXEC', 'socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends)'],
  ['accept(listener(), 0, 0)', 'accept', 'call accept4 with SOCK_CLOEXEC', 'accept4(listener(), 0, 0, SOCK_CLOEXEC)'],
  ['recvmsg(sent(), &message.msg_hdr, 0)', 'recvmsg', 'call recvmsg with MSG_CMSG_CLOEXEC', 'recvmsg(sent(), &message.msg_hdr, MSG_CMSG_CLOEXEC)'],
  ['recvmmsg(sent(), &message, 1, 0, 0)', 'recvmmsg', 'call recvmmsg with MSG_CMSG_CLOEXEC', 'recvmmsg(sent(), &message, 1, MSG_CMSG_CLOEXEC, 0)'],
  ['epoll_create(1)', 'epoll_create1?', 'call epoll_create1 with EPOLL_CLOEXEC', 'epoll_create1(EPOLL_CLOEXEC)'],
  ['eventfd(0, 0)', 'eventfd2', 'call eventfd with EFD_CLOEXEC', 'eventfd(0, EFD_CLOEXEC)'],
  ['signalfd(-1, &none, 0)', 'signalfd4', 'call signalfd with SFD_CLOEXEC', 'signalfd(-1, &none, SFD_CLOEXEC)'],
  ['timerfd_create(0, 0)', 'timerfd_create', 'call timerfd_create with TFD_CLOEXEC', 'timerfd_create(0, TFD_CLOEXEC)'],
  ['inotify_init()', 'inotify_init1?', 'call inotify_init1 with IN_CLOEXEC', 'inotify_init1(IN_CLOEXEC)'],
  ['memfd_create("a", 0)', 'memfd_create', 'call memfd_create with MFD_CLOEXEC', 'memfd_create("a", MFD_CLOEXEC)'],
].filter(([, call]) => call !== 'creat' || process.arch === 'x64');

const caseLine = (code, at) => `if (chosen == ${at}) { ${code}; }`;

describe("fdmode follow --stacks gives the call's own cure", () => {
  before(needsPtrace);
  let leaky, cured, cwd;

  before(() => {
    cwd = scratchDirectory();
    [leaky, cured] = [0, 3].map((column) => {
      const lines = CASES.map((row, at) => caseLine(row[column], at));
      return build(leaking(`int chosen = atoi(getenv("CASE")); ${lines.join(' ')}`, SUPPORT), []);
    });
  });

  CASES.forEach(([code, call, cure], at) => {
    it(`for ${code}`, () => {
      const options = { cwd, env: { CASE: `${at}` } };
      const report = followStacks([leaky], options);
      assert.match(openersOf(report)[0], new RegExp(`^\\d+ ${call} leak$`));
      assert.equal(report.findings[0].fix.split('. ')[0], `In leak (daemon), ${cure}`);
      const { findings, exit } = followStacks([cured], options);
      assert.deepEqual([findings, exit], [[], 0]);
    });
  });

  it('for each of the calls behind one leak', () => {
    const program = build(
      leaking('dup(opener())', 'int opener(void) { return open(".", 0); }'),
      [],
    );
    assert.match(
      followStacks([program]).findings[0].fix,
      /^In opener \(daemon\), call open with O_CLOEXEC\. In leak \(daemon\), call fcntl with F_DUPFD_CLOEXEC\. /,
    );
  });

  it('for a C++ stream, whose frames are not the place to edit', () => {
    const code = `#include <fstream>
      namespace app { struct Log { std::ofstream out; Log(int) { out.open("a"); } }; }
      int main() { app::Log log(1); return system("exit"); }`;
    const { fix } = followStacks([build(code, ['c++', '-g', '-O1'])], { cwd }).findings[0];
    assert.match(fix, /^In app::Log::Log\(int\) \(daemon\.c:2\), use fopen with "e" /);
  });

  it('for a lambda that was inlined into a frame of std::thread', () => {
    const code = `#include <thread>
      int main() { std::thread([] { eventfd(0, 0); getpid(); }).join(); return system("exit"); }`;
    const { fix } = followStacks([build(code, ['c++', '-O2'])]).findings[0];
    assert.match(fix, /^In std::thread::.*, call eventfd with EFD_CLOEXEC\. /);
  });

  it('for what a Python script receives', () => {
    const script = (flags) => `import os, socket
one, two = socket.socketpair()
socket.send_fds(one, [b'x'], [os.open('/etc/passwd', 0)])
two.recvmsg(1, 24, ${flags})
os.system('exit')`;
    const findingsWith = (flags) =>
      followStacks(['python3', scratchFile(script(flags), 'app.py')]).findings;
    const [, flag] = /^In app\.py, call recvmsg with (\w+)\. /.exec(findingsWith(0)[0].fix);
    assert.deepEqual(findingsWith(`socket.${flag}`), []);
  });
});
