/** Drives one of the daemons of catalogue.js, in a sandbox of its own. */
const fs = require('node:fs');
const path = require('node:path');
const { scratchDirectory } = require('../../support/scratch');
const { compile } = require('../../support/spawn');
const { CATALOGUE } = require('./catalogue');
const { Sandbox, needsSandbox, until } = require('./sandbox');

const QUIET = ['0=open::/dev/null', '1=open:wronly+append+create:out', '2=dup:1'];
const CLIENTS = 2;
const MOST_REQUESTS = 5000;

/**
 * Of the options, `config` is more lines for its configuration, `args` more arguments, and `files`
 * more files for its directory, by name. Each may be a function of that directory. `mounts` lays
 * such files over others, in the sandbox alone, as in `{ '/etc/pam.d/sshd': 'pam' }`.
 */
class Daemon extends Sandbox {
  #description;
  #options;
  /** The main process, while it runs. */
  pid;

  constructor(name, options = {}) {
    super(scratchDirectory());
    this.#description = CATALOGUE[name];
    this.#options = options;
  }

  #option(name, fallback) {
    const value = this.#options[name] ?? fallback;
    return typeof value === 'function' ? value(this.directory) : value;
  }

  path(name) {
    return path.join(this.directory, name);
  }

  read(name) {
    return fs.readFileSync(this.path(name), 'utf8');
  }

  /** A file that starts with `#!` can be run. */
  write(name, text) {
    fs.writeFileSync(this.path(name), text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
  }

  async open() {
    await super.open();
    const own = this.#description.files(this.directory, this.#option('config', ''));
    const files = { ...own, ...this.#option('files', {}) };
    for (const [name, text] of Object.entries(files)) this.write(name, text);
    for (const [target, name] of Object.entries(this.#option('mounts', {}))) {
      this.output(['mount', '--bind', name, target]);
    }
    this.#description.prepare?.(this);
    return this;
  }

  #until(condition) {
    const names = ['out', this.#description.log].filter((name) => fs.existsSync(this.path(name)));
    return until(condition, () => names.map((name) => this.read(name).slice(-2000)).join('\n'));
  }

  /**
   * Starts or restarts it, and waits until it serves. `fds` are planted, in factory.c's syntax, and
   * `under` is a command prefix, which may keep running. Their output goes to the file `out`.
   * Resolves to the `pid` and `exited` of that first command.
   */
  async launch({ fds = [], under = [], env } = {}) {
    await this.stop();
    const { command, pidFile = 'pid' } = this.#description;
    for (const name of [pidFile, 'out']) fs.rmSync(this.path(name), { force: true });
    const factory = [compile('factory'), ...QUIET, ...fds, '--'];
    const words = [...command(this.directory), ...this.#option('args', [])];
    const launcher = await this.start([...factory, ...under, ...words], { env });
    await this.#whenServing();
    return launcher;
  }

  async #whenServing() {
    const { workers = 0, pidFile = 'pid' } = this.#description;
    await this.#until(() => {
      this.pid = parseInt(this.read(pidFile), 10);
      return this.childrenOf(this.pid).length >= workers && this.request();
    });
  }

  /** Makes one request, and throws unless it is served. */
  request() {
    this.output(this.#description.request(this.directory));
    return true;
  }

  /** Makes some requests, one after another. */
  load(count = 10) {
    for (let made = 0; made < count; made++) this.request();
  }

  /** Runs `action` while clients come and go. */
  async underLoad(action) {
    const { request, load = request } = this.#description;
    const loop = `for _ in $(seq ${MOST_REQUESTS}); do
      [ -e loading ] || break; "$@" 2>/dev/null && : >loaded; sleep 0.01; done`;
    fs.rmSync(this.path('loaded'), { force: true });
    this.write('loading', '');
    const command = ['sh', '-c', loop, 'sh', ...load(this.directory)];
    const clients = await Promise.all(Array.from({ length: CLIENTS }, () => this.start(command)));
    try {
      await this.#until(() => fs.existsSync(this.path('loaded')));
      return await action();
    } finally {
      fs.rmSync(this.path('loading'));
      await Promise.all(clients.map(({ exited }) => exited));
    }
  }

  /** Has it read its configuration again, and waits until that is done. */
  async reload() {
    await this.#until(this.#description.reload(this));
    await this.#whenServing();
  }

  /** Renames its log and has it reopened, as logrotate does, then deletes the old one. */
  async rotate() {
    const { log, reopen, rotate } = this.#description;
    if (rotate) return this.#until(rotate(this));
    const old = this.path(`${log}.1`);
    const { uid, gid } = fs.statSync(this.path(log));
    // One that cannot reopen its log gets logrotate's copytruncate.
    if (!reopen) return fs.truncateSync(this.path(log));
    fs.renameSync(this.path(log), old);
    this.write(log, '');
    fs.chownSync(this.path(log), uid, gid);
    await reopen(this);
    const holdsOld = (pid) => [...this.targetsOf(pid).values()].includes(old);
    await this.#until(() => ![this.pid, ...this.childrenOf(this.pid)].some(holdsOld));
    fs.rmSync(old);
    await this.#whenServing();
  }

  async stop() {
    if (!this.pid) return;
    const family = [this.pid, ...this.childrenOf(this.pid)];
    this.kill(this.pid, this.#description.stopSignal ?? 'SIGTERM');
    this.pid = undefined;
    await this.#until(() => !family.some((pid) => this.isRunning(pid)));
  }
}

/** For the body of a `describe`: a daemon that is ready to launch, and is killed after the suite. */
function useDaemon(name, options) {
  const daemon = new Daemon(name, options);
  before(needsSandbox);
  before(() => daemon.open());
  after(() => daemon.close());
  return daemon;
}

module.exports = { DAEMON_NAMES: Object.keys(CATALOGUE), Daemon, useDaemon };
