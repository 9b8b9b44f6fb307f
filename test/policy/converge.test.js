// Policies that improve from run to run: --for, --merge, and the entry that a refusal prints.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { text } = require('node:stream/consumers');
const { audit, learnPolicy } = require('fdmode/audit');
const { everyKind } = require('../support/every-kind');
const { until } = require('../support/follow');
const { scratchDirectory, scratchFile } = require('../support/scratch');
const { CLI, NODE, cli, run, start, startHolder } = require('../support/spawn');

const unexpected = (pid, policy) =>
  audit({ pid, policy }).findings.filter(({ rule }) => rule === 'unexpected');
const refused = (pid, policy) => unexpected(pid, policy).map(({ fd }) => fd);
const orphan = (fds, options) => startHolder({ fds, parent: 'orphan', ...options });

describe('policy --for', () => {
  /** `looked()` resolves once the learner has begun and ended a further look. */
  function startLearner(pid) {
    const pauses = scratchFile('');
    const hook = scratchFile(
      `const timers = require('node:timers/promises'), pause = timers.setTimeout;
      timers.setTimeout = (ms) => (require('node:fs').appendFileSync('${pauses}', '.'), pause(ms));`,
      'hook.js',
    );
    const args = ['policy', '--pid', `${pid}`, '--for', '600'];
    const learner = start([NODE, '--require', hook, CLI, ...args]);
    async function looked() {
      const before = fs.statSync(pauses).size;
      await until(() => fs.statSync(pauses).size >= before + 2);
    }
    return { learner, looked };
  }

  it('learns what is open now and then', async () => {
    const cwd = scratchDirectory();
    const perl = `$| = 1; print "$$\\n"; while (<STDIN>) { close F; open F, ">$1" if /(.)/; print "\\n" }`;
    const { pid, child } = await startHolder({ cwd, perl });
    const { learner, looked } = startLearner(pid);
    for (const name of ['', 'a', 'b', '']) {
      child.stdin.write(`${name}\n`);
      await once(child.stdout, 'data');
      await looked();
    }
    learner.kill('SIGINT');
    const { allow } = JSON.parse(await text(learner.stdout));
    assert.deepEqual(
      allow.map(({ path }) => path),
      [`${cwd}/a`, `${cwd}/b`],
    );
  });

  for (const [ending, end, status] of [
    ['an interrupt', ({ learner }) => learner.kill('SIGINT'), 0],
    ["the daemon's exit", ({ daemon }) => daemon.kill('SIGKILL'), 2],
  ]) {
    it(`prints what it has seen at ${ending}`, async () => {
      const { pid, child: daemon } = await startHolder({ fds: ['3=eventfd'] });
      const { learner, looked } = startLearner(pid);
      await looked();
      end({ learner, daemon });
      const [stdout, [code]] = await Promise.all([text(learner.stdout), once(learner, 'exit')]);
      assert.deepEqual([code, JSON.parse(stdout).allow], [status, [{ kind: 'eventfd' }]]);
    });
  }

  it('learns no wide entry from connections that wait in a queue for a moment', async () => {
    const perl = `use IO::Socket; $s = IO::Socket::UNIX->new(Local => "s", Listen => 1); $| = 1; print "$$\\n";
      for (1..300) { my $c = IO::Socket::UNIX->new("s"); select undef, undef, undef, 0.2; $s->accept }`;
    const { pid } = await startHolder({ perl });
    const { allow } = JSON.parse(cli(['policy', '--pid', pid, '--for', '1.5']).stdout);
    assert.deepEqual(
      allow.filter(({ listening }) => listening === false),
      [],
    );
    assert.ok(allow.some(({ path }) => path === 's'));
  });

  it('refuses a time that is none', () => {
    assert.match(cli(['policy', '--pid', 1, '--for', 'soon']).stderr, /--for must be seconds/);
  });
});

