const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const { text } = require('node:stream/consumers');
const { scratchDirectory, scratchFile } = require('../support/scratch');
const { WITHOUT_RINGS, CLI, NODE, cli, run, shell, start } = require('../support/spawn');

/** Perl's own view of its table: it opens nothing to look. */
const TABLE = ['perl', '-e', 'print join ",", grep { -l "/proc/self/fd/$_" } 0..300'];
const FDS = ['3=open:create:a', '5=tcp', '9,10=pipe', '200=open::.'];

describe('fdmode run', () => {
  it('keeps stdio and what is allowed, closes the rest, and names it', () => {
    const { stdout, stderr, status } = cli(['run', '--allow', '5,200,4', '--', ...TABLE], {
      fds: FDS,
    });
    assert.deepEqual([status, stdout], [0, '0,1,2,5,200']);
    assert.match(stderr, /^fdmode: closed descriptor 3 \(\/.*\/a\)\n.* 9 \(pipe.*\n.* 10 .*\n$/);
  });

  it("passes on none of Node's own, even those without close-on-exec", () => {
    const allowed = [...Array(40).keys()].join();
    // With optimised code, V8 would also print to stdout whenever it happens to drop some.
    const flags = ['--log-deopt', '--no-opt', '--no-maglev'];
    const { stdout, stderr } = run([NODE, ...flags, CLI, 'run', '--allow', allowed, ...TABLE]);
    assert.deepEqual([stdout, stderr], ['0,1,2', '']);
  });

  it('keeps what a policy names', () => {
    const policy = scratchFile(
      '{ "allow": [{ "listening": true }], "require": [{ "path": "/**/a" }] }',
    );
    assert.equal(cli(['run', '--policy', policy, ...TABLE], { fds: FDS }).stdout, '0,1,2,3,5');
  });

  it('becomes the command, with its pid and its exit status', () => {
    const { stdout, status } = run([
      'sh',
      '-c',
      `echo $$; exec "$@"`,
      'sh',
      NODE,
      CLI,
      'run',
      'sh',
      '-c',
      'echo $$; exit 7',
    ]);
    const [before, after] = stdout.split('\n');
    assert.deepEqual([after, status], [before, 7]);
  });

  it('passes arguments and the environment as they are, with no shell', () => {
    const words = `'' '--help' '--' '$HOME *' $'a\\nb' $'\\xff\\xfe' é -V`;
    const show = `perl -e 'print unpack("H*", join "|", @ARGV, map "$_=$ENV{$_}", grep !/^(_|SHLVL)$/, sort keys %ENV)' -- ${words}`;
    const cwd = scratchDirectory();
    const [direct, ...launched] = ['', 'fdmode run --', 'fdmode run'].map(
      (prefix) => shell(`export ODD=$'\\xff'; ${prefix} ${show}`, { cwd }).stdout,
    );
    assert.match(direct, /7cfffe7c/);
    assert.deepEqual(launched, [direct, direct]);
  });

  it("leaves stdio's flags, and gives back the default signals", () => {
    const look = [
      'grep',
      '-hE',
      '^(flags|Sig(Ign|Blk))',
      ...[0, 1, 2].map((fd) => `/proc/self/fdinfo/${fd}`),
      '/proc/self/status',
    ];
    for (const stdin of ['0,7=pipe', '0,7=pipe:nonblock', '7,0=pty']) {
      const fds = [stdin, '2=open:wronly+append+create:log'];
      const { stdout } = cli(['run', ...look], { fds });
      assert.equal(stdout, run(look, { fds }).stdout);
      assert.match(stdout, /SigIgn:\t0{16}/);
    }
  });

  it('starts the command with the soft limit of --nofile, and keeps the hard one', () => {
    const limits = ['sh', '-c', 'echo $(ulimit -Sn) $(ulimit -Hn)'];
    const withLimit = (...args) => cli(['run', ...args, ...limits], { limit: 1000, fds: FDS });
    assert.match(withLimit('--nofile', 64).stdout, /^64 1000\n/);
    for (const [value, message] of [
      [1001, /to 1001 .*hard limit/],
      ['many', /whole number/],
    ]) {
      const { status, stdout, stderr } = withLimit('--nofile', value);
      assert.deepEqual([status, stdout], [125, '']);
      assert.match(stderr, message);
    }
    assert.match(cli(['run', '--help']).stdout, /select\(\) needs --nofile 1024/);
  });

  it('has a way round each thing that Node changes for good', () => {
    const { stdout } = shell(`fdmode run -- sh -c 'ulimit -Sn 50; exec "$@"' sh sh -c 'ulimit -Sn'
      fdmode run -- nohup grep SigIgn /proc/self/status
      fdmode run -- sh -c 'exec "$@" <&-' sh test -e /proc/self/fd/0; echo $?
      fdmode run -- env NODE_OPTIONS=--no-such-option printenv NODE_OPTIONS`);
    assert.equal(stdout, '50\nSigIgn:\t0000000000000001\n1\n--no-such-option\n');
  });

  for (const [name, args, status, message] of [
    ['a command that is not found', ['no-such-command'], 127, /ENOENT.*no-such-command/],
    ['a command that cannot be run', ['/etc/passwd'], 126, /EACCES/],
    ['no command', [], 125, /needs a command/],
    ['a wrong option', ['--alow', '3', 'true'], 125, /Did you mean "--allow"/],
    ['a policy that is not there', ['--policy', 'none', 'true'], 125, /ENOENT/],
  ]) {
    it(`exits with ${status} for ${name}`, () => {
      const result = cli(['run', ...args]);
      assert.equal(result.status, status);
      assert.match(result.stderr, message);
    });
  }

  it('stops before the command when a requirement is unmet, or a number is a tie', () => {
    for (const [args, options, message] of [
      [['--policy', scratchFile('{ "require": [4] }')], {}, /requires.*no such descriptor/],
      [
        ['--policy', scratchFile('{ "require": [{ "fd": 3, "kind": "file" }] }')],
        { fds: ['3=tcp'] },
        /must be of kind file/,
      ],
      [['--allow', '3'], { fds: ['3=epoll'], env: WITHOUT_RINGS, parent: 'orphan' }, /cannot tell/],
    ]) {
      const { status, stdout, stderr } = cli(['run', ...args, 'echo', 'ran'], options);
      assert.deepEqual([status, stdout], [125, '']);
      assert.match(stderr, message);
    }
  });

  it('passes on the sockets of the real systemd-socket-activate', async () => {
    const path = scratchFile(undefined, 'sock');
    const serve = `open S, "<&=3"; accept C, S; print C "$ENV{LISTEN_FDNAMES} ", $ENV{LISTEN_PID} == $$`;
    const manager = start([
      'systemd-socket-activate',
      '-l',
      path,
      '--fdname=web',
      NODE,
      CLI,
      'run',
      'perl',
      '-e',
      serve,
    ]);
    await once(manager.stderr, 'data');
    assert.equal(await text(net.connect(path)), 'web 1');
  });

  it("passes on the real make's jobserver", () => {
    const cwd = scratchDirectory();
    // Each of the two jobs waits for the other, so both must have a slot.
    fs.writeFileSync(
      `${cwd}/Makefile`,
      `all:\n\t+@${NODE} ${CLI} run -- make -s a b\na:\n\t@echo met >fifo\nb:\n\t@cat fifo\n`,
    );
    const { stdout, stderr } = shell('mkfifo fifo; timeout 30 make -s -j2', { cwd });
    assert.deepEqual([stdout, stderr], ['met\n', '']);
  });

  it("passes on Node's IPC channel", async () => {
    const echo =
      'process.once("message", (message) => process.send(message + 1, () => process.disconnect()))';
    const child = require('node:child_process').spawn(NODE, [CLI, 'run', NODE, '-e', echo], {
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    child.send(41);
    assert.equal((await once(child, 'message'))[0], 42);
  });
});
