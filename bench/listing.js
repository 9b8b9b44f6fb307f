const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const { env, inNode, project, root, wallTime } = require('./measure');

/** Starts a process that holds `count` files, listeners or ends of socket pairs. It needs `ulimit -Hn` above that. */
async function hold(count, kind) {
  const open = {
    files: 'open $h[$_], ">>", "file$_" or die $!',
    sockets:
      'socket $h[$_], AF_INET, SOCK_STREAM, 0 or die $!; bind $h[$_], pack_sockaddr_in(0, INADDR_LOOPBACK); listen $h[$_], 1',
    pairs: 'next if $_ % 2; socketpair $h[$_], $h[$_ - 1], AF_UNIX, SOCK_STREAM, 0 or die $!',
  }[kind];
  const script = `use Socket; for (1..${count}) { ${open} } $| = 1; print 1; <STDIN>`;
  const child = spawn('perl', ['-e', script], {
    cwd: project,
    env,
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  await once(child.stdout, 'data');
  return { pid: child.pid, stop: () => child.stdin.end() };
}

/** The time of a call in a new process, by default the first, or what its result keeps in memory. */
function listOnce(count, kind, options, wantMemory, earlierCalls = 0) {
  const fs = require('node:fs');
  const { list } = require('fdmode/audit');
  for (let at = 1; at <= count; at++) {
    if (kind === 'files') fs.openSync(`file${at}`, 'a');
    else require('node:net').createServer().listen(0, '127.0.0.1').unref();
  }
  return new Promise(setImmediate).then(() => {
    const used = () => (global.gc(), process.memoryUsage().heapUsed);
    for (let call = 0; call < earlierCalls; call++) list(options);
    const start = performance.now();
    const rows = list(options);
    const elapsed = performance.now() - start;
    if (rows.length < Math.max(count, 1000)) throw new Error('rows are missing');
    if (!wantMemory) return elapsed;
    const holding = used();
    rows.length = 0;
    return (holding - used()) / 1024;
  });
}

const command = (...args) => wallTime(process.execPath, `${root}/dist/cli/main.js`, ...args);
const listing = (...args) => inNode(listOnce, args, ['--expose-gc']);

/** The time that `require` takes in a process that has already opened `count` files. */
function loadOnce(count, entry) {
  const fs = require('node:fs');
  for (let at = 1; at <= count; at++) fs.openSync(`file${at}`, 'a');
  const start = performance.now();
  require(entry);
  return performance.now() - start;
}

const growth = (kind, unit) => ({
  title: `listing: ${unit === 'ms' ? 'time' : 'memory'} from 1,000 to 10,000 ${kind}`,
  unit,
  rounds: 5,
  async prepare() {
    const holders = { 1000: await hold(1000, kind), 10000: await hold(10_000, kind) };
    return { holders, stop: () => Object.values(holders).forEach(({ stop }) => stop()) };
  },
  contenders: Object.fromEntries(
    [1000, 10_000].flatMap((count) => [
      [`own ${count}`, () => listing(count, kind, {}, unit !== 'ms')],
      [
        `other ${count}`,
        ({ holders }) => listing(0, kind, { pid: holders[count].pid }, unit !== 'ms'),
      ],
    ]),
  ),
  ratios: ['own', 'other'].map((whose) => ({
    of: `${whose} 10000`,
    to: `${whose} 1000`,
    most: 12,
  })),
});

const JUDGING = { 'audit --strict': ['audit', '--strict'], policy: ['policy'] };

/** A strict audit refuses them all, and so has a finding to make for each. */
function verdictTime(...args) {
  const start = performance.now();
  const words = [`${root}/dist/cli/main.js`, ...args];
  const { status } = spawnSync(process.execPath, words, { env, stdio: 'ignore' });
  if (status !== Number(args[0] === 'audit')) throw new Error(`${args[0]} ended with ${status}`);
  return performance.now() - start;
}

const judging = {
  title: 'listing: judging 1,900 and 19,000 ends of socket pairs',
  unit: 'ms',
  rounds: 5,
  async prepare() {
    const holders = { 1900: await hold(1900, 'pairs'), 19000: await hold(19_000, 'pairs') };
    return { holders, stop: () => Object.values(holders).forEach(({ stop }) => stop()) };
  },
  contenders: Object.fromEntries(
    Object.entries(JUDGING).flatMap(([name, args]) =>
      [1900, 19_000].map((count) => [
        `${name} ${count}`,
        ({ holders }) => verdictTime(...args, '--pid', holders[count].pid),
      ]),
    ),
  ),
  ratios: Object.keys(JUDGING).map((name) => ({
    of: `${name} 19000`,
    to: `${name} 1900`,
    most: 12,
  })),
};

module.exports = [
  {
    title: 'listing: 10,000 files',
    unit: 'ms',
    prepare: () => hold(10_000, 'files'),
    contenders: {
      'list()': () => listing(10_000, 'files', {}),
      'list({ details: false })': () => listing(10_000, 'files', { details: false }),
      'the same, tenth call': () => listing(10_000, 'files', { details: false }, false, 9),
      'list({ pid })': ({ pid }) => listing(0, 'files', { pid }),
      'fdmode list': ({ pid }) => command('list', '--pid', pid),
      'fdmode list --json': ({ pid }) => command('list', '--json', '--pid', pid),
      lsfd: ({ pid }) => wallTime('lsfd', '-J', '-p', pid),
      lsof: ({ pid }) => wallTime('lsof', '-nP', '-p', pid),
    },
    ratios: [
      { of: 'lsfd', to: 'list()', least: 3 },
      { of: 'lsfd', to: 'list({ details: false })', least: 6 },
      { of: 'lsfd', to: 'the same, tenth call' },
      { of: 'lsfd', to: 'list({ pid })' },
      { of: 'fdmode list', to: 'lsof', most: 0.95 },
      { of: 'fdmode list --json', to: 'lsof', most: 0.95 },
    ],
  },
  {
    title: 'loading with 10,000 files open',
    unit: 'ms',
    rounds: 31,
    contenders: Object.fromEntries(
      ['fdmode', 'fdmode/audit'].flatMap((entry) =>
        [0, 10_000].map((count) => [
          `${entry}, ${count} open`,
          () => inNode(loadOnce, [count, entry]),
        ]),
      ),
    ),
    ratios: ['fdmode', 'fdmode/audit'].map((entry) => ({
      of: `${entry}, 10000 open`,
      to: `${entry}, 0 open`,
    })),
  },
  ...['files', 'sockets'].flatMap((kind) => [growth(kind, 'ms'), growth(kind, 'KiB')]),
  judging,
];
