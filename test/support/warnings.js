/** A test must expect the warnings that it causes. Any other fails the run, in a root `after` hook. */
const assert = require('node:assert/strict');
const { setImmediate } = require('node:timers/promises');

/** Runs `action` with warnings kept from the terminal. Returns its result and their messages. */
async function withWarnings(action) {
  await setImmediate();
  const listeners = process.listeners('warning');
  const warnings = [];
  process.removeAllListeners('warning').on('warning', ({ message }) => warnings.push(message));
  try {
    return [await action(), warnings];
  } finally {
    await setImmediate();
    process.removeAllListeners('warning');
    for (const listener of listeners) process.on('warning', listener);
  }
}

const unexpected = [];
let latestTest = 'loading the tests';

const mochaHooks = {
  beforeEach() {
    latestTest = this.currentTest.fullTitle();
  },
  async afterAll() {
    await setImmediate();
    assert.deepEqual(unexpected.splice(0), [], 'there were warnings that no test expected');
  },
};

// The run that tries Node's experimental features has that flag.
if (!process.execArgv.includes('--no-warnings')) {
  process.on('warning', ({ message }) => unexpected.push(`${latestTest}: ${message}`));
}

module.exports = { mochaHooks, withWarnings };
