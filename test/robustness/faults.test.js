const assert = require('node:assert/strict');
const fs = require('node:fs');
const { injecting, withShim } = require('../support/faults');
const { scratchFile } = require('../support/scratch');
const { skipForLackOf } = require('../support/skip');
const { can, inChild } = require('../support/spawn');

/** Runs `fn` with a file on descriptor 50, and faults in the calls that touch it. */
function withFaults(faults, fn, content = '') {
  const file = scratchFile(content);
  const under = injecting(faults, file);
  const result = inChild(fn, { under, fds: [`50=open:rdwr:${file}`] });
  const log = fs.readFileSync(under.log, 'utf8');
  for (const fault of faults)
    assert.match(log, new RegExp(`${fault.split(':')[0].replaceAll(',', '|')}.*INJECTED`));
  return [result, fs.readFileSync(file, 'utf8')];
}

describe('faults in system calls', () => {
  it('retries EINTR everywhere', () => {
    const calls = ['fcntl', 'fstat', 'fsync', 'fdatasync', 'lseek', 'read', 'write'];
    const found = withFaults(
      calls.map((call) => `${call}:error=EINTR:when=1+2`),
      async ({ fdmode, handle: { Handle } }) => {
        const handle = Handle.fdopen(50);
        const line = handle.getline();
        handle.print('two\n');
        handle.sync();
        await fdmode.fsync(50, { dataOnly: true });
        return [line, fdmode.setAppend(50), `${fdmode.getMode(50)}`, fdmode.inspect(50).position];
      },
      'one\n',
    );
    assert.deepEqual(found, [['one\n', false, 'rdwr, append', 8], 'one\ntwo\n']);
  });

  it('keeps a failed fsync in error, though the retry succeeds', () => {
    const [found] = withFaults(['fsync:error=EIO:when=1'], ({ handle: { Handle }, failureOf }) => {
      const handle = Handle.fdopen(50);
      const seen = [
        failureOf(() => handle.sync()),
        failureOf(() => handle.sync()),
        handle.error.code,
      ];
      handle.clearerr();
      return [...seen, handle.error];
    });
    assert.deepEqual(found, ['EIO', null, 'EIO', null]);
  });

  it('names errors that libuv has no name for', () => {
    const [found] = withFaults(['fsync:error=ESTALE'], ({ fdmode }) =>
      fdmode.fsync(50).catch((error) => ({ ...error })),
    );
    assert.deepEqual(found, { code: 'ESTALE', errno: -116, syscall: 'fsync', fd: 50 });
  });

  it('loses no byte of a record to EIO in the middle of it', () => {
    const [found] = withFaults(
      ['read:error=EIO:when=2'],
      ({ handle: { Handle }, failureOf }) => {
        const handle = Handle.fdopen(50);
        handle.setvbuf('full', 4);
        return [failureOf(() => handle.getline()), handle.getline(), handle.error.code];
      },
      'a long line\n',
    );
    assert.deepEqual(found, ['EIO', 'a long line\n', 'EIO']);
  });

  it('neither loses nor repeats a byte through short writes and a disk that fills', () => {
    const file = scratchFile('');
    const failures = inChild(
      ({ handle: { Handle }, failureOf }) => {
        const handle = Handle.fdopen(50);
        for (let line = 0; line < 1000; line++) handle.say('é', line);
        const codes = [];
        for (let code; (code = failureOf(() => handle.flush()));) codes.push(code);
        return codes;
      },
      { env: withShim('short'), fds: [`50=open:wronly:${file}`] },
    );
    assert.deepEqual([...new Set(failures)], ['ENOSPC']);
    assert.equal(
      fs.readFileSync(file, 'utf8'),
      Array.from({ length: 1000 }, (_, line) => `é${line}\n`).join(''),
    );
  });

  it('reports a failed close, once', () => {
    const [found, content] = withFaults(
      ['close:error=EIO'],
      ({ handle: { Handle }, failureOf }) => {
        const handle = Handle.fdopen(50, 'w', { own: true });
        handle.print('kept');
        return [failureOf(() => handle.close()), handle.opened, failureOf(() => handle.close())];
      },
    );
    assert.deepEqual([found, content], [['EIO', false, null], 'kept']);
  });

  it('makes a row of a descriptor that cannot be read, and goes on', () => {
    const [found] = withFaults(['fstat,statx:error=ESTALE'], ({ fdmode, audit, failureOf }) => {
      const { descriptors, findings } = audit.audit();
      const { fd, kind, mode, origin, error, path } = descriptors.at(-1);
      return [
        fd,
        kind,
        `${mode}`,
        origin,
        error.code,
        path.endsWith('/file'),
        findings.length,
        failureOf(() => fdmode.inspect(50)),
      ];
    });
    assert.deepEqual(found, [50, 'unknown', 'rdwr', 'inherited', 'ESTALE', true, 1, 'ESTALE']);
  });

  it("does the same for another process's", () => {
    // The scan names each descriptor by its bare number, which -P can match.
    const under = injecting(['newfstatat,statx,openat:error=EIO'], '50');
    const rows = inChild(
      ({ audit }) =>
        audit.audit({ pid: process.ppid }).descriptors.filter(({ fd }) => fd === 50 || fd === 51),
      { under, fds: ['50=open:create:a', '51=open:create:b'] },
    );
    assert.deepEqual(
      rows.map(({ kind, mode, error }) => [kind, mode?.access, error?.code]),
      [
        ['unknown', undefined, 'EIO'],
        ['file', 'rdonly', undefined],
      ],
    );
  });
});

