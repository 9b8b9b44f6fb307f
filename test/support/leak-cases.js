/**
 * Each way to leave a descriptor open, and to use one properly. The line of a leak that must be
 * blamed ends in `// opens`. The test runners' fixtures use this file too, so it stands alone.
 */
const assert = require('node:assert/strict');
const childProcess = require('node:child_process');
const dgram = require('node:dgram');
const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const net = require('node:net');
const os = require('node:os');
const { pipeline } = require('node:stream/promises');
const { promisify } = require('node:util');
const v8 = require('node:v8');
const vm = require('node:vm');
const { dup, pipe } = require('fdmode');
const { Handle } = require('fdmode/handle');

const HOST = '127.0.0.1';
// Taken before any check begins, as by a module's imports.
const { openSync, createReadStream, watch } = fs;
const promisedOpen = promisify(fs.open);

v8.setFlagsFromString('--expose-gc');
const collect = vm.runInNewContext('gc');

const toDestroy = (stream) => () => stream.destroy();
const toClose = (owner) => () => owner.close();
const toCloseNumber = (fd) => () => fs.closeSync(fd);

/** Each returns a function that closes what it left. */
const LEAKY = {
  'fs.openSync'({ file }) {
    return toCloseNumber(fs.openSync(file)); // opens
  },
  'an openSync that was imported earlier'({ file }) {
    return toCloseNumber(openSync(file)); // opens
  },
  'fs.open, not waited for'({ file }) {
    let opened;
    fs.open(file, (error, fd) => (opened = fd)); // opens
    return () => fs.closeSync(opened);
  },
  'fs.open after another request'({ file }) {
    let opened;
    fs.readFile(file, () => fs.open(file, (error, fd) => (opened = fd))); // opens
    return () => fs.closeSync(opened);
  },
  async 'a promisified fs.open'({ file }) {
    return toCloseNumber(await promisedOpen(file)); // opens
  },
  async 'a FileHandle that is dropped and collected'({ file }) {
    const { fd } = await fs.promises.open(file); // opens
    await fs.promises.stat(file);
    collect();
    // Nothing can close it properly now, so the number stays taken, by something harmless.
    return () => dup(2, { to: fd });
  },
  'a read stream that is only created'({ file }) {
    return toDestroy(createReadStream(file)); // opens
  },
  'a write stream that is only created'({ directory }) {
    return toDestroy(fs.createWriteStream(`${directory}/written`)); // opens
  },
  'fs.opendirSync'({ directory }) {
    const dir = fs.opendirSync(directory); // opens
    return () => dir.closeSync();
  },
  'fs.opendir'({ directory }) {
    let opened;
    fs.opendir(directory, (error, dir) => (opened = dir)); // opens
    return () => opened.close();
  },
  async 'fs.promises.opendir'({ directory }) {
    const dir = await fs.promises.opendir(directory); // opens
    return () => dir.close();
  },
  'fs.watch'({ file }) {
    return toClose(watch(file)); // opens
  },
  'a server that is only told to listen'() {
    return toClose(net.createServer().listen(0, HOST)); // opens
  },
  'a server that must look its host up'() {
    return toClose(net.createServer().listen(0, 'localhost')); // opens
  },
  'a Unix server'({ directory }) {
    return toClose(net.createServer().listen(`${directory}/socket`)); // opens
  },
  'a connection'({ port }) {
    return toDestroy(net.connect(port, HOST)); // opens
  },
  'a BoundSocket'() {
    return toClose(new net.BoundSocket({ host: HOST })); // opens
  },
  'a Unix BoundSocket'({ directory }) {
    return toClose(new net.BoundSocket({ path: `${directory}/socket` })); // opens
  },
  'a server that adopts a BoundSocket'() {
    const bound = new net.BoundSocket({ host: HOST });
    return toClose(net.createServer().listen(bound)); // opens
  },
  'a UDP socket'() {
    return toClose(dgram.createSocket('udp4').bind(0, HOST)); // opens
  },
  "a child's pipes"() {
    const child = childProcess.spawn('cat', { stdio: ['pipe', 'pipe', 'ignore'] }); // opens
    return () => {
      child.stdin.end();
      return once(child, 'close');
    };
  },
  'a Handle'({ file }) {
    return toClose(Handle.open(file)); // opens
  },
  dup() {
    return toCloseNumber(dup(2)); // opens
  },
  pipe() {
    const ends = pipe(); // opens
    return () => Object.values(ends).forEach((fd) => fs.closeSync(fd));
  },
};

if (!net.BoundSocket) {
  for (const name of Object.keys(LEAKY)) if (name.includes('BoundSocket')) delete LEAKY[name];
}

/** How many descriptors a case leaves at its line, where that is not one. */
const COUNTS = { "a child's pipes": 2, pipe: 2 };

const get = (options) => once(http.get({ host: HOST, ...options }), 'response');

const CLEAN = {
  'whole files': async ({ file, directory }) => {
    await fs.promises.writeFile(`${directory}/copy`, await fs.promises.readFile(file));
    fs.readdirSync(directory);
  },
  'a read that is not waited for': ({ file }) => fs.readFile(file, () => {}),
  'a close that is not waited for': async ({ file }) => void (await fs.promises.open(file)).close(),
  'a pipeline': ({ file, directory }) =>
    pipeline(fs.createReadStream(file), fs.createWriteStream(`${directory}/copy`)),
  'a stream that has just ended': ({ file }) => once(fs.createReadStream(file).resume(), 'end'),
  'a stream that is destroyed at once': ({ file }) => void fs.createReadStream(file).destroy(),
  'a missing file': ({ directory }) => once(fs.createReadStream(`${directory}/none`), 'error'),
  'a directory read to its end': async ({ directory }) => {
    for await (const entry of await fs.promises.opendir(directory)) assert.ok(entry.name);
  },
  'a closed watcher': ({ file }) => fs.watch(file).close(),
  'a closed server and its connection': async () => {
    const server = net.createServer((socket) => socket.end()).listen(0, HOST);
    await once(server, 'listening');
    await once(net.connect(server.address().port, HOST).resume(), 'end');
    server.close();
  },
  'a request that is not kept alive': async ({ port }) => {
    const [response] = await get({ port, agent: false });
    await once(response.resume(), 'end');
  },
  'a child that has ended': () => promisify(childProcess.execFile)('true'),
};

