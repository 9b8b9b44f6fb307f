// The kernel refuses a bind, and `who` must say why.
const assert = require('node:assert/strict');
const { explains, linesOf, needsRoot, summaryOf } = require('../support/holders');
const { needsNamespaces } = require('../support/namespace');

const HERE = '"127.0.0.1", 4000';
const supports = (perl) => `can test "$(attempt '${perl}')" = ok`;
// Older kernels are tested for saying that they cannot tell.
const SHOWS_BOUND = `can sh -c 'printf "6.8\\n$(uname -r)\\n" | sort -CV'`;
const CONNECTION = `$server = listening ${HERE}; $client = connected ${HERE};
  $accepted = accepted $server; close $server`;

describe('EADDRINUSE for a port', () => {
  before(needsNamespaces);

  const tcp = 'tcp 127.0.0.1:4000';
  for (const [name, setup, expected, options = ''] of [
    ['a listener', `hold 'listening ${HERE}'`, [`fd ${tcp} (listening)`]],
    ['a socket that is only bound', `${SHOWS_BOUND}; hold 'bound ${HERE}'`, [`fd ${tcp} (close)`]],
    [
      'a listener for both families',
      `hold 'listening "::", 4000'`,
      ['fd tcp [::]:4000 (listening)'],
    ],
    ['a UDP socket', `hold 'bound ${HERE}, udp => 1'`, ['fd udp 127.0.0.1:4000'], ', udp => 1'],
    [
      'a UDP-Lite socket',
      `${supports(`bound ${HERE}, udp => 1, protocol => 136`)}; hold 'bound ${HERE}, udp => 1, protocol => 136'`,
      ['fd udp 127.0.0.1:4000'],
      ', udp => 1, protocol => 136',
    ],
    [
      'a Multipath TCP listener',
      `${supports(`bound ${HERE}, protocol => 262`)}; hold 'listening ${HERE}, protocol => 262'`,
      [`fd ${tcp} (listening)`],
    ],
    [
      "a client's own end",
      `hold 'listening "127.0.0.1", 5000'; hold 'connected "127.0.0.1", 5000, $s = bound ${HERE};
        setsockopt $s, SOL_SOCKET, SO_LINGER, pack "ii", 1, 0'`,
      [`fd ${tcp} -> 127.0.0.1:5000`],
    ],
    [
      'a client that was reset',
      `${SHOWS_BOUND}; hold '$server = listening "127.0.0.1", 5000; connected "127.0.0.1", 5000, bound ${HERE}; close $server'`,
      [`fd ${tcp} (close)`],
    ],
    [
      'a listener whose owner has moved to another network',
      `hold 'listening ${HERE}; call "unshare", 0x40000000'`,
      [`fd ${tcp} (listening)`],
    ],
    [
      "a thread's own table",
      `hold 'in_thread 0x400, sub { listening ${HERE} }'`,
      [`fd ${tcp} (listening)`],
    ],
    [
      'a connection in TIME_WAIT',
      `attempt '${CONNECTION}; close $accepted; sysread $client, $_, 1' >/dev/null
      waits() { ss -Htn state time-wait | grep -q .; }; await waits`,
      [`time-wait: ${tcp} (time-wait)`],
    ],
    [
      'a connection that only its peer still has',
      `hold '${CONNECTION}; close $accepted; sysread $client, $_, 1'
      waits() { ss -Htn state fin-wait-2 | grep -q .; }; await waits`,
      [`time-wait: ${tcp} (fin-wait2)`],
    ],
    [
      "a socket of the kernel's",
      'can ip link add tunnel up type vxlan id 1 dstport 4000',
      ['socket: udp 0.0.0.0:4000, of user root'],
      ', udp => 1',
    ],
    [
      'a listener on its way to another process',
      `hold 'sent listening ${HERE}'`,
      [`socket: ${tcp} (listening), of user root`],
    ],
  ]) {
    const action = `bound ${HERE}${options}`;
    it(name, explains({ setup, action, error: 'EADDRINUSE', operand: ':4000', expected }));
  }

  it('a bound socket has its address in a listing too', function () {
    const [row] = linesOf(
      `${SHOWS_BOUND}; hold 'bound ${HERE}'; fdmode list --pid $! | grep tcp`,
      this,
    );
    assert.match(row, /tcp 127\.0\.0\.1:4000 \(close\)$/);
  });

  it('says so where a bound socket cannot be seen', function () {
    const lines = linesOf(
      `can setarch --uname-2.6 true; can strace -o /dev/null true; export -f fdmode
      setarch --uname-2.6 bash -c 'fdmode who :4000' 2>&1
      hold 'bound ${HERE}; listening "::1", 4001'
      without() { strace -fo /dev/null -e inject=socket:error=EPERM bash -c "fdmode who $1" 2>&1; }
      without :4000; without '-t :4001'; echo $!`,
      this,
      { env: { ASAN_OPTIONS: `${process.env.ASAN_OPTIONS ?? ''}:detect_leaks=0` } },
    );
    const caveat = 'fdmode: A TCP socket that is bound, and does not listen, cannot be seen';
    assert.deepEqual(lines.slice(0, -1), [
      ...['No holder was found.', `${caveat} before Linux 6.8.`],
      ...['No holder was found.', `${caveat} without sock_diag.`],
      lines.at(-1),
    ]);
  });

  it("names the user of another's socket, and says that root would see more", function () {
    needsRoot(this);
    const lines = linesOf(`hold 'listening ${HERE}; $server = $kept[0]; connected ${HERE} for 1..3;
        accepted $server for 1..2; listening "$ENV{PWD}/sock"'
      nobody who :4000; echo $?; nobody who -t :4000 2>&1 >/dev/null | head -1; nobody who sock | head -1`);
    const lead = 'Held by a socket whose process cannot be seen:';
    assert.deepEqual(lines.slice(0, 2), [
      `${lead} ${tcp} (listening), of user root`,
      `${lead} ${tcp}, 2 sockets, of user root`,
    ]);
    assert.match(lines[2], /could not be read.* Run as root/);
    assert.deepEqual(lines.slice(3, 5), ['0', `fdmode: ${lines[0]}`]);
    assert.match(lines[5], new RegExp(`^${lead} unix /.*/sock$`));
  });

  it('only mentions a port of another network namespace, which is not in the way', () => {
    const [bind, first, second, status, json] =
      linesOf(`hold 'call "unshare", 0x40000000; listening "0.0.0.0", 4000'
      attempt 'bound ${HERE}'; fdmode who :4000 2>/dev/null; echo $?; who :4000`);
    assert.deepEqual(
      [bind, first, status, summaryOf(json)],
      [
        'ok',
        'No holder was found.',
        '1',
        ['other-namespace: tcp 0.0.0.0:4000 (listening), in the namespace of process'],
      ],
    );
    assert.match(second, /^Not in the way/);
  });

  it('HOST:PORT finds exactly the sockets for which the kernel refuses that address', () => {
    const hosts = ['127.0.0.1', '127.0.0.2', '0.0.0.0', '0:0::1', '::', '::ffff:7f00:1'];
    const sockets = [...hosts.map((host) => [host, '']), ['::', 'only6 => 1']];
    // Each process has a port to itself, for the kernel's verdict, and shares 4000 with the rest.
    const holding = sockets.map(
      ([host, options]) =>
        `hold 'bound "${host}", 4000, udp => 1, shared => 1, ${options}; listening "${host}", 5000 + $$, ${options}'; all="$all $!"`,
    );
    const asking = hosts.map(
      (
        host,
      ) => `for pid in $all; do [ $(attempt "bound q(${host}), 5000 + $pid") = EADDRINUSE ] && echo $pid; done | xargs
      fdmode who -t '${host.includes(':') ? `[${host}]` : host}:4000' | xargs`,
    );
    const lines = linesOf([...holding, ...asking].join('\n'));
    const [kernel, ours] = [0, 1].map((side) => lines.filter((_, at) => at % 2 === side));
    assert.deepEqual(ours, kernel);
    assert.deepEqual(
      kernel.map((pids) => pids.split(' ').length),
      [4, 3, 5, 3, 7, 4],
    );
  });
});

