// Real programs pass descriptors in each of the five ways.
const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const {
  directoryWith,
  follow,
  howsOf,
  needsPtrace,
  routesOf,
  severitiesOf,
} = require('../../support/follow');
const { scratchFile } = require('../../support/scratch');
const { CLI, NODE, cli, root, run } = require('../../support/spawn');

const bash = (code, options) => follow(['bash', '--norc', '-c', code], options);
// Debian's own, which is no wrapper script.
const PYTHON = '/usr/bin/python3';

describe('fdmode follow', () => {
  before(needsPtrace);

  describe('calls a descriptor announced', () => {
    const cases = {
      'by a path in an argument': ['cat <(true)', '63 announced'],
      'by the operand of flock': ['exec 9>lock; flock 9; true', '9 announced'],
      'by an option': ['exec 7<&0; /bin/true --status-fd 7; /bin/true --fd=7', '7 announced'],
      "by a shell's code": ['exec 7>out; sh -c "echo >&7"; true', '7 announced'],
      'by a variable': ['exec 7>out; READY_FD=7 /bin/true; true', '7 announced'],
      'by socket activation': [
        'exec 3>out; LISTEN_PID=$$ LISTEN_FDS=1 exec /bin/true',
        '3 announced',
      ],
    };
    for (const [title, [code, how]] of Object.entries(cases)) {
      it(title, () => {
        const report = bash(code);
        assert.deepEqual([howsOf(report), report.findings, report.exit], [[how], [], 0]);
      });
    }

    it('but not by a number that means something else, or a variable for another', () => {
      for (const code of [
        'exec 3>out; /bin/true 3',
        'exec 3>out; /bin/true /dev/fd/33 fd=3x',
        'exec 3>out; LISTEN_PID=$$ LISTEN_FDS=1 /bin/true; true',
        'exec 3>out; LISTEN_FDS=3 NODE_CHANNEL_FD=3 MAKEFLAGS=--jobserver-auth=3,4 /bin/true',
      ]) {
        assert.deepEqual(howsOf(bash(code)), ['3 leaked'], code);
      }
    });

    it("by make's jobserver", () => {
      const cwd = directoryWith({
        Makefile: 'all: a b\na b:\n\t+@$(MAKE) -s leaf\nleaf:\n\t@true\n',
      });
      const { crossings, findings, exit } = follow(['make', '-j2'], { cwd });
      assert.deepEqual(
        [crossings.filter(({ how }) => how === 'leaked'), findings, exit],
        [[], [], 0],
      );
    });

    it('when socket activation was addressed to fdmode, which readdresses it', () => {
      const under = ['sh', '-c', 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@"', 'sh'];
      const report = follow(['sh', '-c', 'echo $(($$ - LISTEN_PID))'], { under, fds: ['3=tcp'] });
      assert.deepEqual([report.stdout, howsOf(report)], ['0\n', ['3 announced']]);
    });

    it("when it is Node's channel, whose messages all reach the command", async () => {
      const output = scratchFile();
      const echo = 'process.once("message", (m) => process.send(m, () => process.disconnect()))';
      const args = ['follow', '--json', '--output', output, '--', NODE, '-e', echo];
      const child = fork(CLI, args, { execPath: NODE, execArgv: [] });
      child.send('hello');
      const [[message]] = await Promise.all([once(child, 'message'), once(child, 'exit')]);
      const { crossings } = JSON.parse(fs.readFileSync(output, 'utf8'));
      assert.deepEqual([message, crossings.find(({ fd }) => fd === 3).how], ['hello', 'announced']);
    });
  });

  describe('calls a descriptor allowed', () => {
    const fds = ['7=open:create:secret', '8=tcp', '5,6=pipe'];
    const withPolicy = (policy) =>
      follow(['--policy', scratchFile(JSON.stringify(policy)), 'true'], { fds });

    it('by number, or by a pattern', () => {
      assert.deepEqual(severitiesOf(follow(['--allow', '5,6,7', 'true'], { fds })), ['8 error']);
      const report = withPolicy({ allow: [{ listening: true }, { kind: 'pipe', paired: true }] });
      assert.deepEqual(howsOf(report), ['5 allowed', '6 allowed', '7 leaked', '8 allowed']);
    });

    it('but not a connection that waits for a named listener, as one to no name', () => {
      const policy = scratchFile('{ "allow": [{ "listening": true }, { "peerPath": null }] }');
      const fds = ['3=unix:admin.sock', '4=connect:admin.sock', '5,6=socketpair'];
      assert.deepEqual(severitiesOf(follow(['--policy', policy, 'true'], { fds })), ['4 error']);
    });

    it("and takes the rule's severity from the policy, for --fail-on to weigh", () => {
      const policy = (severity) => ({
        allow: [5, 6, 8],
        rules: { 'leaked-across-exec': severity },
      });
      assert.deepEqual(withPolicy(policy('off')).findings, []);
      const warned = withPolicy(policy('warning'));
      assert.deepEqual([severitiesOf(warned), warned.ok, warned.exit], [['7 warning'], true, 0]);
      const file = scratchFile(JSON.stringify(policy('warning')));
      const failed = follow(['--fail-on', 'warning', '--policy', file, 'true'], { fds });
      assert.deepEqual([failed.ok, failed.exit], [false, 1]);
    });
  });

  describe('calls it a re-exec', () => {
    for (const line of ['#!/bin/sh', '#!/usr/bin/env bash']) {
      it(`when a script that starts with ${line} starts itself, but not when it starts another`, () => {
        const script = `${line}\n[ -n "$1" ] || { exec 7<other; exec "$NEXT" again; }\n`;
        const cwd = directoryWith({ reloader: script, other: script });
        const hows = (NEXT) => howsOf(follow(['./reloader'], { cwd, env: { NEXT } }));
        assert.deepEqual(hows(`${cwd}/reloader`), ['7 re-exec']);
        assert.equal(hows('./other')[0], '7 leaked');
      });
    }

    it('but not when an interpreter starts itself with other code', () => {
      assert.deepEqual(howsOf(bash('exec 7>out; bash -c :; true')), ['7 leaked']);
    });

    it('and still blames the program for what it then lets through', () => {
      const script = '#!/bin/sh\n[ -n "$1" ] || { exec 7>out; exec "$0" again; }\nexec /bin/true\n';
      const report = follow(['./reloader'], { cwd: directoryWith({ reloader: script }) });
      assert.deepEqual(howsOf(report), ['7 re-exec', '7 leaked']);
    });
  });

  describe('calls a descriptor handed', () => {
    const inPython = (code) => follow([PYTHON, '-I', '-c', `import os, subprocess\n${code}`]);
    const spawning =
      'child_process.spawnSync("true", { stdio: [0, 1, 2, fs.openSync("out", "w")] })';
    const cases = {
      "by bash's redirection": () => bash('/bin/true 3>out; true'),
      'by pass_fds': () => inPython('subprocess.run("true", pass_fds=[os.open("/", 0)])'),
      "by Node's stdio option": () => follow([NODE, '-e', spawning]),
      'through launchers that only exec': () => bash('env nice true 3>out; true'),
    };
    for (const [title, action] of Object.entries(cases)) {
      it(title, () => {
        const report = action();
        assert.deepEqual([howsOf(report), report.findings], [['3 handed'], []]);
      });
    }

    it('and blames the receiver that lets it through to its own children', () => {
      const report = bash('perl -e "system q(true)" 3>out; true');
      assert.deepEqual(routesOf(report), ['3 handed bash>perl', '3 leaked perl>true']);
      assert.match(report.findings[0].message, /^perl leaked descriptor 3 /);
    });
  });

  describe('calls a descriptor leaked', () => {
    it('when the caller passed it', () => {
      const { findings, crossings, exit, status } = follow(['true'], {
        fds: ['7=open:create:key'],
      });
      assert.deepEqual([exit, status, crossings[0].from.pid], [1, 0, process.pid]);
      assert.match(
        findings[0].message,
        /^The caller of fdmode .* descriptor 7 \(.*\/key\) to true\./,
      );
    });

    it('once, however many execs it crosses, and names the program that began it', () => {
      const cwd = directoryWith({
        'start.sh': '#!/bin/sh\nexec 7>key\nfor i in 1 2 3; do ./step.sh; done\n',
        'step.sh': '#!/bin/sh\n/bin/true; env sleep 0\n',
      });
      const { findings, crossings, execs } = follow(['./start.sh'], { cwd });
      assert.deepEqual([execs, crossings.map(({ count }) => count)], [13, [3, 3, 3, 3]]);
      assert.equal(findings.length, 1);
      assert.match(
        findings[0].message,
        /^start\.sh leaked descriptor 7 .* to step\.sh, true, env and sleep\./,
      );
    });

    it('once for each file, though their names are alike', () => {
      assert.deepEqual(severitiesOf(bash('exec 7>key1 8>key2; /bin/true')), ['7 error', '8 error']);
    });

    it('once for a new file or connection at each exec', () => {
      const code = `$^F = 99; $server = IO::Socket::INET->new(Listen => 9, LocalAddr => "127.0.0.1");
        fcntl $server, F_SETFD, FD_CLOEXEC;
        for (1..30) { open my $file, ">", "upload-$_.tmp"; system "true" }
        for (1..8) { push @held, IO::Socket::INET->new("127.0.0.1:" . $server->sockport); system "true" }`;
      const { findings } = follow(['perl', '-MIO::Socket', '-MFcntl', '-e', code]);
      assert.deepEqual(
        findings.map(({ message }) => /upload|tcp/.exec(message)[0]),
        ['upload', 'tcp'],
      );
    });

    const cures = {
      'a shell': [
        (cure) => ['bash', '-c', `exec 7>key; /bin/true ${cure}; true`],
        /In bash, add (7>&-) to the command that starts true/,
      ],
      Python: [
        (cure) => [PYTHON, '-c', `import os\nos.dup2(os.open("/", 0), 7)\n${cure}\nos.system(":")`],
        /call (os\.set_inheritable\(7, False\))/,
      ],
      Perl: [
        (cure) => ['perl', '-MFcntl', '-e', `$^F = 9; open HANDLE, ">key"; ${cure}; system "true"`],
        /call (fcntl\(.*?\))/,
      ],
      flock: [(cure) => ['flock', ...(cure ? [cure] : []), 'lock', 'true'], /the option (-o)/],
      'the policy': [
        (cure) => [...cure.split(' ').filter(Boolean), 'flock', 'lock', 'true'],
        /give (--allow 3)/,
      ],
    };
    for (const [whose, [command, pattern]] of Object.entries(cures)) {
      it(`with a cure for ${whose} that works as typed`, () => {
        const [, cure] = pattern.exec(follow(command('')).findings[0].fix);
        const { findings, exit } = follow(command(cure));
        assert.deepEqual([findings, exit], [[], 0]);
      });
    }

    it('with the cure of fdmode run, which leaves only a note', () => {
      const code = '$^F = 9; open HANDLE, ">key"; system @ARGV';
      assert.match(follow(['perl', '-e', code, 'true']).findings[0].fix, /"fdmode run -- COMMAND"/);
      const cured = follow(['perl', '-e', code, 'env', NODE, CLI, 'run', '--', 'true']);
      assert.deepEqual([severitiesOf(cured), cured.exit], [['3 info'], 0]);
    });
  });

  describe('only notes', () => {
    const DETACHED = `setsid sleep 3 </dev/null >/dev/null 2>&1 &
      until read name </proc/$!/comm; [ $name = sleep ]; do :; done`;

    for (const stdout of ['1=open:wronly:/dev/null', '1=open:wronly+create:out', undefined]) {
      it(`a copy of stdout (${stdout ?? 'a socket'}), unless its receiver outlives the command`, () => {
        const options = { fds: stdout ? [stdout] : [], stdio: ['ignore', 'pipe', 'ignore'] };
        const code = 'exec 3>&1 >log; /bin/true';
        assert.deepEqual(severitiesOf(bash(code, options)), ['3 info']);
        const { findings, exit } = bash(`${code}; ${DETACHED}`, options);
        assert.deepEqual([findings.length, exit], [1, 1]);
        assert.match(findings[0].message, /which sleep kept after the command ended/);
        assert.equal(findings[0].message.includes('whoever reads'), stdout === undefined);
      });
    }

    it('a copy of stdout that a daemon closes', () => {
      // It lives until fdmode has let it go.
      const daemon = `perl -MPOSIX -e 'POSIX::close(3); open F, ">closed";
        sleep 1 while open S, "/proc/self/status" and grep /^TracerPid:\\t[1-9]/, <S>' &`;
      const code = `exec 3>&1 >/dev/null 2>&1; ${daemon} until [ -e closed ]; do :; done`;
      assert.deepEqual(severitiesOf(bash(code, { stdio: ['ignore', 'pipe', 'ignore'] })), [
        '3 info',
      ]);
    });

    it('no file that was merely opened again', () => {
      const report = bash('exec 7</dev/null; /bin/true', { fds: ['0=open::/dev/null'] });
      assert.deepEqual(severitiesOf(report), ['7 error']);
    });
  });

  describe('finds no error in ordinary work:', () => {
    const cwd = directoryWith({
      'a.c': 'int main(void) { return 0; }\n',
      'b.c': 'int other;\n',
      Makefile: 'program: a.o b.o\n\t$(CC) -o $@ $^\n',
      Recursive: 'all: a b\na b:\n\t+$(MAKE) -f Recursive 1 2\n1 2:\n\t+$(CC) -E b.c | wc -l\n',
      'forks.js': `const depth = Number(process.argv[2] ?? 0);
        if (depth < 4) require('node:child_process').fork(__filename, [depth + 1]);
        require('node:child_process').execSync('true');`,
      'package.json': '{ "scripts": { "test": "node -e 0 && echo passed | cat" } }',
    });
    const git = 'git -c user.name=a -c user.email=a@example.invalid';
    const work = {
      'make -j and a compile': 'make -j2 && ./program && cc -pipe -c a.c',
      git: `git init -q r && cd r && echo a >a && git add a && ${git} commit -qm a && git gc -q &&
        git clone -q --no-local . ../copy && git log -p | wc -l && git submodule status`,
      'npm test': 'npm test --no-update-notifier',
      pipelines: 'ls | sort | xargs -n1 -P2 echo | while read a; do expr "$(echo $a)" : .; done',
      'process substitution': `diff <(ls) <(ls) && tee >(wc) >(cksum) <a.c &&
        while read a; do /bin/true; done < <(ls)`,
      'recursive make -j': 'make -j2 -f Recursive',
      coprocesses: 'coproc cat; echo a >&${COPROC[1]}; read -u ${COPROC[0]}; /bin/true',
      "Node's fork": `${NODE} forks.js`,
      zgrep:
        'gzip -kf a.c && zgrep main a.c.gz && zgrep -l main a.c.gz | cat && zgrep -q main <(cat a.c.gz)',
      'here-documents and find':
        'cat <<<a && find . -name "*.c" -exec wc {} + && tar czf t.tgz a.c',
      'a Go program': `${root}/node_modules/.bin/esbuild --minify <<<"let a = 1 + 2"`,
    };
    for (const [title, code] of Object.entries(work)) {
      it(title, () => {
        const { findings, exit, complete, stderr } = bash(code, { cwd, env: { HOME: cwd } });
        const serious = findings.filter(({ severity }) => severity !== 'info');
        assert.deepEqual([serious, exit, complete], [[], 0, true], stderr);
      });
    }
  });

  describe('reports', () => {
    it('to stderr, as plain text with escaped names, and keeps out of stdout', () => {
      const code = `exec 7>$'a\\e[31m\\nb'; cp /bin/echo $'e\\e[0m'; ./e* out`;
      const { stdout, stderr, status } = cli(['follow', 'bash', '--norc', '-c', code]);
      assert.deepEqual([stdout, status, stderr.includes('\x1b')], ['out\n', 1, false]);
      assert.match(
        stderr,
        /^FD +HOW +COUNT +FROM +TO +TARGET\n 7 +leaked +1 +bash +cp +\/.*\/a\\x1b\[31m\\nb\n/,
      );
      assert.match(stderr, /\nFollowed 3 execs\. 1 error, 0 warnings, 0 notes\.\n$/);
    });

    it('after what the command wrote, when --output is its stdout', () => {
      const out = scratchFile();
      run([NODE, CLI, 'follow', '--output', '/dev/stdout', 'echo', 'first'], {
        fds: [`1=open:wronly+create:${out}`],
      });
      assert.match(
        fs.readFileSync(out, 'utf8'),
        /^first\nFollowed 1 exec, and only stdio crossed\. No findings\.\n$/,
      );
    });

    it('within a screen, however much crosses', () => {
      const fds = Array.from({ length: 40 }, (_, at) => `${at + 3}=dup:2`);
      const { stderr } = cli(['follow', 'true'], { fds });
      assert.match(stderr, /\nand 28 more, which --json lists\n/);
    });
  });
});
