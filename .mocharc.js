const os = require('node:os');

module.exports = {
  require: ['test/support/spawn.js', 'test/support/warnings.js'],
  ignore: ['test/install/**', 'test/daemons/**'],
  // For --parallel. One more than the processors, since a test often waits for a child.
  jobs: Math.min(os.availableParallelism() + 1, 8),
  timeout: 60_000,
  slow: 4000,
  reporter: 'dot',
};
