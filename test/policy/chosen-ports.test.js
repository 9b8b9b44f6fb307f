// "ephemeralPort", in a network namespace whose range of ports the test sets.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { audit, learnPolicy } = require('fdmode/audit');
const { skipUnlessAllowed, unshare } = require('../support/namespace');
const { scratchFile } = require('../support/scratch');
const { CLI, NODE, cli, run, startHolder } = require('../support/spawn');

const refused = (pid, policy) =>
  audit({ pid, policy }).findings.flatMap(({ rule, fd }) => (rule === 'unexpected' ? [fd] : []));
const CHOSEN = { protocol: 'udp', ephemeralPort: true, address: '127.0.0.1' };

describe('a learnt policy, of UDP ports that the kernel chose,', () => {
  const holding = async (...fds) => (await startHolder({ fds, parent: 'orphan' })).pid;

  it('has one entry for two or more, which lasts, and admits no TCP', async () => {
    const { stdout, stderr } = cli(['policy', '--pid', await holding('3=udp', '4=udp', '5=udp')]);
    assert.deepEqual(JSON.parse(stdout).allow, [CHOSEN]);
    assert.match(stderr, /is wider than what was seen: it allows any port that the kernel/);
    assert.deepEqual(refused(await holding('3=udp', '4=udp', '5=tcp'), scratchFile(stdout)), [5]);
  });

  it('keeps the port of one alone, and those of TCP listeners', async () => {
    const { allow } = learnPolicy({ pid: await holding('3=udp', '4=tcp', '5=tcp') });
    assert.equal(allow.filter(({ address, port }) => address && port).length, 3);
  });

  it('has one entry too when they come one after another', async () => {
    const perl = `use IO::Socket; $| = 1; print "$$\\n"; for (1..60000) {
      $s = IO::Socket::INET->new(LocalAddr => "127.0.0.1", Proto => "udp"); select undef, undef, undef, 0.002 }`;
    const { pid } = await startHolder({ perl });
    const { allow } = JSON.parse(cli(['policy', '--pid', pid, '--for', 2]).stdout);
    assert.deepEqual(allow, [{ ...CHOSEN, cloexec: true }]);
  });

  it('is what a refusal offers', async () => {
    const [{ fix }] = audit({ pid: await holding('3=udp', '4=udp'), strict: true }).findings;
    assert.deepEqual(JSON.parse(/{.*}/.exec(fix)[0]), CHOSEN);
  });
});

describe('"ephemeralPort"', () => {
  const under = [
    ...[...unshare, '-n', 'sh', '-c'],
    'ip link set lo up && echo 5000 5009 >/proc/sys/net/ipv4/ip_local_port_range && exec "$@"',
    'sh',
  ];
  /** Starts a command with these ports on 3 to 6, and a file on 7. */
  const bind = `use IO::Socket; $^F = 99;
    push @s, IO::Socket::INET->new(LocalAddr => "127.0.0.1:$_", Proto => "udp") for 4999, 5000, 5009, 40000;
    open F, "/etc/passwd"; exec @ARGV`;
  const policyOf = (ephemeralPort) => scratchFile(JSON.stringify({ allow: [{ ephemeralPort }] }));
  const fdmode = (...args) => run(['perl', '-e', bind, NODE, CLI, ...args], { under });
  const numbersOf = (json, rule) =>
    JSON.parse(json).findings.flatMap((finding) => (finding.rule === rule ? [finding.fd] : []));

  before(function () {
    skipUnlessAllowed(this, under);
  });

  it("goes by the kernel's range in an audit, and never matches what has no port", () => {
    const refusedBy = (value) =>
      numbersOf(fdmode('audit', '--json', '--policy', policyOf(value)).stdout, 'unexpected');
    assert.deepEqual(refusedBy(true), [3, 6, 7]);
    assert.deepEqual(refusedBy(false), [4, 5, 7]);
  });

  it('means the same to run and to follow', () => {
    const { stderr } = fdmode('run', '--policy', policyOf(true), 'true');
    assert.deepEqual(stderr.match(/(?<=closed descriptor )\d+/g), ['3', '6', '7']);
    const report = scratchFile();
    const follow = ['follow', '--json', '--output', report, '--policy', policyOf(true)];
    run([NODE, CLI, ...follow, 'perl', '-e', bind, 'sleep', '0'], { under });
    const json = fs.readFileSync(report, 'utf8');
    assert.deepEqual(numbersOf(json, 'leaked-across-exec').sort(), [3, 6, 7]);
  });
});