describe('with no descriptor to spare', () => {
  async function auditWhenFull({ fs, fdmode, audit, handle, exhaust, failureOf }) {
    fs.writeFileSync('policy.json', '{ "allow": [3] }');
    const child = require('node:child_process').spawn('cat', {
      stdio: ['pipe', 'ignore', 'ignore', 3],
    });
    const release = exhaust();
    const { descriptors, findings } = audit.audit({ policy: 'policy.json' });
    const result = {
      count: descriptors.length,
      rules: findings.map(({ rule, fd }) => `${rule} ${fd}`),
      childs: audit.list({ pid: child.pid }).at(-1).socket.listening,
      errors: [
        () => fdmode.dup(0),
        fdmode.pipe,
        handle.Handle.pipe,
        () => handle.Handle.open('a', 'w'),
      ].map(failureOf),
      after: audit.list().length,
    };
    release();
    child.kill();
    return result;
  }

  for (const [name, under] of [
    ['', () => []],
    [', also on a kernel without close_range', () => injecting(['close_range:error=ENOSYS'])],
  ]) {
    it(`audits itself and another, and fails clearly to open more${name}`, function () {
      // Containers refuse the older call that stands in for it.
      if (
        name &&
        !can({
          under: ['perl', '-e', `exit !!syscall ${process.arch === 'x64' ? 272 : 97}, 0x400`],
        })
      )
        skipForLackOf(this, 'namespaces', 'unshare is refused here');
      assert.deepEqual(
        inChild(auditWhenFull, {
          under: under(),
          limit: 100,
          fds: ['3=tcp', '9=open:create+flock:lock'],
        }),
        {
          count: 100,
          rules: ['unexpected 9', 'near-limit null', 'inherited-lock 9'],
          childs: true,
          errors: ['EMFILE', 'EMFILE', 'EMFILE', 'EMFILE'],
          after: 100,
        },
      );
    });
  }
});

describe('with a huge descriptor limit', () => {
  it('makes no more calls than with a small one', () => {
    const calls = (limit) => {
      const log = scratchFile();
      inChild(({ audit }) => audit.audit().ok, {
        limit,
        under: ['strace', '-f', '-o', log, '--trace=fcntl,fstat,statx,poll,select,pselect6'],
      });
      return fs.readFileSync(log, 'utf8').match(/^\d+ +\w+\(/gm).length;
    };
    const highest = [2 ** 30, 2 ** 20, 2 ** 14, 2 ** 12].find((limit) => can({ limit }));
    assert.equal(calls(highest), calls(64));
  });
});
