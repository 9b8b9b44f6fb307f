// The recipes run in order, in one shell on a terminal, as if pasted there.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { ISOLATED, patiently, promisedBy, withoutPids, workplace } = require('./support/docs');
const { needsPtrace } = require('./support/follow');
const { skipUnlessAllowed } = require('./support/namespace');
const { scratchFile } = require('./support/scratch');
const { root, run } = require('./support/spawn');

const blockOf = (text, language) =>
  new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'ms').exec(text)?.[1];

const sections = fs.readFileSync(`${root}/docs/recipes.md`, 'utf8').split(/^### /m).slice(1);
const recipes = sections.map((section) => {
  const title = section.slice(0, section.indexOf('\n'));
  const code = blockOf(section, 'js');
  if (!code) return { title, script: blockOf(section, 'sh'), output: blockOf(section, 'text') };
  return {
    title,
    script: `node --input-type=module <'${scratchFile(code)}'`,
    output: `${promisedBy(code).join('\n')}\n`,
  };
});

// Without job control, bash still says that a job was terminated, at some later moment.
const JOB_NOTICE = /^.*: line \d+: +\d+ Terminated .*\n/gm;

const steady = (output) => withoutPids(output).replace(/^ +\+\d+ +\d+ /gm, 'GROWTH ');

/**
 * `state` prints all that a recipe could leave behind, once what it has killed has gone. The shell
 * lists its own descriptors, since a child would see the pipes that the shell has yet to close.
 */
const PRELUDE = `stty cols 100
  state() {
    for _ in $(seq 400); do
      settle; listing=$(ps -eo state=,comm=); processes=$(sed -n 's/^[^Z] //p' <<<"$listing" | sort)
      [ "$processes" = "\${atFirst:=$processes}" ] && break || sleep 0.05
    done
    echo /proc/$$/fd/*
    echo $processes $(ls -A) $PWD $(ulimit -n) $(grep -c . /proc/mounts)
  }
  echo '@@@'; state`;

describe('the recipes', () => {
  let fresh, results;

  before(needsPtrace);
  before(function () {
    this.timeout(300_000);
    skipUnlessAllowed(this, ISOLATED);
    const steps = recipes.map(
      ({ script }) =>
        `echo 4100 >/proc/sys/kernel/ns_last_pid; echo '@@@'\n${script}\necho '@@@'; state`,
    );
    const command = `bash --norc ${scratchFile(patiently([PRELUDE, ...steps].join('\n')))}`;
    const options = { ...workplace(''), under: ISOLATED, timeout: 280_000 };
    const { stdout } = run(['script', '-qc', command, '/dev/null'], options);
    [, fresh, ...results] = stdout.replaceAll('\r', '').replace(JOB_NOTICE, '').split('@@@\n');
  });

  recipes.forEach(({ title, output }, at) => {
    it(`${title}: prints what it shows, and cleans up`, () => {
      assert.equal(steady(results[2 * at]), steady(output));
      assert.equal(results[2 * at + 1], fresh);
    });
  });
});
