const assert = require('node:assert/strict');
const Ajv = require('ajv');
const { audit, learnPolicy } = require('fdmode/audit');
const schema = require('fdmode/policy.schema.json');
const { everyKind } = require('../support/every-kind');
const { failureOf, scratchDirectory, scratchFile } = require('../support/scratch');
const { cli, inChild, startHolder } = require('../support/spawn');

const unexpected = (pid, policy) =>
  audit({ pid, policy }).findings.flatMap(({ rule, fd }) => (rule === 'unexpected' ? [fd] : []));

/** Learns from one process, and gives what the policy refuses in another. */
async function refusedAfter(healthy, later) {
  const cwd = scratchDirectory();
  const first = await startHolder({ cwd, parent: 'orphan', ...healthy });
  const file = scratchFile(cli(['policy', '--pid', first.pid]).stdout);
  assert.deepEqual(unexpected(first.pid, file), []);
  return unexpected((await startHolder({ cwd, parent: 'orphan', ...later })).pid, file);
}

const files = (...names) => ({ fds: names.map((name, at) => `${3 + at}=open:create:${name}`) });

describe('a learnt policy', () => {
  it('fits the schema, and passes the process that it came from, with every kind', async () => {
    const { fds, cwd } = everyKind();
    const { pid } = await startHolder({ fds, cwd, parent: 'stay' });
    const { stdout, stderr } = cli(['policy', '--pid', pid]);
    const policy = JSON.parse(stdout);
    assert.deepEqual(policy, learnPolicy({ pid }));
    assert.ok(new Ajv().validate(schema, policy));
    assert.deepEqual(
      [policy.strict, audit({ pid, policy }).ok, /"fd"|"ino"/.test(stdout)],
      [true, true, false],
    );
    assert.match(stderr, /read this policy/);
  });

  it("leaves out Node's own, and can be learnt from within", () => {
    const [policy, ok] = inChild(({ fs, audit }) => {
      fs.openSync('/etc/passwd');
      return [audit.learnPolicy(), audit.audit({ policy: audit.learnPolicy() }).ok];
    });
    assert.deepEqual(
      [policy.allow, ok],
      [[{ kind: 'file', path: '/etc/passwd', mode: 'rdonly' }], true],
    );
  });

  it('generalises the numbers in a name, and never to any file', async () => {
    const later = files(
      'upload-77.tmp',
      '0099',
      'upload-secret.tmp',
      'secret',
      'app.sqlite4',
      'upload-.tmp',
    );
    assert.deepEqual(
      await refusedAfter(files('upload-1.tmp', '0001', 'app.sqlite3'), later),
      [5, 6, 7, 8],
    );
  });

  it('keeps names as text', async () => {
    const odd = ['*', 'a?', 'b\\', '#1', '#', 'new\nline\x1b[2J', '"'];
    assert.deepEqual(
      await refusedAfter(files(...odd), files('x', 'ab', '12', '7', ...odd, '#2')),
      [3, 4, 5, 6],
    );
    assert.deepEqual(
      await refusedAfter(
        { perl: 'open F, ">\\xffa"' },
        { perl: 'open F, ">\\xffa"; open G, ">\\xffb"' },
      ),
      [4],
    );
  });

  it('pins modes and listening ports', async () => {
    const log = (flags) => `open:create+${flags}:log`;
    const later = { fds: [`9=${log('wronly+append')}`, `4=${log('rdwr')}`, '5=tcp'] };
    assert.deepEqual(
      await refusedAfter({ fds: [`3=${log('wronly+append')}`, '4=tcp'] }, later),
      [4, 5],
    );
  });

  it("tells a planted pipe or socket from the daemon's own by who holds the other end", async () => {
    const own = ['3,4=pipe', '5,6=socketpair'];
    assert.deepEqual(
      await refusedAfter({ fds: own }, { fds: [...own, '-1,8=pipe', '9,-1=socketpair'] }),
      [8, 9],
    );
  });

  it('covers descendants only with `tree`', async () => {
    const cwd = scratchDirectory();
    const { child } = await startHolder({
      cwd,
      perl: 'if (fork) { wait; exit } open F, ">workers"',
    });
    const paths = (tree) => learnPolicy({ pid: child.pid, tree }).allow.map(({ path }) => path);
    assert.deepEqual([paths(false), paths(true)], [[], [`${cwd}/workers`]]);
  });
});

describe('the keys that describe sockets', () => {
  it('each match what they say, and nothing else', async () => {
    const { pid } = await startHolder({
      fds: ['3=tcp', '4,5=tcppair', '6=udp', '7=unix:s1', '8=open:create:a'],
    });
    const { port } = audit({ pid }).descriptors[5].socket.local;
    const matched = (pattern) => {
      const refused = unexpected(pid, { strict: true, allow: [pattern] });
      return [3, 4, 5, 6, 7, 8].filter((fd) => !refused.includes(fd)).join('');
    };
    const patterns = [
      [{ protocol: 'tcp' }, '345'],
      [{ listening: true }, '37'],
      [{ listening: false }, '456'],
      [{ address: '127.0.0.1' }, '3456'],
      [{ port, protocol: 'tcp' }, '5'],
      [{ peerPort: port }, '4'],
      [{ state: 'established' }, '45'],
      [{ path: 's#', numbered: true }, '7'],
      [{ path: 's#' }, ''],
      [{ cloexec: true }, ''],
    ];
    assert.deepEqual(
      patterns.map(([pattern]) => [pattern, matched(pattern)]),
      patterns,
    );
  });

  it('are refused by the code exactly when the schema refuses them', () => {
    const validate = new Ajv().compile(schema);
    const keys = Object.keys(schema.definitions.pattern.anyOf[1].properties);
    const patterns = keys.flatMap((key) =>
      [true, null, 0, 80, 65536, '', 'tcp', 'close-wait'].map((value) => ({ [key]: value })),
    );
    for (const policy of [
      { strict: 'yes' },
      { strict: true },
      ...patterns.map((pattern) => ({ allow: [pattern] })),
    ]) {
      assert.equal(!failureOf(() => audit({ policy })), validate(policy), JSON.stringify(policy));
    }
  });
});
