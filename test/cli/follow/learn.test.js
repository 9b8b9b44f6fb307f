// --learn, and the entries that have from, to and max.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const Ajv = require('ajv');
const { audit, assertNoLeaks } = require('fdmode/audit');
const schema = require('fdmode/policy.schema.json');
const { everyKind } = require('../../support/every-kind');
const {
  directoryWith,
  follow,
  followIn,
  followLine,
  howsOf,
  needsPtrace,
  rulesOf,
} = require('../../support/follow');
const { scratchFile } = require('../../support/scratch');
const { cli } = require('../../support/spawn');

const HOOK = '#!/bin/sh\n/bin/true\n';
const perl = (code) => `#!/usr/bin/perl\nuse POSIX; $^F = 999; ${code}\n`;
const allowIn = (cwd) => JSON.parse(fs.readFileSync(`${cwd}/known.json`, 'utf8')).allow;

/** Learns from ./daemon, in a new directory. `gate` runs other code in its place. */
function learnFrom(daemon, { options = '', files } = {}) {
  const cwd = directoryWith({ secret: '', other: '', hook: HOOK, daemon, ...files });
  const learnt = followIn(cwd, `follow ${options} --learn known.json ./daemon`);
  const gate = (code = daemon, option = '--policy') => {
    fs.writeFileSync(`${cwd}/daemon`, code);
    return followIn(cwd, `follow ${options} ${option} known.json ./daemon`);
  };
  return { cwd, learnt, gate };
}

function assertPasses({ findings, exit }) {
  assert.deepEqual([findings, exit], [[], 0]);
}

