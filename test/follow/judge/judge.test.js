// Judging is a pure function of events. scripts/record-follow.js made those in recordings/.
const assert = require('node:assert/strict');
const { loadInternal } = require('../../../scripts/compile-options');
const { routesOf, severitiesOf } = require('../../support/follow');
const { judge, recording } = require('../../support/recordings');

const { isSameProgram, nameOf, possibleScripts } = loadInternal('process/program/identity');

describe('the judge of followed events', () => {
  const EXPECTED = {
    'start-script': {
      routes: [
        ...['3 leaked dash>flock', '7 leaked dash>flock', '9 announced dash>flock'],
        ...['3 leaked dash>setsid', '7 leaked dash>setsid', '9 leaked dash>setsid'],
        ...['3 leaked setsid>sleep', '7 leaked setsid>sleep', '9 leaked setsid>sleep'],
      ],
      findings: ['3 error', '7 error', '9 error'],
    },
    zgrep: { routes: ['3 leaked dash>grep'], findings: ['3 info'] },
    'process-substitution': {
      routes: ['62 announced bash>diff', '63 announced bash>diff', '63 leaked bash>ls'],
      findings: ['63 info'],
    },
    make: { routes: ['3 announced make>make', '4 announced make>make'], findings: [] },
    python: { routes: ['3 handed python3.11>true'], findings: [] },
    'hung-make': {
      routes: ['make>dash', 'dash>setsid', 'setsid>sleep'].flatMap((route) =>
        [3, 4].map((fd) => `${fd} announced ${route}`),
      ),
      findings: ['4 error'],
    },
    'run-script': {
      routes: ['3 handed bash>dash', '3 leaked dash>mkdir', '3 handed dash>perl'],
      findings: ['3 info'],
    },
    jvm: {
      routes: Array.from({ length: 12 }, (_, at) => `${at + 3} leaked java>jspawnhelper`),
      findings: ['3 info'],
    },
  };
  for (const [name, { routes, findings }] of Object.entries(EXPECTED)) {
    it(`gives the recording of ${name} its crossings and findings`, () => {
      const verdict = judge(recording(name));
      assert.deepEqual(
        [routesOf(verdict).sort(), severitiesOf(verdict)],
        [routes.toSorted(), findings],
      );
    });
  }

  it('words each harm as the rules do, and names the receiver that stays first', () => {
    const [stdio, secret, lock] = judge(recording('start-script')).findings.map(
      ({ message }) => message,
    );
    assert.match(stdio, /copy of stdio, which sleep kept after the command ended/);
    assert.match(
      secret,
      /^start\.sh leaked descriptor 7 \(\/srv\/secret\.key\) to sleep, flock and setsid\./,
    );
    assert.match(lock, /carries an inherited lock, which the receiver keeps alive/);
  });

  it('lets no policy fail a launcher that closed what it was left', () => {
    const under = (severity, name) => {
      const policy = { allow: [], require: [], rules: { 'leaked-across-exec': severity } };
      return severitiesOf(judge(recording(name), policy));
    };
    assert.deepEqual(
      [under('error', 'jvm'), under('off', 'jvm'), under('error', 'zgrep')],
      [['3 info'], [], ['3 error']],
    );
  });

  it('calls no entry needless if a table could not be read', () => {
    const policy = { allow: [{ from: 'a', kind: 'pipe' }], require: [], rules: {} };
    const unreadable = recording('make').map((event) => ({ ...event, survivors: null }));
    const isNoted = (events) =>
      judge(events, policy).findings.some(({ rule }) => rule === 'missing');
    assert.deepEqual([isNoted(recording('make')), isNoted(unreadable)], [true, false]);
  });

  it('does not count a moment as outliving the command', () => {
    const quick = recording('start-script').map((event) => ({ ...event, time: event.time / 100 }));
    assert.deepEqual(severitiesOf(judge(quick)), ['7 error', '9 error', '3 info']);
  });

  it('lets a daemon take up to a second to close what it was left', () => {
    const events = recording('slow-to-close');
    const slower = events.map((event) => ({ ...event, time: event.time * 4 }));
    assert.deepEqual([severitiesOf(judge(events)), severitiesOf(judge(slower))], [[], ['9 error']]);
  });

  it('fits no row that needs calls where they were not seen', () => {
    const blind = (name) =>
      recording(name)
        .filter(({ type }) => type !== 'call')
        .map((event) => ({ ...event, reportsCalls: undefined }));
    assert.deepEqual(severitiesOf(judge(blind('hung-make'))), ['4 warning']);
    const { findings, crossings, complete } = judge(blind('run-script'));
    assert.deepEqual([severitiesOf({ findings }), complete], [['3 error'], true]);
    assert.deepEqual(new Set(crossings.map(({ used }) => used)), new Set([null]));
  });

  it('follows a descriptor through fifty thousand execs of one process', () => {
    const [start, first, ...rest] = recording('run-script');
    const execs = rest.filter(({ type }) => type === 'exec');
    const chain = Array.from({ length: 50_000 }, (_, at) => ({ ...execs[at % 2], pid: first.pid }));
    const { crossings, findings } = judge([start, first, ...chain, { type: 'end', time: 0 }]);
    assert.deepEqual(
      [crossings.map(({ count }) => count), findings.length],
      [[1, 25_000, 24_999], 1],
    );
  });

  it('keeps one crossing and one finding for ten thousand execs with files of their own', () => {
    const events = recording('python');
    const fork = events.find(({ type }) => type === 'fork');
    const exec = events.findLast(({ type }) => type === 'exec');
    function* many() {
      yield* events.slice(0, events.indexOf(fork));
      for (let pid = 1e6; pid < 1e6 + 10_000; pid++) {
        const [survivor] = exec.survivors;
        const path = `/srv/upload-${pid}`;
        const descriptor = { ...survivor.descriptor, ino: `${pid}`, path, target: path };
        const inheritable = { 3: `${descriptor.dev}:${pid}:rdonly` };
        yield { ...fork, pid, inheritable };
        yield { ...exec, pid, survivors: [{ ...survivor, descriptor }] };
        yield { type: 'exit', time: 0, pid };
      }
      yield { type: 'end', time: 0 };
    }
    const { crossings, findings } = judge(many());
    assert.deepEqual(
      [crossings.map(({ how, count }) => [how, count]), findings.length],
      [[['leaked', 10_000]], 1],
    );
  });
});

