// `fdmode follow` as a gate in CI, on Debian's programs: learnt once, and then left unedited.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { directoryWith } = require('../support/follow');
const { skip } = require('../support/skip');
const { compile } = require('../support/spawn');
const { AS_POSTGRES, postgresProgram, psql } = require('./support/catalogue');
const { PORT } = require('./support/clients');
const { Sandbox, needsSandbox } = require('./support/sandbox');

const FURTHER_RUNS = 10;
const HOOK = '#!/bin/sh\ndate >>"$(dirname "$0")/hooked"\n';
const quoted = (words) => words.map((word) => `'${word}'`).join(' ');

/** The words that start a command with a change to `name`'s leaks. See plant.c. */
const changing = (name, { plant, at, cure }, { directory }) => [
  ...['env', `LD_PRELOAD=${directory}/plant.so`, `PLANT_IN=${name}`],
  ...(plant ? [`PLANT_AT=${at}`] : []),
  ...(plant === 'file' ? ['PLANT_FILE=/etc/passwd'] : []),
  ...(cure ? ['PLANT_CURE=1'] : []),
];

/**
 * `words` gives the options and the command for one run. Its `change` may `plant` a file or a pipe
 * `at` a number, `cure` a leak, or `rename` the program to `other`.
 */
const PROJECTS = {
  "rsync's init script, with a hook": {
    culprit: 'rsync',
    prepare(sandbox) {
      const { directory } = sandbox;
      const config = `port = 8730\naddress = 127.0.0.1\nuse chroot = no\nlog file = ${directory}/log
        [files]\npath = ${directory}\npre-xfer exec = ${directory}/hook\n`;
      fs.writeFileSync(`${directory}/rsyncd.conf`, config);
      fs.symlinkSync('/usr/bin/rsync', `${directory}/other`);
      fs.writeFileSync(`${directory}/defaults`, '');
      sandbox.output(['mount', '--bind', 'defaults', '/etc/default/rsync']);
    },
    words(change, sandbox) {
      const { directory } = sandbox;
      const renamed = change.rename ? `DAEMON=${directory}/other` : '';
      const defaults = `RSYNC_ENABLE=true RSYNC_CONFIG_FILE=${directory}/rsyncd.conf ${renamed}`;
      fs.writeFileSync(`${directory}/defaults`, defaults);
      sandbox.output(['rm', '-f', '/run/rsync.pid']);
      const test = 'until rsync rsync://127.0.0.1:8730/files/hook; do sleep 0.1; done';
      const command = [...changing('rsync', change, sandbox), '/etc/init.d/rsync', 'start'];
      return ['--expect', 'hook', '--test', test, '--', ...command];
    },
  },

  'PostgreSQL, with an archive_command': {
    culprit: 'postgres',
    prepare(sandbox) {
      const options = '-D data --auth trust --no-sync --no-locale --wal-segsize 1'.split(' ');
      sandbox.output([...AS_POSTGRES, postgresProgram('initdb'), ...options]);
      const { directory } = sandbox;
      const config = `listen_addresses = '127.0.0.1'\nport = ${PORT}\nfsync = off
        unix_socket_directories = '${directory}'\nshared_buffers = 16MB
        archive_mode = on\narchive_command = '${directory}/hook %p'\n`;
      fs.writeFileSync(`${directory}/data/postgresql.conf`, config);
      fs.symlinkSync(postgresProgram('postgres'), `${directory}/other`);
    },
    words(change, sandbox) {
      fs.rmSync(`${sandbox.directory}/hooked`, { force: true });
      const work = psql(
        'create table if not exists t (n int)',
        'insert into t values (1)',
        'select pg_switch_wal()',
      );
      const test = `until ${quoted(work)} && [ -s hooked ]; do sleep 0.1; done`;
      const server = change.rename ? './other' : postgresProgram('postgres');
      const command = [
        ...AS_POSTGRES,
        ...changing('postgres', change, sandbox),
        server,
        '-D',
        'data',
      ];
      return ['--expect', 'hook', '--test', test, '--', ...command];
    },
  },

  'a configure script': {
    culprit: 'configure',
    prepare(sandbox) {
      const macros =
        'AC_INIT([a],[1])\nAC_PROG_CC\nAC_CHECK_FUNCS([pipe2])\nAC_CONFIG_HEADERS([config.h])\nAC_OUTPUT\n';
      fs.writeFileSync(`${sandbox.directory}/configure.ac`, macros);
      sandbox.output(['sh', '-c', 'autoheader && autoconf && mv configure original']);
    },
    words({ plant, at, cure, rename }, { directory }) {
      const opening = plant === 'file' ? `exec ${at}</etc/passwd` : `exec ${at}> >(cat)`;
      const script = fs
        .readFileSync(`${directory}/original`, 'utf8')
        .replace('exec 5>>config.log', `$&; ${plant ? opening : ':'}`)
        .replace('exec 5>/dev/null', cure ? 'exec 5>&-' : '$&');
      const name = rename ? 'other' : 'configure';
      fs.writeFileSync(`${directory}/${name}`, script, { mode: 0o755 });
      return ['--', 'bash', `./${name}`];
    },
  },
};

