// Uses every function of the library, also where it makes its rarer system calls, and prints a
// line of JSON for each step. The answers are the same in every run, so that one in a sandbox can
// be compared with one outside. It searches every process: run it only in a PID namespace.
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { text } = require('node:stream/consumers');

// losses.js starts it with these.
const [LISTENER, LOCKED, SOCKET, MEMFD, TERMINAL] = [3, 4, 5, 7, 9];

const unused = new Set();

/** Puts each function and accessor of an object in `unused`, until it is called. */
function watch(owner, label) {
  const noting = (name, fn) => {
    const used =
      (action) =>
      (...args) => (unused.delete(name), action(...args));
    unused.add(name);
    return new Proxy(fn, { apply: used(Reflect.apply), construct: used(Reflect.construct) });
  };
  for (const key of Reflect.ownKeys(owner).filter((key) => key !== 'constructor')) {
    const { value, get } = Object.getOwnPropertyDescriptor(owner, key);
    const name = `${label}.${String(key)}`;
    if (get) Object.defineProperty(owner, key, { get: noting(name, get) });
    else if (/^class\b/.test(typeof value === 'function' && value)) {
      watch(value, key);
      watch(value.prototype, `${key}.prototype`);
    } else if (typeof value === 'function') owner[key] = noting(name, value);
  }
  return owner;
}

function load() {
  const { exports } = require('../../package.json');
  const entries = Object.keys(exports).filter((name) => !name.endsWith('.json'));
  const watched = entries.map((name) => name.replace('.', 'fdmode'));
  return Object.assign({}, ...watched.map((name) => watch({ ...require(name) }, name)));
}

async function whenFull(action) {
  const taken = [];
  try {
    for (;;) taken.push(fs.openSync('/dev/null', 'w'));
  } catch {
    return await action();
  } finally {
    taken.forEach((fd) => fs.closeSync(fd));
  }
}

const verdict = ({ reason }) => reason ?? 'ok';
const rules = ({ findings }) => findings.map(({ rule, fd }) => `${rule} ${fd}`);
const passed = (rows) =>
  rows.filter(({ fd }) => fd >= 3 && fd <= 9).map(({ kind, mode }) => `${kind} ${mode}`);

function coreSteps(lib) {
  const file = fs.openSync('file', lib.parseMode('a+'));
  const { read, write } = lib.pipe();
  const predicates = [
    ...[lib.isHandle, lib.isHandleLike, lib.isReadable, lib.isWritable, lib.isReadOnly],
    ...[lib.isWriteOnly, lib.isReadWrite, lib.isAppend, lib.isNonblocking, lib.isSync],
  ];
  return {
    predicates: () => predicates.map((predicate) => predicate(file)),
    modes() {
      lib.assertMode(file, { append: true });
      const mode = lib.decodeFlags(lib.getMode(file).raw);
      return [`${mode}`, lib.fileno(file) === file, lib.fdByName('stderr'), lib.isFdmodeError(0)];
    },
    controls() {
      const copy = lib.dup(write, { to: lib.dup(write) });
      const setters = [lib.setAppend, lib.setNonblocking, lib.setCloexec];
      return setters.map((set) => [set(copy, false), set(copy), set(copy)]);
    },
    kinds: () => [file, read, SOCKET, MEMFD, TERMINAL].map((fd) => lib.fstat(fd).kind),
    seals: () => lib.inspect(MEMFD).seals,
    listener: () => lib.inspect(LISTENER).socket.state,
    'a file that lost one of its names'() {
      fs.writeFileSync('first', '');
      fs.linkSync('first', 'second');
      const fd = fs.openSync('first', 'r');
      fs.unlinkSync('first');
      const { deleted } = lib.inspect(fd);
      fs.closeSync(fd);
      return deleted;
    },
    checks: () =>
      [file, read, write, LISTENER, SOCKET, MEMFD, TERMINAL, fs.openSync('/proc/version')].map(
        (fd) => `${verdict(lib.checkRead(fd))} ${verdict(lib.checkWrite(fd))}`,
      ),
    fsync: () => lib.fsync(file, { dataOnly: true }).then(() => lib.fsyncSync(file)),
    withLock: () => lib.withLock('file', (fd) => lib.isHandle(fd)),
    async locks() {
      const other = fs.openSync('file', 'r');
      const taken = [lib.tryLock(file), lib.tryLock(other)];
      await Promise.all([lib.lock(other), lib.unlock(file)]);
      fs.closeSync(other);
      return taken;
    },
  };
}

