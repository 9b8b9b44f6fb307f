const fc = require('fast-check');

// The same cases every time. FDMODE_SEED and FDMODE_EFFORT search elsewhere, and longer.
const seed = Number(process.env.FDMODE_SEED ?? 20261220);
const effort = Number(process.env.FDMODE_EFFORT ?? 1);

const forAll = (runs, arbitrary, check) =>
  fc.assert(
    fc.property(arbitrary, (value) => void check(value)),
    { seed, numRuns: runs * effort },
  );

const samples = (runs, arbitrary) => fc.sample(arbitrary, { seed, numRuns: runs * effort });

module.exports = { fc, forAll, samples, seed };