for (const [title, { culprit, prepare, words }] of Object.entries(PROJECTS)) {
  describe(`a gate for ${title}`, () => {
    let sandbox;
    before(needsSandbox);
    before(async () => {
      const directory = directoryWith({ hook: HOOK });
      fs.chmodSync(directory, 0o777);
      fs.copyFileSync(compile('plant', '-shared', '-fPIC'), `${directory}/plant.so`);
      sandbox = await new Sandbox(directory).open();
      prepare(sandbox);
    });
    after(() => sandbox?.close());

    function follow(options, change = {}) {
      const common = ['follow', '--json', '--output', 'report', '--for', 60];
      const { status, stderr } = sandbox.cli([...common, ...options, ...words(change, sandbox)]);
      assert.ok(status < 2, stderr);
      const left = sandbox.output(['ps', '-eo', 'state=,comm=']).match(/^[^Z] .*/gm);
      assert.deepEqual(
        left.map((line) => line.slice(2)),
        ['perl', 'ps'],
      );
      const { findings } = JSON.parse(fs.readFileSync(`${sandbox.directory}/report`, 'utf8'));
      const errors = findings.filter(({ severity }) => severity === 'error');
      return { status, findings, errors };
    }

    for (const strict of [[], ['--strict']]) {
      describe(strict.length > 0 ? 'with --strict' : 'without --strict', () => {
        const file = `known${strict}.json`;
        const gate = (change) => follow([...strict, '--policy', file], change);
        const isSpare = ({ rule }) => rule === 'missing';

        before(function () {
          const { status, errors } = follow([...strict, '--learn', file]);
          if (errors.length === 0) skip(this, 'this version has mended it');
          assert.equal(status, 0);
        });

        it(`passes ${FURTHER_RUNS} further runs`, function () {
          this.timeout(600_000);
          for (let run = 0; run < FURTHER_RUNS; run++) {
            const { status, findings } = gate();
            const unwanted = findings.filter((one) => one.severity !== 'info' || isSpare(one));
            assert.deepEqual([status, unwanted], [0, []]);
          }
        });

        for (const [plant, at] of [
          ['file', 3],
          ['file', 9],
          ['pipe', 4],
          ['pipe', 9],
        ]) {
          it(`fails one more ${plant} on ${at}, and nothing else`, () => {
            const { status, errors } = gate({ plant, at });
            const blamed = errors.map(({ from, descriptor }) => `${from.name} ${descriptor.kind}`);
            assert.deepEqual([status, blamed], [1, [`${culprit} ${plant}`]]);
            if (plant === 'file') assert.equal(errors[0].descriptor.path, '/etc/passwd');
          });
        }

        it('fails the same leak by another program', () => {
          const { status, errors } = gate({ rename: true });
          assert.deepEqual([status, errors[0].from.name], [1, 'other']);
        });

        it('says to remove the entry of a leak that is mended', () => {
          const { status, findings } = gate({ cure: true });
          assert.equal(status, 0);
          assert.match(findings.find(isSpare).fix, /remove the entry/);
        });
      });
    }
  });
}
