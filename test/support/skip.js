/** Skipping a test or a suite, with the reason. */

/** What a run must have: any of `ptrace`, `namespaces` and `root`, joined by commas. */
const required = process.env.FDMODE_TEST_REQUIRES?.split(',') ?? [];

/** `context` is mocha's `this`, in a test or in a `before` hook. */
function skip(context, reason) {
  const skipped = context.test.type === 'hook' ? context.test.parent : context.test;
  skipped.title += ` (skipped: ${reason})`;
  context.skip();
}

/** Skips for lack of one of those three, or fails if the run must have it. */
function skipForLackOf(context, need, reason) {
  if (required.includes(need)) {
    throw new Error(`FDMODE_TEST_REQUIRES names ${need}, so this may not be skipped: ${reason}`);
  }
  skip(context, reason);
}

function skipUnlessRoot(context, reason) {
  if (process.getuid() !== 0) skipForLackOf(context, 'root', reason);
}

module.exports = { skip, skipForLackOf, skipUnlessRoot };
