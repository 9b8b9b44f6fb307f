/** Snapshots as JSON, and macOS ones made by following libuv's source. */

const QUESTIONS = {
  watchedBy: { kinds: ['epoll'], otherwise: [] },
  sharedWithParent: { otherwise: false },
  queuedBytes: { kinds: ['pipe'], otherwise: -1 },
  pathOf: { kinds: ['file', 'directory'], otherwise: '' },
  socketOf: { kinds: ['socket'], otherwise: { family: 'unknown', local: null } },
};
const FACTS = { pidfdInode: null, nodeOptions: [], inspectorPort: null };

function toEntry({ fd, kind, errno, cloexec, mode, dev, ino, rdev, earliestMs }) {
  const flags = mode && { access: mode.access, nonblock: mode.nonblock };
  return { fd, kind, errno, cloexec, mode: flags, dev, ino, rdev, earliestMs };
}

/** Asks a live snapshot everything, and keeps the answers beside its rows. */
function record({ rows, inside, ask, ...rest }) {
  const withAnswers = (row) => {
    const entry = toEntry(row);
    for (const [question, { kinds }] of Object.entries(QUESTIONS)) {
      if (!kinds || kinds.includes(row.kind)) entry[question] = ask[question](row);
    }
    return entry;
  };
  return {
    ...rest,
    ...Object.fromEntries(Object.keys(FACTS).map((fact) => [fact, ask[fact]()])),
    rows: rows.map(withAnswers),
    inside: inside && { ...inside, firstRows: inside.firstRows.map(toEntry) },
  };
}

function replay(recording) {
  const ask = {};
  for (const [question, { otherwise }] of Object.entries(QUESTIONS)) {
    ask[question] = ({ fd }) =>
      recording.rows.find((row) => row.fd === fd)?.[question] ?? otherwise;
  }
  for (const [fact, otherwise] of Object.entries(FACTS))
    ask[fact] = () => recording[fact] ?? otherwise;
  return { ...recording, ask };
}

const NULL_DEVICE = { kind: 'char-device', rdev: `${3 * 2 ** 24 + 2}` };

/** What `uv__async_start` in libuv's src/unix/async.c opens on macOS, by libuv's version. */
const MACOS_WAKEUPS = {
  1.46: [
    { kind: 'pipe', nonblock: true, queuedBytes: 0 },
    { kind: 'pipe', nonblock: true, access: 'wronly' },
  ],
  1.49: [NULL_DEVICE],
  1.51: [{ kind: 'directory', pathOf: '/' }],
};

/**
 * A table as Node would have it on macOS: each part of each loop takes the lowest free number, in
 * the order of `uv_loop_init`. Returns the recording, and each descriptor's true origin.
 */
function constructMacos(libuv, { passed = [], workers = 0, mainThread = true, environment = {} }) {
  const rows = [];
  const truth = {};
  function open(origin, { fd, kind, access = 'rdonly', nonblock = false, cloexec = 1, ...rest }) {
    if (fd === undefined) for (fd = 0; truth[fd];) fd++;
    truth[fd] = origin;
    // Each end of a pipe has an inode of its own there.
    const identity = { dev: '0', ino: `${1000 + fd}`, rdev: '0', earliestMs: 0 };
    rows.push({ fd, kind, errno: 0, cloexec, mode: { access, nonblock }, ...identity, ...rest });
    return fd;
  }
  const openPipe = (nonblock, queuedBytes) => [
    open('runtime', { kind: 'pipe', nonblock, queuedBytes }),
    open('runtime', { kind: 'pipe', nonblock, access: 'wronly' }),
  ];
  function openLoop(isFirst) {
    const poller = open('runtime', { kind: 'kqueue', access: 'rdwr' });
    if (isFirst) openPipe(false, 1);
    return [
      poller,
      ...openPipe(true, 0),
      ...MACOS_WAKEUPS[libuv].map((part) => open('runtime', part)),
    ];
  }

  for (const fd of [0, 1, 2]) open('stdio', { fd, kind: 'tty', access: 'rdwr', rdev: '268435456' });
  const isMarked = (fd) => fd < 16 || (passed.some((row) => row.fd === fd) && isMarked(fd - 1));
  for (const row of passed) open('inherited', { ...row, cloexec: Number(isMarked(row.fd)) });
  const loops = [openLoop(true), openLoop(), openLoop()];
  open('opened', { kind: 'file', access: 'wronly' });
  for (let count = 0; count < workers; count++) loops.push(openLoop());
  open('opened', { kind: 'directory', pathOf: '/srv' });

  rows.sort((a, b) => a.fd - b.fd);
  const held = (mainThread ? loops[2] : loops.at(-1)).map((fd) => ({ fd, use: 'loop' }));
  const firstRows = rows.filter(
    ({ fd, cloexec }) => !mainThread || !cloexec || fd <= loops[2].at(-1),
  );
  const inside = { mainThread, earlierAddons: 0, resolver: '1.34.5', held, firstRows };
  return {
    truth,
    snapshot: { platform: 'darwin', pid: 100, runtime: 'node', environment, rows, inside },
  };
}

module.exports = { MACOS_WAKEUPS, constructMacos, record, replay };
