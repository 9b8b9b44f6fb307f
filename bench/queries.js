const fs = require('node:fs');
const { inNode, project, wallTime } = require('./measure');

/** The source of a loop that makes `call` many times, on an open `fd` or a `closed` number. */
const loop = (module, call) => `
  const fs = require('node:fs'), peer = require('${module}');
  const fd = fs.openSync('${project}/target', 'a'), closed = 999;
  let last;
  const repeat = (count) => { for (let i = 0; i < count; i++) { ${call} } };
  for (let i = 0; i < 20; i++) repeat(2000);`;

const nanoseconds =
  (module, call, count = 1e6) =>
  () =>
    inNode(`() => { ${loop(module, call)}
    const start = performance.now();
    repeat(${count});
    return ((performance.now() - start) * 1e6) / ${count};
  }`);

// The young generation is made large enough that nothing is collected meanwhile.
const bytesAllocated = (call) => () =>
  inNode(
    `() => { ${loop('fdmode', call)}
      repeat(1e5); gc();
      const before = process.memoryUsage().heapUsed;
      repeat(1e5);
      return Math.max(0, Math.round((process.memoryUsage().heapUsed - before) / 1e5));
    }`,
    [],
    ['--expose-gc', '--min-semi-space-size=64', '--max-semi-space-size=64'],
  );

const startWith = (source) => () => wallTime(process.execPath, '-e', source);

module.exports = [
  {
    title: 'queries: the mode of an open descriptor',
    unit: 'ns',
    contenders: {
      isWritable: nanoseconds('fdmode', 'last = peer.isWritable(fd)'),
      getMode: nanoseconds('fdmode', 'last = peer.getMode(fd)'),
      'fs-ext': nanoseconds('fs-ext', 'last = peer.fcntlSync(fd, 3)'),
    },
    ratios: ['isWritable', 'getMode'].map((of) => ({ of, to: 'fs-ext', most: 1.1 })),
  },
  {
    title: 'queries: allocation for each call',
    unit: 'bytes',
    rounds: 3,
    contenders: {
      isWritable: bytesAllocated('last = peer.isWritable(fd)'),
      getMode: bytesAllocated('last = peer.getMode(fd)'),
      'fs.fstatSync': bytesAllocated('last = fs.fstatSync(fd)'),
    },
    ratios: [],
  },
  {
    title: 'queries: a closed number',
    unit: 'ns',
    contenders: {
      isHandle: nanoseconds('fdmode', 'last = peer.isHandle(closed)'),
      'fs-ext, open': nanoseconds('fs-ext', 'last = peer.fcntlSync(fd, 3)'),
      'try fs.fstatSync': nanoseconds(
        'fs',
        'try { fs.fstatSync(closed) } catch (error) { last = error }',
        2e4,
      ),
    },
    // fs-ext throws for a closed number, so its call on an open one stands for the raw fcntl.
    ratios: [
      { of: 'isHandle', to: 'fs-ext, open', most: 1.1 },
      { of: 'try fs.fstatSync', to: 'isHandle' },
    ],
  },
  {
    title: 'queries: fstat',
    unit: 'ns',
    contenders: {
      fstat: nanoseconds('fdmode', 'last = peer.fstat(fd)', 3e5),
      'fs.fstatSync': nanoseconds('fs', 'last = fs.fstatSync(fd)', 3e5),
    },
    ratios: [{ of: 'fs.fstatSync', to: 'fstat', least: 1 }],
  },
  {
    title: 'loading',
    unit: 'ms',
    rounds: 201,
    prepare() {
      // Linked, as fdmode is, since following a link takes time too.
      fs.mkdirSync(`${project}/empty`);
      fs.writeFileSync(`${project}/empty/package.json`, '{ "exports": "./index.js" }');
      fs.writeFileSync(`${project}/empty/index.js`, '');
      fs.symlinkSync(`${project}/empty`, `${project}/node_modules/empty`);
    },
    contenders: {
      'node -e 0': startWith('0'),
      'an empty package': startWith('require("empty")'),
      fdmode: startWith('require("fdmode")'),
    },
    ratios: [
      { of: 'fdmode', to: 'an empty package', most: 1.15 },
      { of: 'an empty package', to: 'node -e 0' },
    ],
  },
];
