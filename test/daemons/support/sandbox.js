/** PID, mount, network and IPC namespaces that last over many commands, and end with the tests. */
const assert = require('node:assert/strict');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { setTimeout } = require('node:timers/promises');
const { ALONE, needsNamespaces } = require('../../support/namespace');
const { skipUnlessRoot } = require('../../support/skip');
const { CLI, NODE, run } = require('../../support/spawn');

const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;

// The first process reaps orphans. When its stdin ends, the kernel kills all the others.
const FIRST_PROCESS = `set -e
  ip link set lo up
  for directory in /run /var/log /dev/shm; do mount -t tmpfs tmpfs $directory; done
  exec perl -e '$SIG{CHLD} = "IGNORE"; $| = 1; print "ready\\n"; <STDIN>'`;

/** Resolves to the first true result of `condition`. A failure counts as "not yet". */
async function until(condition, explain = () => '') {
  const deadline = Date.now() + 60_000;
  let failure = '';
  while (Date.now() < deadline) {
    try {
      const result = await condition();
      if (result) return result;
    } catch (error) {
      failure = error.message;
    }
    await setTimeout(20);
  }
  assert.fail(`never true: ${condition}\n${failure}\n${explain()}`);
}

/** For `before`. The daemons change user, which takes more than a user namespace gives. */
function needsSandbox() {
  skipUnlessRoot(this, 'the daemons need root');
  needsNamespaces.call(this);
}

/** Every pid that it takes or gives is one of its own namespace. */
class Sandbox {
  #unshare;
  #first;

  /** `directory` is where its commands run. */
  constructor(directory) {
    this.directory = directory;
  }

  async open() {
    const [program, ...args] = [...ALONE, '--net', '--ipc', 'sh', '-c', FIRST_PROCESS];
    this.#unshare = spawn(program, args, { env: { PATH }, stdio: ['pipe', 'pipe', 'inherit'] });
    const { pid, stdout } = this.#unshare;
    const [line] = await Promise.race([once(stdout, 'data'), once(this.#unshare, 'exit')]);
    assert.equal(`${line}`, 'ready\n');
    this.#first = parseInt(fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'), 10);
    return this;
  }

  /** Kills all that runs in it. */
  async close() {
    if (this.#unshare?.exitCode !== null) return;
    this.#unshare.stdin.end();
    await once(this.#unshare, 'exit');
  }

  get #enter() {
    const namespaces = ['--pid', '--mount', '--net', '--ipc'];
    return ['nsenter', '--target', `${this.#first}`, ...namespaces, `--wdns=${this.directory}`];
  }

  /** Runs a command inside, to its end. The options and the result are those of spawn.js's `run`. */
  run(command, { env, ...options } = {}) {
    return run(command.map(String), { ...options, env: { PATH, ...env }, under: this.#enter });
  }

  /** The same, for a command that must succeed. Returns its output. */
  output(command, options) {
    const { status, stdout, stderr } = this.run(command, options);
    assert.equal(status, 0, `${command.join(' ')}: ${stdout}${stderr}`);
    return stdout;
  }

  cli(args, options) {
    return this.run([NODE, CLI, ...args], options);
  }

  /** Starts a command inside. `exited` resolves to its status, or the name of its signal. */
  async start(command, { env } = {}) {
    const announce = ['sh', '-c', 'echo $$; exec "$@" >/dev/null', 'sh'];
    const [program, ...args] = [...this.#enter, ...announce, ...command.map(String)];
    const stdio = ['ignore', 'pipe', 'ignore'];
    const child = spawn(program, args, { env: { PATH, ...env }, stdio });
    const exited = once(child, 'exit').then(([status, signal]) => status ?? signal);
    const [line] = await once(child.stdout, 'data');
    return { pid: parseInt(line, 10), exited };
  }

  kill(pid, signal) {
    this.output(['sh', '-c', `kill -s ${signal.replace(/^SIG/, '')} ${pid}`]);
  }

  /** A path, as seen from outside, of something in a process's directory in the sandbox's /proc. */
  proc(pid, name) {
    return `/proc/${this.#first}/root/proc/${pid}/${name}`;
  }

  isRunning(pid) {
    return fs.existsSync(this.proc(pid, 'exe'));
  }

  childrenOf(pid) {
    const children = fs.readFileSync(this.proc(pid, `task/${pid}/children`), 'utf8');
    return (children.match(/\d+/g) ?? []).map(Number).filter((child) => this.isRunning(child));
  }

  /** What each of a process's descriptors leads to, by number, as procfs has it. */
  targetsOf(pid) {
    const targets = new Map();
    for (const fd of fs.readdirSync(this.proc(pid, 'fd'))) {
      try {
        targets.set(Number(fd), fs.readlinkSync(this.proc(pid, `fd/${fd}`)));
      } catch (error) {
        if (error.code !== 'ENOENT') throw error;
      }
    }
    return targets;
  }
}

module.exports = { Sandbox, needsSandbox, until };