describe('EADDRINUSE for a Unix socket', () => {
  before(needsNamespaces);

  const ABANDONED = `my $home = opened "/proc/self/ns/net", 0; call "unshare", 0x40000000;
    listening "sock"; call "setns", fileno $home, 0`;
  const unix = (name) => [`fd unix stream ${name} (listening)`];
  for (const [name, setup, expected] of [
    ['a listener', `hold 'listening "sock"'`, unix('sock')],
    ['one that was renamed', `hold 'listening "new"; rename "new", "sock"'`, unix('new')],
    [
      'one in another network namespace',
      `hold 'call "unshare", 0x40000000; listening "sock"'`,
      unix('sock'),
    ],
    [
      'one in a container, which has another name for the directory',
      `mkdir in; hold 'call "unshare", 0x40020000; system "mount --bind . in"; listening "$ENV{PWD}/in/sock"'`,
      unix('sock'),
    ],
    ['one from a network namespace that has no process left', `hold '${ABANDONED}'`, unix('sock')],
    ['one on its way to another process', `hold 'sent listening "sock"'`, ['socket: unix sock']],
    ['a file that was left behind', `attempt 'bound "sock"' >/dev/null`, /While this file exists/],
  ]) {
    const action = 'bound "sock"';
    const cure = 'rm -f sock';
    it(name, explains({ setup, action, error: 'EADDRINUSE', operand: 'sock', expected, cure }));
  }

  it('names a process whose socket from such a namespace it may not ask', () => {
    const script = `hold '${ABANDONED}'; echo $!; export -f fdmode
      setarch --uname-2.6 bash -c 'fdmode who sock' 2>&1`;
    const [pid, ...lines] = linesOf(script);
    assert.match(
      lines.join('\n'),
      new RegExp(`Process ${pid} .* network namespace with no process`),
    );
  });

  it('says that it sought an abstract name too', () => {
    assert.match(linesOf('who @name 2>&1')[0], /ENOENT.* that abstract name/);
  });

  it(
    'an abstract name',
    explains({
      setup: `hold 'listening "\\0name"'; hold 'listening "\\0name2"'`,
      action: 'bound "\\0name"',
      error: 'EADDRINUSE',
      operand: '@name',
      expected: unix('@name'),
    }),
  );
});