/** Each leaves one idle connection in a pool. */
const POOLED = {
  'http.get': async ({ port }) => {
    const [response] = await get({ port, agent: new http.Agent({ keepAlive: true }) });
    await once(response.resume(), 'end');
  },
  fetch: async ({ port }) => (await fetch(`http://${HOST}:${port}`)).text(),
};

/** Runs `use` with a directory, a file in it, and the port of an HTTP server. */
async function withSetting(use) {
  const directory = fs.realpathSync(fs.mkdtempSync(`${os.tmpdir()}/fdm-`));
  const file = `${directory}/file`;
  fs.writeFileSync(file, 'text');
  const server = http.createServer(({ url }, response) =>
    url === '/endless' ? response.write('more to come') : response.end('ok'),
  );
  await once(server.listen(0, HOST), 'listening');
  try {
    return await use({ directory, file, port: server.address().port });
  } finally {
    server.close();
    server.closeAllConnections();
    fs.rmSync(directory, { recursive: true, force: true, maxRetries: 3 });
  }
}

const sourceLines = fs.readFileSync(__filename, 'utf8').split('\n');

/** Where a leaky case must be blamed, as `file:line:`. */
function culpritOf(name) {
  const isHeading = (line) => line.replace(/^ {2}(async )?['"]?|['"]?\(.*\) \{$/g, '') === name;
  const start = sourceLines.findIndex(isHeading);
  assert.ok(start > 0, name);
  const at = sourceLines.findIndex((line, index) => index > start && line.endsWith('// opens'));
  return `${__filename}:${at + 1}:`;
}

/** The source of the first line in a stack that is outside `node_modules`. */
function blamedSource(stack) {
  const frame = stack?.split('\n').find((text) => !text.includes('/node_modules/')) ?? '';
  const [, file, line] = /(\/[^(:]+):(\d+):\d+\)?$/.exec(frame) ?? [];
  return file ? fs.readFileSync(file, 'utf8').split('\n')[line - 1].trim() : `no line in ${stack}`;
}

/** Asserts that there are leaks, and that each is charged to a line that ends in `// guilty`. */
function assertGuilty(leaks) {
  assert.ok(leaks.length > 0);
  for (const { stack } of leaks) assert.match(blamedSource(stack), /\/\/ guilty$/, stack);
}

/** Takes a leak's error, and fails on any other or on none. */
async function leaksOf(checking) {
  const error = await checking.then(
    () => assert.fail('the leak was missed'),
    (thrown) => thrown,
  );
  if (error.code !== 'ERR_FDMODE_LEAK') throw error;
  return error;
}

const lateLibrary = vm.compileFunction(
  'return new Promise((resolve) => fs.stat(file, () => resolve(fs.openSync(file))))',
  ['fs', 'file'],
  { filename: '/node_modules/late/index.js' },
);

/** The tests of one way to check, `check(fn, options)`, by name. */
function leakTests(check) {
  const finds = (name) => async (setting) => {
    let close;
    const { leaks, message } = await leaksOf(
      check(async () => void (close = await LEAKY[name](setting)), { settleMs: 0 }),
    );
    await close();
    const blamed = leaks.filter(({ stack }) => stack?.split('\n')[0].includes(culpritOf(name)));
    assert.equal(blamed.length, COUNTS[name] ?? 1, message);
    assert.ok(message.includes(culpritOf(name)), message);
    // The server's end of a connection is all that may come with it.
    const others = leaks.filter((leak) => !blamed.includes(leak));
    assert.ok(
      others.every(({ socket }) => socket?.local.port === setting.port),
      message,
    );
  };
  const passes = (use, options) => (setting) => check(async () => use(setting), options);
  const explains = (use) => async (setting) => {
    const { leaks, message } = await leaksOf(check(async () => use(setting), { settleMs: 20 }));
    assert.equal(leaks.map(({ pooled }) => pooled).join(), 'true,true', message);
    assert.ok(message.includes(__filename), message);
    assert.match(message, /a pooled socket.*ignore: \(leak\) => leak\.pooled/s);
  };
  const ignore = (leak) => leak.pooled;
  async function findsLateOpen({ file }) {
    const open = () => lateLibrary(fs, file); // guilty
    const { leaks } = await leaksOf(check(open, { settleMs: 0 }));
    leaks.forEach(({ fd }) => fs.closeSync(fd));
    assertGuilty(leaks);
  }
  return [
    ['finds the caller of a library that opens later', findsLateOpen],
    ...Object.keys(LEAKY).map((name) => [`finds ${name}, and its line`, finds(name)]),
    ...Object.entries(CLEAN).map(([name, use]) => [`passes ${name}`, passes(use)]),
    ...Object.entries(POOLED).flatMap(([name, use]) => [
      [`says that a kept-alive ${name} is pooled`, explains(use)],
      [`can ignore a kept-alive ${name}`, passes(use, { ignore })],
    ]),
  ].map(([title, test]) => [title, () => withSetting(test)]);
}

module.exports = {
  COUNTS,
  LEAKY,
  assertGuilty,
  blamedSource,
  collect,
  culpritOf,
  leakTests,
  leaksOf,
  withSetting,
};