function handleSteps({ Handle, Report, readLines, withInput, withOutput }) {
  return {
    async writing() {
      const out = Handle.open('text', 'w+');
      out.setvbuf('full', 4);
      out.print('a');
      out.say('b');
      out.printf('%d\n', 3);
      out.printflush('d\n');
      out.write('e\n');
      new Report(out, { body: '@<<' }).write(['f']);
      out.flush();
      await out.drain();
      out.syswrite('g\ncut');
      out.truncate(out.tell() - 3);
      out.sync();
      out.clearerr();
      const state = [
        out.opened,
        out.fd > 2,
        `${out.mode}`,
        out.error,
        out.encoding,
        out.stat().size,
      ];
      const settings = [out.autoflush(), out.blocking(), out.outputFieldSeparator];
      settings.push(out.outputRecordSeparator, out.inputRecordSeparator, out.maxRecordLength);
      out.close();
      return [state, settings, fs.readFileSync('text', 'utf8')];
    },
    reading() {
      const input = Handle.openSpec('< text');
      const seen = [input.sysseek(1), `${input.sysread(1)}`, input.seek(0), input.getc()];
      input.ungetc('z');
      seen.push(input.getline(), input.gets(), `${input.read(2)}`, input.inputLineNumber);
      const position = input.getpos();
      seen.push(input.getlines(), input.eof());
      input.setpos(position);
      seen.push([...input]);
      input[Symbol.dispose]();
      return seen;
    },
    async streams() {
      const [reader, writer] = Handle.pipe();
      await once(writer.toWritable().end('piped'), 'finish');
      writer.close();
      const piped = await text(reader.toReadable());
      reader.close();
      const standard = [Handle.stdin, Handle.stdout, Handle.stderr, Handle.fdopen(SOCKET)];
      return [piped, Handle.memory('kept').contents('utf8'), standard.map(({ fd }) => fd)];
    },
    async lines() {
      const lines = [];
      for await (const line of readLines('text')) lines.push(line);
      return lines;
    },
    saving() {
      const save = (content) => withOutput('saved', (out) => out.print(content), { atomic: true });
      save('new');
      fs.chmodSync('saved', 0o640);
      save('replaced');
      return [withInput('saved', (input) => input.getline()), fs.statSync('saved').mode & 0o777];
    },
  };
}

function auditSteps(lib, pid) {
  const holding = (query) => lib.holders(query).holders.filter((holder) => holder.pid === pid);
  const numbers = (query) => holding(query).map(({ descriptor }) => descriptor.fd);
  const { port } = lib.inspect(LISTENER).socket.local;
  const peersOf = (fd) => lib.list({ pid, peers: true }).find((row) => row.fd === fd).peers;
  return {
    inherited: () => passed(lib.inherited()),
    'its own audit': () => rules(lib.audit()),
    "another's list": () => passed(lib.list({ pid })),
    "another's addresses": () => lib.list({ pid })[LISTENER].socket.local?.port === port,
    "another's origins": () => lib.list({ pid }).map(({ origin }) => origin),
    "another's audit": () => lib.audit({ pid, strict: true }).ok,
    peers: () => peersOf(SOCKET)?.some((peer) => peer.pid === pid) ?? null,
    'holders of a file': () => numbers({ path: 'lock' }),
    'holders of a port': () => numbers({ port }),
    'holders of deleted files': () => numbers({ deleted: true }),
    policies: () => void lib.assertPolicy(lib.learnPolicy()),
    'a list at EMFILE': () => whenFull(() => lib.list().length),
    'its own audit at EMFILE': () => whenFull(() => rules(lib.audit())),
    "another's list at EMFILE": () => whenFull(() => passed(lib.list({ pid }))),
    'a closed watcher': () => lib.assertNoLeaks(async () => fs.watch('.').close()),
    async leaks() {
      const [before, tracker] = [lib.list(), lib.trackLeaks({ settleMs: 0 })];
      const fd = fs.openSync('file', 'r');
      const { opened } = lib.diff(before);
      const traced = lib.openSites().some(({ site }) => site !== null);
      const { leaks } = await tracker.check().catch((error) => error);
      fs.closeSync(fd);
      return [opened.length, traced, leaks.length];
    },
    listenFds: () => passed(lib.listenFds()),
    repair: () => [lib.sealInherited(), lib.closeInherited({ keep: [LOCKED, SOCKET] })],
  };
}

function commandSteps() {
  const cli = require.resolve('../../dist/cli/main.js');
  const fdmode = (...args) => `${execFileSync(process.execPath, [cli, ...args])}`;
  return { 'fdmode run': () => fdmode('run', '--nofile', '64', '--', 'sh', '-c', 'ulimit -n') };
}

async function main() {
  Object.assign(process.env, { LISTEN_PID: process.pid, LISTEN_FDS: 1 });
  const lib = load();
  const stdio = ['pipe', 'pipe', 'ignore', 3, 4, 5, 6, 7, 8, 9];
  const child = spawn('perl', ['-e', '$| = 1; print 1; <STDIN>'], { stdio });
  await once(child.stdout, 'data');
  const steps = {
    ...coreSteps(lib),
    ...handleSteps(lib),
    ...commandSteps(),
    ...auditSteps(lib, child.pid),
    unused: () => [...unused],
  };
  for (const [name, step] of Object.entries(steps)) {
    const answer = await (async () => step())().catch(({ code, name }) => ({
      error: code ?? name,
    }));
    fs.writeSync(1, `${JSON.stringify([name, answer])}\n`);
  }
  child.stdin.end();
}

main();
