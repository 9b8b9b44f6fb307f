// A process that reuses its numbers while it is read is never given one file's rights to another.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { audit, list } = require('fdmode/audit');
const { scratchDirectory } = require('../support/scratch');
const { cli, compile, inChild, start } = require('../support/spawn');

describe('a process that reuses a number as fast as it can', () => {
  const cwd = scratchDirectory();
  const allow = [
    { kind: 'file', path: '/etc/passwd', mode: 'rdonly' },
    { kind: 'file', path: `${cwd}/scratch`, mode: 'rdwr' },
    { kind: 'file', path: `${cwd}/log`, mode: 'wronly, append' },
    { kind: 'epoll', cloexec: true },
  ];
  const rights = allow.map(({ kind, path, mode }) => `${kind} ${path ?? null} ${mode ?? 'rdwr'}`);

  async function startReusing() {
    const child = start([compile('reuse', '-pthread')], { cwd });
    await once(child.stdout, 'data');
    return child.pid;
  }

  it('has rows that are each of one file, and passes every audit', async () => {
    const pid = await startReusing();
    const seen = new Set();
    for (let look = 0; look < 500 || seen.size < rights.length; look++) {
      const { kind, path, mode } = list({ pid }).find(({ fd }) => fd === 9) ?? {};
      if (kind) seen.add(`${kind} ${path} ${mode}`);
      const { ok, findings } = audit({ pid, policy: { strict: true, allow } });
      assert.ok(ok, JSON.stringify(findings));
    }
    assert.deepEqual([...seen].sort(), rights.toSorted());
  });

  it('has no right in its learnt policy that it did not have', async () => {
    const learnt = JSON.parse(cli(['policy', '--pid', await startReusing(), '--for', 2]).stdout);
    const had = new Set(allow.map((entry) => JSON.stringify(entry)));
    const plain = learnt.allow.filter(({ numbered }) => !numbered);
    assert.deepEqual(
      plain.filter((entry) => !had.has(JSON.stringify(entry))),
      [],
    );
  });

  it('can audit and learn from within, while a worker reuses the number', () => {
    const wrong = inChild(
      async ({ audit }, { allow, library }) => {
        const { Worker } = require('node:worker_threads');
        const code = `const fs = require('node:fs');
          const files = [fs.openSync('/etc/passwd', 'r'), fs.openSync('scratch', 'w+')];
          const { dup } = require('${library}');
          const to = dup(files[0]);
          require('node:worker_threads').parentPort.postMessage('ready');
          for (;;) for (const file of files) dup(file, { to });`;
        const worker = new Worker(code, { eval: true });
        await require('node:events').once(worker, 'message');
        const had = new Set(allow.map((entry) => JSON.stringify(entry)));
        const wrong = [];
        for (let look = 0; look < 300; look++) {
          wrong.push(...audit.learnPolicy().allow.filter((one) => !had.has(JSON.stringify(one))));
          const { findings } = audit.audit({ policy: { strict: true, allow } });
          wrong.push(...findings.filter(({ severity }) => severity === 'error'));
        }
        await worker.terminate();
        return wrong;
      },
      { cwd, data: { allow, library: require.resolve('fdmode') } },
    );
    assert.deepEqual(wrong, []);
  });
});