describe('policy --merge', () => {
  const WRITTEN = `// Ours.
{
  "strict": true,
  "rules": { "near-limit": "error" },
  "allow": [
    9, // The lock.
    { "path": "/**/*.log" },
  ],
}`;

  it('adds what is lacking, keeps what a person wrote, and then adds nothing', async () => {
    const { pid } = await orphan(['3=open:create:a.log', '4=eventfd', '9=epoll']);
    const merged = cli(['policy', '--pid', pid, '--merge', scratchFile(WRITTEN)]).stdout;
    assert.equal(merged, `${WRITTEN.replace('[', '[\n    { "kind": "eventfd" },')}\n`);
    assert.deepEqual(refused(pid, scratchFile(merged)), []);
    const again = cli(['policy', '--pid', pid, '--merge', scratchFile(merged)]);
    assert.deepEqual([again.stdout, /nothing was added/.test(again.stderr)], [merged, true]);
  });

  it('takes every form of a policy file, and prints plain JSON with --json', async () => {
    const { pid } = await orphan(['4=eventfd']);
    const entry = { kind: 'eventfd' };
    for (const [content, expected] of [
      ['{}', { allow: [entry] }],
      ['{"require":[1]}', { allow: [entry], require: [1] }],
      ['\ufeff{\r\n"allow": /* [ */ [ /* ] */ ]}', { allow: [entry] }],
      [Buffer.from('\ufeff{"allow":[7]}', 'utf16le').swap16(), { allow: [entry, 7] }],
    ]) {
      const { stdout } = cli(['policy', '--pid', pid, '--json', '--merge', scratchFile(content)]);
      assert.deepEqual(JSON.parse(stdout), expected);
    }
  });

  it('prints no control character, and nothing for a broken policy', async () => {
    const { pid } = await orphan([]);
    const merge = (content) => cli(['policy', '--pid', pid, '--merge', scratchFile(content)]);
    assert.equal(merge('{} // \x1b[2J é').stdout, '{} // \\u001b[2J é\n');
    const { status, stdout, stderr } = merge('{ "alow": [] }');
    assert.deepEqual([status, stdout, /:1:3: .*"allow"/.test(stderr)], [2, '', true]);
  });

  it('leaves a port open only once it has seen the kernel choose another', async () => {
    const first = cli(['policy', '--pid', (await orphan(['3=udp'])).pid]);
    assert.match(first.stderr, /"port": \d+ } may not last/);
    const second = cli([
      'policy',
      '--pid',
      (await orphan(['3=udp'])).pid,
      '--merge',
      scratchFile(first.stdout),
    ]);
    assert.match(second.stderr, /"address": "127.0.0.1" } is wider than what was seen/);
    const { pid } = await orphan(['3=udp', '4=tcp']);
    assert.deepEqual(
      [first, second].map(({ stdout }) => refused(pid, scratchFile(stdout))),
      [[3, 4], [4]],
    );
  });
});

describe('a refusal', () => {
  it('gives an entry that allows the descriptor, for every kind', async () => {
    const { fds, cwd } = everyKind();
    const { pid } = await orphan(fds, { cwd });
    const findings = unexpected(pid, { strict: true });
    assert.ok(findings.length > 15);
    for (const { fd, fix } of findings) {
      const entry = JSON.parse(/{.*}/.exec(fix)[0]);
      assert.ok(!refused(pid, { strict: true, allow: [entry] }).includes(fd), fix);
    }
  });

  for (const [learnt, sixth, offered] of [
    ['a.html b.html c.html d.html e.html', 'f.html', '*.html'],
    ['a.html b.css c.js d.png e.txt', 'f.html', '*'],
    ['a.html b.html c.html', 'f.html', 'f.html'],
  ]) {
    it(`offers ${offered} for ${sixth}, where ${learnt} were learnt`, async () => {
      const cwd = scratchDirectory();
      const holding = (names) =>
        orphan(
          names.map((name, at) => `${3 + at}=open:create:${name}`),
          { cwd },
        );
      const policy = learnPolicy({ pid: (await holding(learnt.split(' '))).pid });
      const { pid } = await holding([sixth]);
      const [{ fix }] = unexpected(pid, policy);
      const entry = JSON.parse(/{.*}/.exec(fix)[0]);
      assert.deepEqual(entry, { kind: 'file', path: `${cwd}/${offered}`, mode: 'rdonly' });
      assert.equal(/If a secret may have such a name/.test(fix), offered !== sixth);
      assert.deepEqual(refused(pid, { ...policy, allow: [entry] }), []);
    });
  }

  it('keeps that entry on one line of the text', async () => {
    const { pid } = await orphan([`3=open:create:${'a long name '.repeat(9)}`]);
    assert.match(
      cli(['audit', '--pid', pid, '--strict']).stdout,
      /\n {2}{ "kind": "file", .*"rdonly" }\n/,
    );
  });
});

