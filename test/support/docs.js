/** Where the docs' examples run, and how their output is compared. */
const fs = require('node:fs');
const { ALONE } = require('./namespace');
const { scratchDirectory } = require('./scratch');
const { CLI, NODE, root } = require('./spawn');

/** A directory in which fdmode is installed. */
function project() {
  const cwd = scratchDirectory();
  fs.mkdirSync(`${cwd}/node_modules`);
  fs.symlinkSync(root, `${cwd}/node_modules/fdmode`);
  return cwd;
}

/** A project as the page's reader has it: the blocks marked `file=NAME` saved, and the command on the PATH. */
function workplace(page) {
  const cwd = project();
  for (const [, name, content] of page.matchAll(/^```\w+ file=(\S+)\n(.*?)^```/gms)) {
    fs.writeFileSync(`${cwd}/${name}`, content, { mode: 0o755 });
  }
  const bin = scratchDirectory();
  fs.symlinkSync(NODE, `${bin}/node`);
  fs.writeFileSync(`${bin}/fdmode`, `#!/bin/sh\nexec '${NODE}' '${CLI}' "$@"`, { mode: 0o755 });
  return { cwd, env: { NO_COLOR: '1', SHELL: '/bin/bash', PATH: `${bin}:${process.env.PATH}` } };
}

// Some examples search every process or take a port. There, /srv is the project, pids start at 4100,
// and the loop devices of other tests are out of sight.
const ISOLATED = [
  ...[...ALONE, '-n', 'sh', '-c'],
  `mount --bind . /srv && cd /srv && mount -t tmpfs none /sys/block &&
    echo 4100 >/proc/sys/kernel/ns_last_pid && "$@"`,
  'sh',
];

// It starts no process, so that it alone is running once all the others wait for something.
const SETTLE = `settle() {
  local task state running=2
  while ((running > 1)); do
    running=0
    for task in /proc/[0-9]*/task/*/stat; do
      read -r state <$task && [[ \${state##*) } == [RDt]* ]] && ((++running))
    done 2>/dev/null
  done
}`;

/**
 * For bash under `ISOLATED`. An example gives a background job a moment to get ready, and on a busy
 * machine that moment must last until the job is.
 */
const patiently = (script) =>
  `${SETTLE}\n${script.replace(/\bsleep 1\b(?!\.)/g, '$&; settle').replace(/ & (?=fdmode)/g, '$&settle; ')}`;

const withoutPids = (text) =>
  text
    .replace(/pts\/\d+/g, 'pts/0')
    .replace(/\b4\d{3}\b/g, '4100')
    .replace(/pipe:\[\d+\]/g, 'pipe');

/** A `//` comment in a block of JavaScript is a line that it must print. */
const promisedBy = (code) => code.match(/(?<=\/\/ ).*/g);

module.exports = { ISOLATED, patiently, promisedBy, withoutPids, workplace };
