const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { version } = require('../../package.json');
const { scratchDirectory, scratchFile } = require('../support/scratch');
const { WITHOUT_RINGS, CLI, NODE, cli, run, shell, startHolder } = require('../support/spawn');

const json = (args, options) => JSON.parse(cli([...args, '--json'], options).stdout);

describe('fdmode list', () => {
  it("shows exactly what the shell passed, and none of Node's own", () => {
    const cwd = scratchDirectory();
    const { stdout, status } = shell(
      'touch a.txt; fdmode list 3<a.txt 7>>b.log 40<>c.db </dev/null 2>/dev/null',
      { cwd },
    );
    assert.equal(status, 0);
    assert.equal(
      stdout,
      `FD  KIND         MODE            ORIGIN     TARGET
 0  char-device  rdonly          stdio      /dev/null
 1  socket       rdwr            stdio      unix stream
 2  char-device  wronly          stdio      /dev/null
 3  file         rdonly          inherited  ${cwd}/a.txt
 7  file         wronly, append  inherited  ${cwd}/b.log
40  file         rdwr            inherited  ${cwd}/c.db
`,
    );
  });

  it("adds the runtime's with --all, and does not credit Node's close-on-exec to the parent", () => {
    const { descriptors } = json(['list', '--all'], { fds: ['3=tcp'] });
    assert.deepEqual(
      [...new Set(descriptors.map(({ origin, cloexec }) => `${origin} ${cloexec}`))],
      ['stdio false', 'inherited false', 'runtime true'],
    );
  });

  it('escapes a hostile name in text, and keeps it whole in JSON', () => {
    const cwd = scratchDirectory();
    const line = (args) =>
      shell(`fdmode ${args} 3>$'a\\n\\e[2J\\xc2\\x9b\\xff (deleted)'`, { cwd }).stdout;
    assert.match(line('list'), /inherited {2}\/\S+\/a\\n\\x1b\[2J\\u009b\\xff \(deleted\)\n$/);
    for (const args of ['list', 'audit --allow 4', 'list --json'])
      assert.doesNotMatch(line(args).replaceAll('\n', ''), /\p{Cc}/u);
    const { pathBase64, deleted } = JSON.parse(line('list --json')).descriptors[3];
    assert.deepEqual(
      [Buffer.from(pathBase64, 'base64').toString('latin1'), deleted],
      [`${cwd}/a\n\x1b[2J\xc2\x9b\xff (deleted)`, false],
    );
  });

  it('is coloured only on a terminal without NO_COLOR, where it keeps to 80 columns', () => {
    const onTerminal = (env) =>
      run(
        [
          'script',
          '-qec',
          `stty cols 80; '${NODE}' '${CLI}' audit 3>${'x'.repeat(40)}`,
          '/dev/null',
        ],
        { env },
      ).stdout;
    assert.ok(onTerminal({}).includes('\x1b['));
    const plain = onTerminal({ NO_COLOR: '1' });
    assert.ok(!plain.includes('\x1b') && plain.includes('x'.repeat(40)));
    assert.deepEqual(
      plain.split('\r\n').filter((line) => line.length > 80),
      [],
    );
  });

  it('is quiet when its reader has left, and loud when the disk is full', () => {
    const { status, stderr } = cli(['list'], { fds: ['-1,1=pipe'] });
    assert.deepEqual([status, stderr], [0, '']);
    const full = shell('fdmode list >/dev/full');
    assert.equal(full.status, 2);
    assert.match(full.stderr, /^fdmode: ENOSPC/);
  });

  it('takes several processes, and fails on one that is gone without hiding the rest', async () => {
    const [a, b, gone] = [
      await startHolder({ fds: ['3=tcp'] }),
      await startHolder(),
      await startHolder(),
    ];
    gone.child.kill();
    await once(gone.child, 'exit');
    const { processes } = json(['list', '--pid', a.pid, '--pid', b.pid]);
    assert.deepEqual(
      processes.map(({ pid, descriptors }) => [pid, descriptors.length]),
      [
        [a.pid, 4],
        [b.pid, 3],
      ],
    );

    const both = cli(['list', '--pid', `${gone.pid},${a.pid}`]);
    assert.equal(both.status, 2);
    assert.match(both.stdout, new RegExp(`Process ${a.pid}\n.*listening`, 's'));
    const alone = cli(['list', '--json', '--pid', gone.pid]);
    assert.deepEqual([alone.status, alone.stdout], [2, '']);
    assert.match(alone.stderr, /has exited or never existed/);
  });
});

describe('fdmode test and show', () => {
  const fds = ['3=open:create:a', '7=open:wronly+append+create:b', '8=open:rdwr+sync+nonblock:a'];
  for (const [args, status] of [
    ['-w 3', 1],
    ['-r 3', 0],
    ['--open 5', 1],
    ['--open 500', 1],
    ['7', 0],
    ['-w --append 7', 0],
    ['-rw 7', 1],
    ['-rw --sync --nonblock /dev/fd/8', 0],
    ['-w stdout', 0],
    ['--nonblock 1', 1],
  ]) {
    it(`test ${args} exits with ${status}, and prints nothing`, () => {
      const result = cli(['test', ...args.split(' ')], { fds });
      assert.deepEqual([result.status, result.stdout, result.stderr], [status, '', '']);
    });
  }

  it('reports stdio as the shell passed it', () => {
    assert.equal(shell('fdmode test -w 1 1</dev/null').status, 1);
    assert.match(
      shell('echo | fdmode show 0 1 | cat').stdout,
      /^FD.*\n 0 {2}pipe {2}rdonly {2}pipe:.*\n 1 {2}pipe {2}wronly {2}pipe:/,
    );
  });

  it('shows what it can, and fails for what is not open or cannot be told', () => {
    const { status, stdout, stderr } = cli(['show', 3, 5], { fds });
    assert.deepEqual([status, stderr], [2, 'fdmode: descriptor 5 is not open\n']);
    assert.match(stdout, /3 {2}file {2}rdonly/);
    const tie = cli(['test', 3], { fds: ['3=epoll'], env: WITHOUT_RINGS, parent: 'orphan' });
    assert.deepEqual([tie.status, /cannot tell/.test(tie.stderr)], [2, true]);
  });
});

describe('fdmode audit', () => {
  const fds = ['3=open:create:a', '4=tcp'];

  it('fails only on an error', () => {
    const status = (...args) => cli(['audit', ...args], { fds }).status;
    const policy = scratchFile('{ "version": 1, "allow": [{ "kind": "socket" }] }');
    assert.deepEqual(
      [status(), status('--allow', '3,4'), status('--allow', '3'), status('--allow', '')],
      [0, 0, 1, 1],
    );
    assert.deepEqual(
      [
        status('--policy', policy),
        status('--policy', policy, '--allow', '3'),
        status('--policy', 'none'),
      ],
      [1, 0, 2],
    );
  });

  it('fails on a warning too with --fail-on warning, but never on a note', () => {
    const outcome = (level, fds) => {
      const { status, stdout } = cli(['audit', '--json', '--fail-on', level], { fds });
      const { ok, findings } = JSON.parse(stdout);
      return [status, ok, findings[0].severity];
    };
    assert.deepEqual(outcome('error', ['7=tcp']), [0, true, 'warning']);
    assert.deepEqual(outcome('warning', ['7=tcp']), [1, false, 'warning']);
    assert.deepEqual(outcome('warning', ['2=open:wronly+create:log']), [0, true, 'info']);
    const { status, stderr } = cli(['audit', '--fail-on', 'info']);
    assert.equal(status, 2);
    assert.match(stderr, /--fail-on must be error or warning, but is 'info'/);
  });

  it('judges the table as it was passed', () => {
    const { ok, findings, descriptors } = json(['audit'], { fds });
    assert.deepEqual(
      [ok, descriptors.length, findings.map(({ rule, fd }) => `${rule} ${fd}`)],
      [true, 5, ['leaks-to-children 3', 'leaks-to-children 4', 'inherited-listener 4']],
    );
    assert.match(cli(['audit']).stdout, /\nNo findings\.\n$/);
  });

  it('finds a lock that a shell left with it, and leaves it in place', () => {
    const cwd = scratchDirectory();
    const { stdout } = shell(
      '(flock 9; fdmode audit; flock -n job.lock true || echo held) 9>job.lock',
      { cwd },
    );
    assert.match(stdout, /warning inherited-lock.*held\n$/s);
    assert.ok(fs.existsSync(`${cwd}/job.lock`));
  });
});

describe('arguments', () => {
  it('prints its version, and help that fits 80 columns', () => {
    assert.equal(cli(['--version']).stdout, `${version}\n`);
    for (const args of [['--help'], ['help', 'list'], ['audit', '-h']]) {
      const { stdout, status } = cli(args);
      assert.deepEqual(
        [
          status,
          stdout.startsWith('Usage: fdmode'),
          stdout.split('\n').filter((line) => line.length > 80),
        ],
        [0, true, []],
      );
    }
  });

  it('shows its help when it is given nothing, and still fails', () => {
    const { status, stderr } = cli([]);
    assert.deepEqual([status, stderr.endsWith(`\n\n${cli(['--help']).stdout}`)], [2, true]);
  });

  for (const [args, message] of [
    [[], /a command must come first/],
    [['lsit'], /Did you mean "list"/],
    [['list', '--jsno'], /Did you mean "--json"/],
    [['list', '--pid'], /needs a value/],
    [['list', '--pid', '0'], /whole number/],
    [['list', '--all=1'], /takes no value/],
    [['list', '12'], /takes only options/],
    [['audit', '123'], /For a process, write --pid 123\n/],
    [['watch', '123'], /For a process, write --pid 123\n/],
    [['watch', 'nginx'], /but got 'nginx'\n/],
    [['who', '--port'], /'--port'\. The choices are --deleted, --terse, /],
    [['audit', '--baseline'], /'--baseline'\. The choices are --pid, /],
    [['audit', '--pol'], /Did you mean "--policy"/],
    [['policy', '--port'], /'--port'\. The choices are /],
    [['show'], /needs a descriptor/],
    [['show', '\x1b[2J'], /'\\x1b\[2J' is not a descriptor/],
    [['test', '-w', '1', '2'], /one descriptor/],
    [['audit', '--policy', 'a', '--policy', 'b'], /given twice/],
    [['watch'], /needs --pid/],
    [['watch', '--pid', process.pid, '--interval', '0'], /--interval must be/],
  ]) {
    it(`refuses ${JSON.stringify(args.filter((arg) => typeof arg === 'string'))}`, () => {
      const { status, stdout, stderr } = cli(args);
      assert.deepEqual([status, stdout], [2, '']);
      assert.match(stderr, message);
    });
  }
});