describe('fdmode follow --learn', () => {
  before(needsPtrace);

  describe('of a file and a pipe', () => {
    const OLD = 'open A, "secret"; pipe R, W; close R;';
    const daemon = (before = '', after = '') => perl(`${before} ${OLD} ${after} system "./hook"`);
    let cwd, learnt, gate;
    beforeEach(() => ({ cwd, learnt, gate } = learnFrom(daemon())));

    it("writes each finding's entry, and passes", () => {
      const route = { from: 'daemon', to: 'hook' };
      const entries = [
        { ...route, kind: 'file', path: '**/secret', mode: 'rdonly', max: 1 },
        { ...route, kind: 'pipe', mode: 'wronly', max: 1 },
      ];
      const policy = JSON.parse(fs.readFileSync(`${cwd}/known.json`, 'utf8'));
      assert.deepEqual(policy, { version: 1, allow: entries });
      assert.deepEqual(
        [learnt.findings.map(({ entry }) => entry), learnt.ok, learnt.exit],
        [entries, true, 0],
      );
      assert.ok(new Ajv().validate(schema, policy));
    });

    it('then allows them at any number, and their later crossings', () => {
      const moved = gate(daemon('open X, "other"; fcntl X, F_SETFD, FD_CLOEXEC;'));
      assertPasses(moved);
      assert.deepEqual([howsOf(moved), moved.crossings.length], [['4 allowed', '6 allowed'], 4]);
    });

    it('holds in a copy of the project', () => {
      const files = { secret: '', hook: HOOK, daemon: daemon() };
      assertPasses(followLine(`follow --policy ${cwd}/known.json ./daemon`, files));
    });

    it('adds nothing the second time, and leaves the file alone', () => {
      const before = fs.statSync(`${cwd}/known.json`);
      assertPasses(gate(daemon(), '--learn'));
      const { ino, mtimeMs } = fs.statSync(`${cwd}/known.json`);
      assert.deepEqual([ino, mtimeMs], [before.ino, before.mtimeMs]);
    });

    it('blames a new file, and not the old leak whose number it took', () => {
      const { findings, exit } = gate(daemon('open B, "other";'));
      assert.deepEqual(
        [findings.map(({ descriptor }) => descriptor.path), exit],
        [[`${cwd}/other`], 1],
      );
    });

    it('fails one more like either, before it or after it', () => {
      for (const more of ['open B, "secret";', 'pipe R2, W2; close R2;']) {
        for (const code of [daemon(more), daemon('', more)]) {
          const { findings, exit } = gate(code);
          assert.deepEqual([findings.length, exit], [1, 1]);
          assert.match(findings[0].message, /allows only 1 like it, but \d and \d crossed/);
        }
      }
    });

    it('raises max when it learns that, and then fails a third', () => {
      const more = 'pipe R2, W2; close R2;';
      assert.equal(gate(daemon(more), '--learn').exit, 0);
      assert.deepEqual(
        allowIn(cwd).map(({ max }) => max),
        [1, 2],
      );
      assertPasses(gate(daemon(more)));
      assert.equal(gate(daemon(more, 'pipe R3, W3; close R3;')).exit, 1);
      assert.match(gate().findings[0].fix, /lower its max to 1$/);
    });

    it('fails the same leaks by another program, even by their receiver', () => {
      fs.writeFileSync(`${cwd}/hook`, perl(`${OLD} system "true"`));
      const { findings, exit } = gate();
      assert.deepEqual([findings.map(({ from }) => from.name), exit], [['hook', 'hook'], 1]);
    });

    it('fails them to another program', () => {
      assert.equal(gate(daemon('', 'system "true";')).exit, 1);
    });

    it('notes the entry of one that is mended, whatever the rules say', () => {
      const policy = { allow: allowIn(cwd), rules: { missing: 'error' } };
      fs.writeFileSync(`${cwd}/known.json`, JSON.stringify(policy));
      const mended = gate(daemon('', 'close W;'));
      assert.deepEqual([rulesOf(mended), mended.exit], [['missing null info'], 0]);
      assert.match(
        mended.findings[0].message,
        /"kind": "pipe", "mode": "wronly", "max": 1 \} matched nothing/,
      );
    });

    it('does not count an entry twice when --policy names the file too', () => {
      assertPasses(gate(daemon(), '--policy ./known.json --learn'));
      gate(daemon('open B, "secret";'), '--policy known.json --learn');
      assert.deepEqual(
        allowIn(cwd).map(({ max }) => max),
        [2, 1],
      );
    });
  });

  describe('gives a policy that lasts, with and without --strict, for', () => {
    const QUIET = '</dev/null >/dev/null 2>&1';
    const daemons = {
      'names that are made up': `#!/bin/bash
        mkdir run.$$; exec 5>run.$$/log.$$ 6>$(mktemp -d -p /dev/shm)/a 7<>$(mktemp -p /dev/shm); ./hook
        rm -r $(dirname $(readlink /proc/$$/fd/6)) $(readlink /proc/$$/fd/7)`,
      'a script with a pid in its name': '#!/bin/sh\ncp hook job.$$; exec 7<secret; ./job.$$; :',
      'its own directory, and its files in /proc':
        '#!/bin/sh\nexec 7<. 8</proc/$$/status; ./hook; :',
      'ports that the kernel chose': perl(`use IO::Socket;
        $l = IO::Socket::INET->new(Listen => 1, LocalAddr => "127.0.0.1");
        $c = IO::Socket::INET->new("127.0.0.1:" . $l->sockport); $a = $l->accept; system "./hook"`),
      'a receiver that moves it to another number':
        '#!/bin/sh\nexec 7<secret; sh -c "exec 8<&7 7<&-; ./hook; :"; :',
      'a receiver that hands it on': `#!/bin/sh\nexec 7<secret; bash -c './hook 8<&7 7<&-; :'; :`,
      'a receiver with an alike leak of its own': perl(
        'pipe R, W; system "perl", "-e", q($^F = 99; pipe R, W; system "./hook")',
      ),
      'one that is handed beside an alike leak': `#!/bin/bash\nexec 8<secret; ./hook 7<secret; :`,
      'patterns that overlap': '#!/bin/sh\nexec 7>log 8>log1 9>log.a1b2c3d4; ./hook; :',
      'a file that is renamed': '#!/bin/sh\nexec 7>new; ./hook; mv new old; ./hook; :',
      'a lock that is left behind': `#!/bin/sh\nexec 9>lock.$$; flock 9; setsid -f linger ${QUIET}`,
      'descriptors that pile up': '#!/bin/bash\nexec {log}>>log; [ "$1" = xxxx ] || exec $0 x$1',
    };
    for (const [title, daemon] of Object.entries(daemons)) {
      it(title, () => {
        for (const options of ['', '--strict']) {
          const { learnt, gate } = learnFrom(daemon, { options });
          assert.deepEqual([learnt.findings[0].severity, learnt.exit], ['error', 0]);
          assertPasses(gate());
        }
      });
    }

    it('every kind of descriptor', () => {
      const file = scratchFile();
      const { findings } = follow(['--strict', '--learn', file, 'true'], everyKind(40));
      assert.doesNotMatch(JSON.stringify(findings.map(({ entry }) => entry)), /"fd"|\d{4}/);
      assertPasses(follow(['--strict', '--policy', file, 'true'], everyKind(47)));
    });

    it('a copy of stdout, whatever that leads to', () => {
      const { cwd } = learnFrom('#!/bin/sh\nexec 3>&1; ./hook; :', { options: '--strict' });
      for (const stdout of ['>/dev/null', '>out', '| cat'])
        assertPasses(followIn(cwd, `follow --strict --policy known.json ./daemon ${stdout}`));
      fs.writeFileSync(`${cwd}/daemon`, '#!/bin/sh\nexec 3>other; ./hook; :');
      assert.equal(followIn(cwd, 'follow --policy known.json ./daemon').exit, 1);
    });
  });

  it('allows a hang only in the daemon that had it, and from the script that started that', () => {
    const script = (name) => `#!/bin/sh\nexec 3>&1 >/dev/null 2>&1; ./hook; ./${name} &`;
    const linger = fs.readFileSync(`${__dirname}/../../support/linger`, 'utf8');
    const { cwd, gate } = learnFrom(script('old'), { files: { old: linger, new: linger } });
    assert.deepEqual(allowIn(cwd), [{ from: 'daemon', to: 'old', path: '/dev/std*', max: 1 }]);
    assert.deepEqual([gate().exit, gate(script('new')).exit], [0, 1]);
  });

  it('learns no note, and excuses nothing that it cannot learn', () => {
    const line = `follow --learn known.json --expect hook sh -c 'exec 3>&1; /bin/true; :'`;
    const report = followLine(line);
    assert.deepEqual(
      [rulesOf(report), report.exit, allowIn(report.cwd)],
      [['missing null error', 'leaked-across-exec 3 info'], 1, []],
    );
  });

  describe('keeps what a person wrote, in', () => {
    const written = `// Zoë's\r\n{ "rules": { "jobserver": "off" }, /* why */ "allow": [\r\n 9, // é\r\n { "max" /**/ : 1, "path": "**/secret", "mode": { "rdonly": true }, "kind": "file", "to": "true", "from": "sh" }, ] }`;
    const expected = written
      .replace(': 1,', ': 2,')
      .replace(
        '[',
        '[\r\n    { "from": "sh", "to": "true", "kind": "pipe", "mode": "rdonly", "max": 1 },',
      );
    const encodings = {
      'UTF-8': (text) => Buffer.from(text),
      'UTF-8 with a BOM': (text) => Buffer.from(`\ufeff${text}`),
      'Latin-1': (text) => Buffer.from(text, 'latin1'),
      'UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
      'UTF-16BE with no BOM': (text) => Buffer.from(text, 'utf16le').swap16(),
    };
    for (const [name, encode] of Object.entries(encodings)) {
      it(name, () => {
        const cwd = directoryWith({ secret: '' });
        fs.writeFileSync(`${cwd}/real.json`, encode(written), { mode: 0o640 });
        fs.symlinkSync('real.json', `${cwd}/known.json`);
        const reader = fs.openSync(`${cwd}/real.json`);
        const code = 'exec 5<secret 6<secret; echo | { exec 7<&0 0</dev/null; /bin/true; }';
        followIn(cwd, `follow --strict --learn known.json sh -c '${code}'`);
        assert.deepEqual(fs.readFileSync(`${cwd}/real.json`), encode(expected));
        assert.equal(fs.statSync(`${cwd}/real.json`).mode & 0o777, 0o640);
        // It was replaced, and not written in place.
        assert.deepEqual(fs.readFileSync(reader), encode(written));
        fs.closeSync(reader);
      });
    }

    it('a file that is edited during the run', () => {
      const edit = `echo '{ "allow": [9] }' >known.json`;
      const { cwd } = followLine(`: >known.json; follow --learn known.json ./daemon`, {
        daemon: `#!/bin/sh\n${edit}; exec 7<secret; /bin/true; :`,
      });
      assert.deepEqual(
        allowIn(cwd).map((entry) => entry.path ?? entry),
        ['**/secret', 9],
      );
    });
  });

  it('still gives the report if the save fails, and then does not pass', () => {
    const cwd = directoryWith({ daemon: '#!/bin/sh\nexec 7<.; rmdir kept; :' });
    fs.mkdirSync(`${cwd}/kept`);
    const { status, stderr } = cli(['follow', '--learn', 'kept/known.json', './daemon'], { cwd });
    assert.equal(status, 125);
    assert.match(stderr, /1 error, 0 warnings, 0 notes\.\nfdmode: ENOENT/);
  });

  it('names a caller whose title is no file name by its executable', () => {
    const line = 'fdmode follow --json --output report --learn known.json true 7<secret';
    const { cwd } = followLine(`perl -e '$0 = "npm exec a/b"; system "exec ${line}"'`);
    assert.equal(allowIn(cwd)[0].from, 'perl');
  });

  it('refuses a file that it could not save, before the command starts', () => {
    const cwd = directoryWith({ broken: '{ "alow": [] }' });
    for (const [file, cause] of [
      ['broken', /unknown key 'alow'/],
      ['absent/known.json', /ENOENT/],
      ['.', /not a regular file/],
      ['/dev/null', /not a regular file/],
      ['', /empty value/],
    ]) {
      const { status, stderr } = cli(['follow', '--learn', file, 'touch', 'ran'], { cwd });
      assert.deepEqual([status, fs.readdirSync(cwd)], [125, ['broken']]);
      assert.match(stderr, cause);
    }
  });
});

