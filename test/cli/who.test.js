// Each of these searches every process, so each runs in a PID namespace of its own.
const assert = require('node:assert/strict');
const { holders, list } = require('fdmode/audit');
const { linesOf, needsRoot } = require('../support/holders');
const { inChildAlone, needsNamespaces, shellAlone } = require('../support/namespace');
const { CLI, NODE, cli } = require('../support/spawn');

const pidsOf = (json) => [...new Set(JSON.parse(json).holders.map(({ pid }) => pid))].join(' ');
const usesOf = (json) =>
  JSON.parse(json).holders.map(({ use, target }) => `${use} ${target.split('/').at(-1)}`);

describe('fdmode who', () => {
  before(needsNamespaces);

  it('names the interface of each descriptor of /dev/net/tun', function () {
    const attach = (name) =>
      `must ioctl opened("/dev/net/tun"), 0x400454ca, pack "Z16 s x22", "${name}", 2`;
    const [json, own] = linesOf(
      `can test "$(attempt '${attach('probe')}')" = ok
      hold '${attach('tap0')}; ${attach('tap1')}; opened "/dev/net/tun"'; who /dev/net/tun
      perl -e "$library"' $^F = 99; ${attach('tap2')}; exec @ARGV' '${NODE}' '${CLI}' list | grep -o '/dev/net.*'`,
      this,
    );
    assert.deepEqual(usesOf(json), ['fd tun (tap0)', 'fd tun (tap1)', 'fd tun']);
    assert.equal(own, '/dev/net/tun (tap2)');
  });

  it('says that it cannot see a process that waits to open a FIFO', () => {
    const lines = linesOf(`mkfifo fifo; cat fifo & await grep -qE 'partner|fifo|pipe' /proc/$!/wchan
      fdmode who fifo 2>&1`);
    assert.match(lines.join('\n'), /^No holder was found\.\n.*waiting to open this FIFO/);
  });

  it('keeps its columns aligned in a pipe, beside a long command that it shows whole', () => {
    const lines = linesOf(
      `hold '' 3>file; sleep 100 3>file & await test /proc/$!/exe -ef /bin/sleep; fdmode who file`,
    );
    const starts = lines.map((line) => line.search(/TARGET$|\S+\/file$/));
    assert.deepEqual([lines.length, new Set(starts).size, starts[0] > 100], [3, 1, true]);
  });

  it('finds a file by device and inode, as fuser and lsof do', () => {
    const [ours, fuser, lsof] = linesOf(`touch file other; ln file link
      hold '' 3<file; hold '' 7>>link; hold '' 3<other
      who file; fuser file 2>/dev/null | pids; lsof -t file | pids`);
    assert.deepEqual([fuser, lsof], [pidsOf(ours), pidsOf(ours)]);
    const { holders, unreadable } = JSON.parse(ours);
    const brief = holders.map(({ ppid, descriptor }) => [
      ppid,
      descriptor.fd,
      descriptor.mode.fopen,
    ]);
    assert.deepEqual(
      [brief, unreadable],
      [
        [
          [1, 3, 'r'],
          [1, 7, 'a'],
        ],
        0,
      ],
    );
  });

  it('explains a busy mount and a busy text file', () => {
    const [ours, fuser, busy, program, after] =
      linesOf(`mkdir m mine; mount -t tmpfs none m; mkdir m/in
      cp /bin/sleep m/sleep; cp /usr/lib/$(cc -dumpmachine)/libutil.so.1 m/lib.so
      m/sleep 100 & await test /proc/$!/exe -ef m/sleep
      (cd m/in; exec sleep 100) & await test /proc/$!/cwd -ef m/in
      hold '' 3>m/in/file; hold '' 3>mine/file
      hold 'require DynaLoader; DynaLoader::dl_load_file("m/lib.so", 0) or die'
      hold 'chroot "m"'
      who m; fuser -m m 2>/dev/null | pids; umount m 2>&1; who m/sleep
      kill $(who m | grep -o '"pid":[0-9]*' | pids); await umount m 2>/dev/null; who m`);
    assert.deepEqual(usesOf(ours), [
      'executable sleep',
      'cwd in',
      'fd file',
      'mapping lib.so',
      'root m',
    ]);
    assert.deepEqual(
      [fuser, /busy/.test(busy), usesOf(program), usesOf(after)],
      [pidsOf(ours), true, ['executable sleep'], []],
    );
  });

  it("follows bind mounts, and does not take a container's directory for ours", () => {
    const [ours] = linesOf(`mkdir data alias; mount --bind data alias; hold '' 3>alias/aliased
      unshare -m sh -c 'mount -t tmpfs none data; exec sleep 100 3>data/foreign' & await test -e /proc/$!/fd/3
      hold 'socket S, AF_UNIX, SOCK_STREAM, 0; bind S, pack_sockaddr_un("$ENV{PWD}/data/sock")'
      who data`);
    assert.deepEqual(usesOf(ours), ['fd aliased', 'fd sock']);
  });

  it('finds a port over TCP and UDP, IPv4 and IPv6, and a Unix socket by its file', () => {
    const bind = (family, type, address) =>
      `hold 'socket S, ${family}, ${type}, 0; bind S, ${address} or die; listen S, 1'`;
    const v4 = (port) => `pack_sockaddr_in(${port}, INADDR_ANY)`;
    const v6 = 'pack_sockaddr_in6(4000, Socket::inet_pton(AF_INET6, "::"))';
    const only6 = (line) => line.replace('; bind', '; setsockopt S, 41, 26, 1; bind');
    const [ours, lsof, unix, fuser] = linesOf(
      `${bind('AF_INET', 'SOCK_STREAM', v4(4000))}; ${bind('AF_INET', 'SOCK_DGRAM', v4(4000))}
      ${only6(bind('AF_INET6', 'SOCK_STREAM', v6))}; ${only6(bind('AF_INET6', 'SOCK_DGRAM', v6))}
      ${bind('AF_INET', 'SOCK_STREAM', v4(4001))}; ${bind('AF_UNIX', 'SOCK_STREAM', 'pack_sockaddr_un("$ENV{PWD}/sock")')}
      who :4000; lsof -t -i :4000 | pids; who sock; fuser sock 2>/dev/null | pids`,
    );
    assert.deepEqual(
      JSON.parse(ours).holders.map(({ target }) => target),
      [
        'tcp 0.0.0.0:4000 (listening)',
        'udp 0.0.0.0:4000',
        'tcp [::]:4000 (listening)',
        'udp [::]:4000',
      ],
    );
    assert.deepEqual([pidsOf(ours), pidsOf(unix)], [lsof, fuser]);
  });

  it('sorts deleted files by the disk that they take, and leaves out what frees none', () => {
    const [ours, text] =
      linesOf(`head -c 100000 /dev/urandom >small; head -c 3000000 /dev/urandom >large
      truncate -s 10G sparse; echo >linked; ln linked kept
      hold '' 3<sparse 4<small 5<linked; hold '' 3<large; hold '' 3<small; rm sparse small large linked
      who --deleted; fdmode who --deleted | sed -n 2p`);
    assert.deepEqual(usesOf(ours), ['fd large', 'fd small', 'fd small', 'fd sparse']);
    assert.match(text, /^ *2\.9M .*\(deleted\) \/.*large$/);
  });

  it('says from whom it was inherited, and keeps a command line as text', () => {
    const lines = linesOf(
      `exec 3>file; hold '$0 = "evil\\e[2J\\nname"'; hold '' 3>file; fdmode who file 3>&-`,
    );
    assert.deepEqual(
      lines.map((line) => /^ +inherited from 1: bash/.test(line)),
      [false, false, false, true, false],
    );
    assert.match(lines[2], /evil\\x1b\[2J\\nname +3 +wronly/);
  });

  it('exits with 1 for nobody, and counts aloud those that it could not read', function () {
    needsRoot(this);
    const lines = linesOf(`touch file; fdmode who file; echo $?
      setpriv --reuid=65534 sleep 100 3<file & await grep -q sleep /proc/$!/comm
      export -f fdmode; setpriv --bounding-set=-sys_ptrace bash -c 'fdmode who file'; echo $?`);
    assert.deepEqual(lines.slice(0, 3), ['No holder was found.', '1', 'No holder was found.']);
    assert.match(lines.slice(3).join('\n'), /^2 processes could not be read.*\n1$/);
  });

  it('prints bare pids for kill, as lsof -t does, and leaves clients alone', () => {
    const [ours, lsof, status, ...after] =
      linesOf(`hold 'listening "127.0.0.1", 3000; listening "::1", 3000; fork'
      server=$!; hold 'connected "127.0.0.1", 3000'
      fdmode who -t :3000 | tr '\\n' ,; echo; lsof -t -i :3000 -s TCP:LISTEN | tr '\\n' ,; echo
      kill $(fdmode who -t :3000); echo $?
      free() { [ "$(attempt 'bound "127.0.0.1", 3000')" = ok ]; }; await free
      fdmode who --terse localhost:3000; echo $?; kill -0 $!; echo $?`);
    assert.match(ours, /^\d+,\d+,$/);
    assert.deepEqual([ours, status, after], [lsof, '0', ['1', '0']]);
  });

  it('shows the effective user, by name where it has one', function () {
    needsRoot(this);
    const [json, ...text] = linesOf(
      `hold '' 3>file; hold '$> = 54321' 3>file; who file; fdmode who file`,
    );
    assert.deepEqual(
      [
        JSON.parse(json).holders.map(({ uid }) => uid),
        text.map((line) => line.trim().split(/ +/)[1]),
      ],
      [
        [0, 54321],
        ['USER', 'root', '54321'],
      ],
    );
  });

  it('fails for a path that leads nowhere, with a hint if it looks like a port', () => {
    const lines =
      linesOf(`for operand in /no/such 8080 db:8080; do fdmode who $operand 2>&1; echo $?; done
      hold '' 3>127.0.0.1:80; who 127.0.0.1:80`);
    const absent = 'fdmode: ENOENT: no such file or directory, open';
    assert.deepEqual(lines.slice(0, 4), [
      ...[`${absent} '/no/such'`, '2'],
      ...[`${absent} '8080'. For the port, write :8080`, '2'],
    ]);
    assert.match(lines[4], /For the port, write :8080, or an IP address/);
    assert.deepEqual(usesOf(lines[6]), ['fd 127.0.0.1:80']);
    const code = inChildAlone(({ audit }) => {
      try {
        audit.holders({ path: '/no/such' });
      } catch (error) {
        return error.code;
      }
    });
    assert.equal(code, 'ENOENT');
  });

  it('skips processes that exit while it looks', () => {
    const counts = inChildAlone(({ fs, audit }) => {
      fs.openSync('file', 'w');
      const churn = require('node:child_process').spawn(
        'sh',
        ['-c', 'while :; do sleep 0 3<file; done'],
        { stdio: 'ignore' },
      );
      const own = () =>
        audit.holders({ path: 'file' }).holders.filter(({ pid }) => pid === process.pid).length;
      const found = Array.from({ length: 200 }, own);
      churn.kill();
      return [...new Set(found)];
    });
    assert.deepEqual(counts, [1]);
  });

  it('explains a hung $(start-daemon) through --peers, and finds the pipe', () => {
    const lines = linesOf(`bash -c 'x=$(setsid -f sleep 100 2>&-); echo' >/dev/null 2>&1 & shell=$!
      hung() { ! grep -q . /proc/$shell/task/$shell/children && grep -qsa ^100$ -z /proc/*/cmdline; }
      await hung; fdmode list --pid $shell --peers | tail -2; who "$(readlink /proc/$shell/fd/3)"`);
    assert.match(
      `${lines[0]}\n${lines[1]}`,
      /^ 3 +pipe +rdonly .*\n +written by \d+, descriptor 1: sleep 100$/,
    );
    assert.deepEqual(
      JSON.parse(lines[2]).holders.map(({ descriptor }) => descriptor.mode.access),
      ['rdonly', 'wronly'],
    );
  });

  it('gives the peers of Unix sockets and pipes, and none to anything else', () => {
    const [pid, peers] = inChildAlone(
      ({ audit }) => {
        const child = require('node:child_process').spawn('cat', {
          stdio: [3, 'ignore', 'ignore', 4, 7],
        });
        for (const fd of [4, 7]) require('node:fs').closeSync(fd);
        const rows = audit.list({ peers: true }).filter(({ origin }) => origin === 'inherited');
        child.kill();
        return [
          child.pid,
          rows.map(({ peers }) =>
            peers?.map(({ pid, command, fd, mode }) => [pid, command, fd, mode.access]),
          ),
        ];
      },
      { fds: ['3,4=pipe', '6,7=socketpair', '8=tcp', '9,-1=pipe'] },
    );
    assert.deepEqual(peers, [[[pid, 'cat', 3, 'wronly']], [[pid, 'cat', 4, 'rdwr']], null, []]);
  });
});

describe('fdmode who, of a name that is not UTF-8,', () => {
  before(needsNamespaces);

  it('finds that file, also when it is deleted, and not the one that the name decodes to', () => {
    const script = `exec 7>$'a\\xff' 8>$'a\\xef\\xbf\\xbd'; ln -s $'a\\xff' link
      numbers() { fdmode who --json "$1" 7>&- 8>&- | grep -o '"fd":[78]' | sort -u; }
      numbers $'a\\xff'; rm $'a\\xff'; numbers $'a\\xff'; numbers link`;
    assert.equal(shellAlone(script).stdout, '"fd":7\n'.repeat(3));
  });
});

describe('a wrong query', () => {
  it('is refused before anything is searched', () => {
    for (const query of [
      {},
      { path: 'a', port: 1 },
      { port: 0 },
      { port: '80' },
      { pipe: 'x' },
      { deleted: false },
      { prot: 1 },
      null,
    ]) {
      assert.throws(() => holders(query), { code: /^ERR_FDMODE_/ });
    }
    assert.throws(() => list({ peers: true, details: false }), /needs details/);
    for (const args of [
      [],
      [':99999'],
      ['a', 'b'],
      ['a', '--deleted'],
      ['127.0.0.1:0'],
      ['-t', '--json', ':80'],
    ]) {
      assert.equal(cli(['who', ...args]).status, 2);
    }
  });
});