describe('a policy that was learnt from half a socketpair', () => {
  const HALF = '3,-1=socketpair';
  const agent = (
    accepts,
  ) => `use IO::Socket; $s = IO::Socket::UNIX->new(Local => "agent", Listen => 9);
    $| = 1; print "$$\\n"; push @held, $c while ${Number(accepts)} and $c = $s->accept`;

  for (const accepts of [true, false]) {
    it(`refuses a connection to a name, which is ${accepts ? 'accepted' : 'still queued'}`, async () => {
      const cwd = scratchDirectory();
      await startHolder({ cwd, perl: agent(accepts) });
      const policy = learnPolicy({ pid: (await orphan([HALF])).pid });
      assert.deepEqual(policy.allow, [{ protocol: 'unix', peerPath: null }]);
      const fds = [HALF, '40=connect:agent'];
      const { pid } = await orphan(fds, { cwd });
      assert.deepEqual(refused(pid, policy), [40]);
      const table = ['perl', '-e', 'print join ",", grep { -l "/proc/self/fd/$_" } 3..50'];
      const file = scratchFile(JSON.stringify(policy));
      assert.equal(run([NODE, CLI, 'run', '--policy', file, ...table], { cwd, fds }).stdout, '3');
      // The entry that earlier releases learnt means what it did.
      const stored = { strict: true, allow: [{ protocol: 'unix', listening: false }] };
      assert.deepEqual(refused(pid, stored), []);
    });
  }

  it("refuses a listener, and the server's end of a connection", async () => {
    const perl = `use IO::Socket; $s = IO::Socket::UNIX->new(Local => "s", Listen => 1);
      $c = IO::Socket::UNIX->new("s"); $a = $s->accept`;
    const { pid } = await orphan([HALF], { perl });
    assert.deepEqual(refused(pid, { strict: true, allow: [{ peerPath: null }] }), [4, 5, 6]);
    assert.deepEqual(
      refused(pid, { strict: true, allow: [{ path: 's', peerPath: null }] }),
      [3, 5],
    );
  });
});

describe('an entry for a socket', () => {
  it('never allows any connection, when both ports are high', async () => {
    const { stdout, stderr } = cli(['policy', '--pid', (await orphan(['3,4=tcppair'])).pid]);
    assert.match(stderr, /"peerPort": \d+ } may not last/);
    assert.deepEqual(refused((await orphan(['3,4=tcppair'])).pid, scratchFile(stdout)), [3, 4]);
  });

  for (const [type, entry] of [
    ['SOCK_DGRAM', '{ "protocol": "udp", "cloexec": true }'],
    ['SOCK_STREAM', '{ "protocol": "tcp", "state": "close" }'],
  ]) {
    it(`says that it is wide, when a ${type} has no address`, async () => {
      const { pid } = await startHolder({ perl: `use Socket; socket S, AF_INET, ${type}, 0` });
      const { stderr } = cli(['policy', '--pid', pid]);
      assert.ok(stderr.includes(`${entry} is wider than what was seen`), stderr);
      assert.match(unexpected(pid, { strict: true })[0].fix, /That entry is wider than what/);
    });
  }
});

describe('an entry whose mode is empty', () => {
  const WARNING = /The policy's entry allow\[1\], { "mode": {} }, matches any descriptor/;
  const file = scratchFile('{ "allow": [{ "kind": "epoll", "mode": {} }, { "mode": {} }] }');

  it('admits what it always did, and is named in a warning', async () => {
    const { ok, findings } = audit({
      pid: (await orphan(['3=eventfd'])).pid,
      policy: file,
      strict: true,
    });
    const warnings = findings.filter(({ severity }) => severity === 'warning');
    assert.deepEqual([ok, warnings.length], [true, 1]);
    assert.match(warnings[0].message, WARNING);
  });

  it('is named by every command that reads a policy', async () => {
    const { pid } = await orphan([]);
    for (const args of [
      ['audit', '--policy', file],
      ['run', '--policy', file, 'true'],
      ['follow', '--policy', file, 'true'],
      ['policy', '--pid', pid, '--merge', file],
    ]) {
      const { status, stdout, stderr } = cli(args);
      assert.equal(status, 0);
      assert.match(`${stdout}${stderr}`.replace(/\s+/g, ' '), WARNING);
    }
  });
});
