// The recipes run in order, in one shell on a terminal, as if pasted there.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { ISOLATED, promisedBy, withoutPids, workplace } = require('./support/docs');
const { needsPtrace } = require('./support/follow');
const { skip } = require('./support/namespace');
const { scratchFile } = require('./support/scratch');
const { can, root, run } = require('./support/spawn');

const blockOf = (text, language) =>
  new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'ms').exec(text)?.[1];

const sections = fs.readFileSync(`${root}/docs/recipes.md`, 'utf8').split(/^### /m).slice(1);
const recipes = sections.map((section) => {
  const title = section.slice(0, section.indexOf('\n'));
  const code = blockOf(section, 'js');
  if (!code) return { title, script: blockOf(section, 'sh'), output: blockOf(section, 'text') };
  return {
    title,
    script: `node - <'${scratchFile(code)}'`,
    output: `${promisedBy(code).join('\n')}\n`,
  };
});

// Without job control, bash still says that a job was terminated, at some later moment.
const JOB_NOTICE = /^.*: line \d+: +\d+ Terminated .*\n/gm;

const steady = (output) => withoutPids(output).replace(/^ +\+\d+ +\d+ /gm, 'GROWTH ');

/** `state` prints all that a recipe could leave behind, once what it has killed has gone. */
const PRELUDE = `stty cols 100
  state() {
    for _ in $(seq 200); do [ -z "$(jobs -r)" ] && break; sleep 0.05; done
    sleep 0.2; processes=$(ps -eo state=,comm=)
    echo $(sed -n 's/^[^Z] //p' <<<"$processes" | sort) $(ls -A . /proc/$$/fd) $PWD $(ulimit -n) $(grep -c . /proc/mounts)
  }
  echo '@@@'; state`;

describe('the recipes', () => {
  let fresh, results;

  before(needsPtrace);
  before(function () {
    this.timeout(300_000);
    if (!can({ under: ISOLATED })) skip(this, 'namespaces are not allowed here');
    const steps = recipes.map(
      ({ script }) =>
        `echo 4100 >/proc/sys/kernel/ns_last_pid; echo '@@@'\n${script}\necho '@@@'; state`,
    );
    const command = `bash --norc ${scratchFile([PRELUDE, ...steps].join('\n'))}`;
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
