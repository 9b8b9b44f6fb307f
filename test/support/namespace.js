/** Namespaces of a test's own. A search of every process runs only in one of these. */
const { skipForLackOf } = require('./skip');
const { inChild, run, shell } = require('./spawn');

// Root needs no user namespace, and in one could not become another user.
const unshare = process.getuid?.() === 0 ? ['unshare'] : ['unshare', '-Ur'];

/** A command prefix with its own processes, /proc and mounts, all of which end with it. */
const ALONE = [...unshare, '-pf', '--kill-child', '--mount-proc'];

/** Skips unless a command can run `under` a prefix that makes namespaces. */
function skipUnlessAllowed(context, under) {
  const { status, stderr } = run(['true'], { under });
  if (status !== 0) skipForLackOf(context, 'namespaces', `no namespaces here: ${stderr.trim()}`);
}

function needsNamespaces() {
  skipUnlessAllowed(this, ALONE);
}

/** Runs bash as the first process. `await CONDITION...` there waits until a command succeeds. */
const shellAlone = (script, { under = [], ...options } = {}) =>
  shell(
    `await() { for _ in $(seq 3000); do "$@" && return; sleep 0.01; done; exit 99; }\n${script}`,
    {
      ...options,
      under: [...ALONE, ...under],
    },
  );

const inChildAlone = (fn, { under = [], ...options } = {}) =>
  inChild(fn, { ...options, under: [...ALONE, ...under] });

module.exports = { ALONE, inChildAlone, needsNamespaces, shellAlone, skipUnlessAllowed, unshare };