describe('an entry with from or to', () => {
  before(needsPtrace);

  const exitWith = (...allow) =>
    followLine('follow --policy policy ./daemon', {
      daemon: '#!/bin/sh\nexec 7<secret 8<other; ./hook; :',
      other: '',
      hook: HOOK,
      policy: JSON.stringify({ allow }),
    }).exit;

  it('goes by the first crossing, and takes *', () => {
    const kind = 'file';
    assert.deepEqual(
      [{ from: 'dae*' }, { to: 'hook' }, { from: 'hook' }, { to: 'true' }, { to: '*', max: 1 }].map(
        (keys) => exitWith({ kind, ...keys }),
      ),
      [0, 0, 1, 1, 1],
    );
  });

  it('leaves a wide entry to the descriptor that has no other', () => {
    const [wide, narrow] = [{ kind: 'file' }, { fd: 7 }].map((keys) => ({
      to: 'hook',
      max: 1,
      ...keys,
    }));
    assert.deepEqual([exitWith(wide, narrow), exitWith(narrow, wide)], [0, 0]);
  });

  it('matches nothing outside follow', () => {
    const entry = { from: '*', kind: 'file' };
    const policy = scratchFile(JSON.stringify({ allow: [entry] }));
    const fds = ['7=open:create:key'];
    assert.equal(cli(['audit', '--policy', policy], { fds }).status, 1);
    assert.match(cli(['run', '--policy', policy, 'true'], { fds }).stderr, /closed descriptor 7/);
    let fd;
    const leak = () => (fd = fs.openSync(policy));
    assert.throws(() => assertNoLeaks(leak, { ignore: entry }), { code: 'ERR_FDMODE_LEAK' });
    assert.ok(audit({ policy, strict: true }).findings.some((finding) => finding.fd === fd));
    fs.closeSync(fd);
  });
});

describe('a path in a policy that is not whole', () => {
  before(needsPtrace);

  it('gives a warning from follow, unless it matched or is for a socket', () => {
    const rulesWith = (entry, fds = []) =>
      rulesOf(
        follow(['--policy', scratchFile(JSON.stringify({ allow: [entry] })), 'true'], { fds }),
      );
    for (const entry of [{ path: 'd.log' }, { path: '*.log' }, { path: './a', to: 'true' }])
      assert.deepEqual(rulesWith(entry), ['mismatch null warning']);
    for (const entry of [{ path: '/d.log' }, { path: '**/a' }, { path: 's', protocol: 'unix' }])
      assert.deepEqual(rulesWith(entry), []);
    assert.deepEqual(rulesWith({ path: 's' }, ['7=unix:s']), []);
  });
});