describe('a program', () => {
  /** From `EXECUTABLE COMM ARGUMENT...`. */
  function program(line) {
    const [executable, name, ...words] = line.split(' ');
    return { executable, name, arguments: words };
  }
  const same = (a, b) => isSameProgram(program(a), program(b));

  it('is itself again with other options, after an upgrade, or by another path', () => {
    for (const pair of [
      ['/sbin/sshd sshd sshd -E log', '/sbin/sshd sshd /sbin/sshd -E log -R'],
      ['/opt/1/app app app', '/opt/2/app app app'],
      ['/bin/runc runc runc run', '/bin/runc exe /proc/self/exe init'],
      ['/bin/node node node a.js', '/bin/node node /bin/node --require b.js /srv/a.js'],
      ['/bin/python3.11 python3 python3 -m app', '/bin/python3.11 python3 python3 -W error -m app'],
      ['/bin/unheard-of a.x unheard-of ./a.x', '/bin/unheard-of a.x unheard-of /srv/a.x 2'],
    ]) {
      assert.equal(same(...pair), true, pair.join(' | '));
    }
  });

  it('is another with another script, or as another command of one executable', () => {
    for (const pair of [
      ['/bin/node node node -r b.js a.js', '/bin/node node node -r b.js c.js'],
      ['/bin/bash bash bash a.sh', '/bin/bash bash bash data.sh'],
      ['/bin/bash bash bash', '/bin/bash bash bash'],
      ['/bin/busybox sh sh a.sh', '/bin/busybox sleep sleep 1'],
      ['/bin/toybox timeout timeout 1 sleep', '/bin/toybox sleep sleep'],
      ['/bin/unheard-of a.x unheard-of a.x', '/bin/unheard-of b.x unheard-of b.x'],
    ]) {
      assert.equal(same(...pair), false, pair.join(' | '));
    }
  });

  it('has the script that is a file, or else is itself only with the same arguments', () => {
    const withFiles = (line) => {
      const one = program(line);
      return { ...one, files: possibleScripts(one).filter((word) => word.includes('.')) };
    };
    const names = {
      '/bin/deno deno deno run --allow-read a.ts': 'a.ts',
      '/bin/php php php -d x -c php.ini a.php': 'a.php',
      '/bin/node node node --env-file .env a.js b.js': 'a.js',
      '/bin/node node node --inspect a.js config.json': 'a.js',
      '/bin/bash bash bash -O extglob -c true': 'bash',
    };
    assert.deepEqual(Object.keys(names).map(withFiles).map(nameOf), Object.values(names));
    const [a, b] = ['a', 'b'].map((task) => withFiles(`/bin/deno deno deno task ${task}`));
    assert.deepEqual([isSameProgram(a, a), isSameProgram(a, b)], [true, false]);
  });

  it('is named by its script, or else by the name that started it', () => {
    const names = {
      '/bin/dash sh sh -e start.sh': 'start.sh',
      '/bin/dash sh sh -ec true': 'sh',
      '/bin/busybox sleep sleep 1': 'sleep',
      '/bin/mawk awk awk {system("true")} data': 'awk',
      '/bin/mawk awk awk -v a=1 -f sum.awk data': 'sum.awk',
      '/bin/env env env nginx': 'env',
      '/bin/redis-check-rdb redis-server redis-server redis.conf': 'redis-server',
      '/bin/systemd-socket-activate systemd-socket- systemd-socket-activate':
        'systemd-socket-activate',
    };
    assert.deepEqual(Object.keys(names).map(program).map(nameOf), Object.values(names));
  });
});
