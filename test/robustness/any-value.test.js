const assert = require('node:assert/strict');
const { seed } = require('../support/property');
const { root, inChild } = require('../support/spawn');

/** Calls each function with random arguments. Returns the calls made, and the unclear errors. */
async function callEverything({ fs, fdmode, audit, handle, require }, { seed, root, native }) {
  const fc = require('fast-check');
  const { PassThrough } = require('node:stream');
  const { Handle, Report } = handle;
  const FD = 800;
  const throwing = () => {
    throw new Error('hostile');
  };
  const detached = () => {
    const array = new Float64Array(32);
    structuredClone(array, { transfer: [array.buffer] });
    return array;
  };
  const revoked = () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    return (revoke(), proxy);
  };
  // No number here is one of Node's own descriptors, and no string leads out of this directory.
  const plain = [
    undefined,
    null,
    true,
    false,
    FD,
    FD,
    FD,
    FD + 1,
    -1,
    1.5,
    NaN,
    Infinity,
    2 ** 31 - 1,
    -(2 ** 31),
    2 ** 32 + 1,
    2 ** 53,
    -1e300,
    1n,
  ];
  plain.push(
    '',
    'r',
    '+>>',
    'file',
    'a\0b',
    '\ud800',
    '%s%5$*d',
    '@<<~~\n$x',
    'line',
    'x'.repeat(5000),
    Symbol(),
  );
  const keys =
    'fd to keep policy details mode writable encoding own append allow body top permissions inputRecordSeparator maxRecordLength';
  const ordinary = [
    ...plain.map((value) => () => value),
    ...[
      () => ({}),
      () => [],
      () => [FD],
      () => () => {},
      () => Buffer.from('ab\n'),
      () => new URL('data:,'),
    ],
    ...[
      () => new Float64Array(1),
      () => new Float64Array(32),
      () => new Float64Array(new SharedArrayBuffer(256)),
    ],
    ...[
      () => new Date(NaN),
      () => new PassThrough().end('a'),
      () => new PassThrough().destroy(),
      () => Handle.memory('a\n'),
    ],
  ];
  const hostile = [
    detached,
    revoked,
    () => Object.create(null),
    () => new Proxy({}, new Proxy({}, { get: () => throwing })),
    () => Object.create(Handle.prototype),
  ];
  const single = fc
    .constantFrom(...ordinary, ...hostile)
    .map((make) => ({ make, hostile: hostile.includes(make) }));
  const option = fc
    .tuple(fc.constantFrom(...keys.split(' ')), single)
    .map(([key, { make, hostile }]) => ({ make: () => ({ [key]: make() }), hostile }));
  const argumentLists = fc.array(fc.oneof(single, single, option), { maxLength: 4 });

  const members = (object, instance) =>
    Object.entries(Object.getOwnPropertyDescriptors(object))
      .filter(
        ([name, { value, set }]) => name !== 'constructor' && (set || typeof value === 'function'),
      )
      .map(([name, { value, set }]) => [name, (...args) => (set ?? value).apply(instance(), args)]);
  // Whatever is taken for a process must not be someone else's.
  const asPid = (value) => (value === FD || value === FD + 1 ? process.pid : value);
  const functions = native
    ? members(require('node-gyp-build')(root), () => undefined).map(([name, call]) => [
        name,
        /^(scan|kcmpFile|kcmpThreads|socketProtocol|pidfdGetfd|seize)$/.test(name)
          ? (...args) => call(...args.map(asPid))
          : call,
      ])
    : [
        ...Object.entries({ ...fdmode, ...audit, ...handle }).filter(
          ([name]) => /^[a-z]/.test(name) && name !== 'constants',
        ),
        ...members(Handle, () => Handle),
        ...members(Handle.prototype, () => Handle.memory('one\ntwo')),
        ...members(Handle.prototype, () => Handle.fdopen(FD)),
        ['new Handle', (...args) => new Handle(...args)],
        ['Report', (options, values) => new Report(Handle.memory(), options).write(values)],
        ['Report.write', (values) => new Report(Handle.memory(), { body: '^<< @#' }).write(values)],
      ];

  const addon = require('node-gyp-build')(root);
  const limit = addon.descriptorLimit();
  const unclear = new Set();
  let calls = 0;
  for (const [at, [name, call]] of functions.entries()) {
    for (const args of fc.sample(argumentLists, {
      seed: seed + at,
      numRuns: native ? 1500 : 120,
    })) {
      addon.setDescriptorLimit(limit);
      const fresh = fs.openSync('file', 'w+');
      addon.dup(fresh, FD, 1);
      fs.closeSync(fresh);
      addon.close(FD + 1);
      calls++;
      try {
        const result = call(...args.map(({ make }) => make()));
        if (result instanceof Promise) await result;
        if (name === 'readLines') await result.next().finally(() => result.return());
        if (result instanceof Handle) result.close();
      } catch (error) {
        const clear = native ? error instanceof TypeError : typeof error?.code === 'string';
        if (!clear && !args.some(({ hostile }) => hostile)) unclear.add(`${name}: ${error}`);
      }
    }
  }
  return { calls, unclear: [...unclear] };
}

describe('arbitrary values', () => {
  for (const native of [true, false]) {
    it(`neither crash nor hang any ${native ? 'native function' : 'export'}, and get clear errors`, () => {
      const { calls, unclear } = inChild(callEverything, { data: { seed, root, native } });
      assert.deepEqual(unclear, []);
      assert.ok(calls > 10_000);
    });
  }
});
