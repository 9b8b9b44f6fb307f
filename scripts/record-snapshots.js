// Usage: node scripts/record-snapshots.js NODE...
//
// Rewrites test/process/origins/snapshots/: a table from each given Node, with and without io_uring,
// as the process sees it and as another does, and the constructed ones for macOS.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { MACOS_WAKEUPS, constructMacos, record } = require('../test/support/snapshots');
const { start } = require('../test/support/spawn');
const { loadInternal } = require('./compile-options');

const directory = path.join(__dirname, '..', 'test', 'process', 'origins', 'snapshots');
const fds = ['3,4=pipe', '6=open::/', '9=tcp', '12,-1=pipe:nonblock', '60=open::/dev/null'];
const PASSED = [3, 4, 6, 9, 12, 60];

/** One line for each row. */
function save(name, fixture) {
  const text = JSON.stringify(fixture).replaceAll('{"fd"', '\n{"fd"');
  fs.writeFileSync(`${directory}/${name}.json`, `${text}\n`);
}

async function recordItself(gatherer, recorder) {
  const { once } = require('node:events');
  const { Worker } = require('node:worker_threads');
  const { scanOwnProcess } = require(gatherer);
  const worker = new Worker('setInterval(() => {}, 1000)', { eval: true });
  await once(worker, 'online');
  const opened = require('node:fs').openSync('/etc/passwd');
  const snapshot = require(recorder).record(scanOwnProcess(true).snapshot);
  require('node:fs').writeSync(1, JSON.stringify({ snapshot, opened }));
  require('node:fs').readSync(0, Buffer.alloc(1));
  process.exit();
}

async function recordNode(node, ring) {
  const { scanOtherProcess } = loadInternal('process/table/other-process');
  loadInternal('process/table/own-process');
  const gatherer = Object.keys(require.cache).find((file) => file.includes('own-process'));
  const script = `(${recordItself})(...${JSON.stringify([gatherer, require.resolve('../test/support/snapshots')])})`;
  const child = start([node, '-e', script], {
    fds,
    parent: 'orphan',
    env: { UV_USE_IO_URING: ring },
  });
  const { snapshot, opened } = JSON.parse(
    await new Promise((done) => child.stdout.once('data', done)),
  );
  const outside = record(scanOtherProcess(snapshot.pid, true).snapshot);
  child.stdin.end();

  const truth = Object.fromEntries(
    snapshot.rows.map(({ fd }) => [fd, fd <= 2 ? 'stdio' : 'runtime']),
  );
  for (const fd of PASSED) truth[fd] = 'inherited';
  truth[opened] = 'opened';
  const version = `${execFileSync(node, ['-p', 'process.versions.node'])}`.trim();
  const source = `recorded: Node ${version} on Linux, UV_USE_IO_URING=${ring}`;
  // The command line holds this machine's paths.
  const withoutCommand = (view) => ({ ...view, nodeOptions: [] });
  save(`linux-node-${version}-io_uring-${ring}`, {
    source,
    truth,
    snapshot: withoutCommand(snapshot),
    outside: withoutCommand(outside),
  });
}

async function main(nodes) {
  fs.mkdirSync(directory, { recursive: true });
  for (const node of nodes) for (const ring of ['0', '1']) await recordNode(node, ring);
  const passed = [
    { fd: 3, kind: 'pipe' },
    { fd: 4, kind: 'pipe', access: 'wronly' },
    { fd: 7, kind: 'directory', pathOf: '/etc' },
    { fd: 60, kind: 'file' },
  ];
  for (const libuv of Object.keys(MACOS_WAKEUPS)) {
    const source = `constructed from the source of libuv ${libuv}, and not recorded`;
    save(`macos-libuv-${libuv}-constructed`, {
      source,
      ...constructMacos(libuv, { passed, workers: 1 }),
    });
  }
}

main(process.argv.slice(2));
