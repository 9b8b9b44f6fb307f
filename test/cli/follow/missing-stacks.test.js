// --stacks gives what it has, and says what is missing.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const { dirname } = require('node:path');
const { directoryWith, needsPtrace, startFollowing, until } = require('../../support/follow');
const { fc, samples } = require('../../support/property');
const { scratchDirectory } = require('../../support/scratch');
const { cli } = require('../../support/spawn');
const { build, followStacks, leaking, openersOf, ownFrames } = require('../../support/stacks');

const OPEN = 'open("/etc/passwd", O_RDONLY)';
const textOf = (args, options) =>
  cli(['follow', '--stacks', ...args], options).stderr.replace(/\s+/g, ' ');

/** The directory of a library that runs that code as it is loaded. */
function standInForLibdw(body) {
  const code = `__attribute__((constructor)) void loaded(void) { ${body}; }`;
  return dirname(build(code, ['-shared', '-fPIC'], { name: 'libdw.so.1' }));
}

describe('fdmode follow --stacks', () => {
  before(needsPtrace);

  it('without libdw gives the call, its cure, and the package to install', () => {
    const env = { LD_LIBRARY_PATH: directoryWith({ 'libdw.so.1': '' }) };
    const program = build(leaking('epoll_create1(0)'));
    const { findings, complete, exit } = followStacks([program], { env });
    assert.deepEqual(
      [findings[0].openedAt, findings[1].severity, complete, exit],
      [{ call: 'epoll_create1', frames: [] }, 'info', true, 1],
    );
    assert.match(findings[0].fix, /^In daemon, call epoll_create1 with EPOLL_CLOEXEC/);
    assert.match(textOf([program], { env }), /by epoll_create1\. .* Fix: Install libdw1 on Debian/);
  });

  it('is what loads libdw', () => {
    const program = build(leaking(OPEN));
    const cwd = standInForLibdw('creat("loaded", 0600)');
    const loads = (...options) => {
      cli(['follow', ...options, program], { cwd, env: { LD_LIBRARY_PATH: cwd } });
      return fs.existsSync(`${cwd}/loaded`);
    };
    assert.deepEqual([loads(), loads('--stacks')], [false, true]);
  });

  it('asks no debuginfod server', async () => {
    let connections = 0;
    const server = net.createServer((socket) => (connections++, socket.destroy()));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const url = `http://127.0.0.1:${server.address().port}`;
    const env = { DEBUGINFOD_URLS: url, HOME: scratchDirectory() };
    const report = await startFollowing(['--stacks', build(leaking(OPEN), [])], { env }).ended;
    server.close();
    assert.deepEqual([openersOf(report), connections], [['3 openat leak'], 0]);
  });

  for (const flags of [['-s'], ['-s', '-static']]) {
    it(`invents no name in a program built with ${flags.join(' ')}`, () => {
      const program = build(leaking(OPEN), flags);
      const frames = ownFrames(followStacks([program]).findings[0]);
      assert.ok(frames.length >= 2);
      for (const frame of frames) {
        const expected = { function: null, module: program, file: null, line: null };
        assert.deepEqual(frame, { ...expected, offset: Number(frame.offset) });
      }
      assert.match(textOf([program]), /at \? \(daemon\+0x\w+\) .*For names and lines in daemon, /);
    });
  }

  it("tells a static program's own function from libc's", () => {
    const program = build(leaking('fopen("/etc/passwd", "r"); socket(1, 1, 0)'), ['-static']);
    const fixes = followStacks([program]).findings.map(({ fix }) => fix.split('. ')[0]);
    assert.deepEqual(fixes, [
      'In leak (daemon), add "e" to the mode of fopen',
      'In leak (daemon), call socket with SOCK_CLOEXEC',
    ]);
  });

  it("tells it from the functions of Go's package syscall", () => {
    const program = build(leaking('wrapper()', `void wrapper(void) { ${OPEN}; }`), ['-static']);
    execFileSync('objcopy', ['--redefine-sym', 'wrapper=syscall.Open', program]);
    assert.match(followStacks([program]).findings[0].fix, /^In leak \(daemon\), call open with /);
  });

  const cut = {
    'code with no unwinding tables': [
      leaking(OPEN),
      ['-fno-asynchronous-unwind-tables', '-fno-unwind-tables'],
    ],
    'a frame that is larger than the copy': [
      leaking(`volatile char large[1 << 20]; large[0] = ${OPEN}`),
      [],
    ],
  };
  for (const [title, [code, flags]] of Object.entries(cut)) {
    it(`says that the stack ends early at ${title}`, () => {
      const text = textOf([build(code, flags)]);
      assert.match(text, /at leak \(daemon\+0x\w+\) \(its callers could not be read\)/);
    });
  }

  it('takes a stack pointer that leads nowhere', function () {
    if (process.arch !== 'x64') this.skip();
    const body = String.raw`long call = SYS_dup; asm volatile(
      "mov %%rsp, %%rbx; mov $-8, %%rsp; syscall; mov %%rbx, %%rsp" : "+a"(call) : "D"(open(".", O_CLOEXEC)) : "rbx", "rcx", "r11")`;
    const report = followStacks([build(leaking(body), ['-O1', '-fomit-frame-pointer'])]);
    assert.deepEqual(
      [openersOf(report), report.findings[0].openedAt.frames.length],
      [['4 dup leak'], 1],
    );
  });

  it("takes no name from a file that has been overwritten with another program's", () => {
    const [program, other] = [leaking(OPEN), leaking('getppid()')].map((code) => build(code));
    const line = ['sh', '-c', `${program}; cp ${other} ${program}`];
    assert.match(textOf(line), /at \? \(daemon\) .*daemon could not be read, or has changed/);
  });

  it('escapes the names that a file gives', () => {
    const program = build(leaking(OPEN), []);
    execFileSync('objcopy', ['--redefine-sym', 'leak=a\x1b[2Jb', program]);
    assert.ok(textOf([program]).includes(String.raw`at a\x1b[2Jb (daemon+0x`));
  });

  it('survives an executable whose tables are garbled', () => {
    const program = build(leaking(OPEN), ['-g', '-O2']);
    const whole = fs.readFileSync(program);
    const headers = `${execFileSync('readelf', ['--sections', '--wide', program])}`;
    const tables = [
      ...headers.matchAll(/ \.(?:debug_|eh_frame|symtab|strtab)\S* +\w+ +\w+ (\w+) (\w+)/g),
    ].map((match) => match.slice(1).map((digits) => parseInt(digits, 16)));
    const sectionHeaders = Number(whole.readBigUInt64LE(0x28));
    tables.push([sectionHeaders, whole.length - sectionHeaders]);
    const change = fc.tuple(fc.constantFrom(...tables), fc.nat(), fc.nat(255));
    for (const changes of samples(
      15,
      fc.noBias(fc.array(change, { minLength: 20, maxLength: 60 })),
    )) {
      const bytes = Buffer.from(whole);
      for (const [[start, size], at, byte] of changes) bytes[start + (at % size)] = byte;
      fs.writeFileSync(program, bytes);
      const { exit, findings } = followStacks([program]);
      assert.deepEqual([exit, findings[0].openedAt.call], [1, 'openat']);
    }
  });

  it('survives a crash of libdw, which leaves no core', () => {
    const cwd = standInForLibdw('raise(SIGSEGV)');
    const options = { cwd, env: { LD_LIBRARY_PATH: cwd }, under: ['prlimit', '--core=unlimited:'] };
    const text = textOf([build(leaking(OPEN))], options);
    assert.match(text, /by openat: \(its stack could not be read\) Fix: .* 1 error, /);
    assert.deepEqual(fs.readdirSync(cwd), ['libdw.so.1', 'libdw.so.1.c']);
  });

  it('gives up on a file that makes libdw wait, and holds up nobody meanwhile', async () => {
    const [waiting, sound] = ['waiting', 'sound'].map((name) => build(leaking(OPEN), [], { name }));
    const cwd = dirname(waiting);
    execFileSync('mkfifo', [`${waiting}.debug`]);
    const script = `${waiting}; ${sound}; (until [ -e asked ]; do sleep 0.1; done; sh -c ': >ran') &`;
    const { child, ended } = startFollowing(['--stacks', 'sh', '-c', script], { cwd });
    const children = () => fs.readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8');
    const hasLibdw = (pid) => pid && fs.readFileSync(`/proc/${pid}/maps`).includes('libdw');
    await until(() => {
      try {
        return hasLibdw(parseInt(children(), 10));
      } catch {
        return false;
      }
    });
    fs.writeFileSync(`${cwd}/asked`, '');
    await until(() => fs.existsSync(`${cwd}/ran`));
    assert.equal(child.exitCode, null);
    assert.deepEqual(openersOf(await ended), ['3 openat undefined', '3 openat leak']);
  });
});
