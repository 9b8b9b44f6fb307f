const { scratchFile } = require('./scratch');
const { compile } = require('./spawn');

/** A command prefix that injects each of strace's faults, into calls on `path` if there is one. */
function injecting(faults, path) {
  const calls = faults.map((fault) => fault.split(':')[0]);
  const filter = path ? ['-P', path] : [];
  const log = scratchFile();
  const prefix = [
    'strace',
    '-f',
    '-qq',
    '-o',
    log,
    ...filter,
    `--trace=${calls}`,
    ...faults.map((fault) => `--inject=${fault}`),
  ];
  return Object.assign(prefix, { log });
}

/** The environment for one of shim.c's faults, on descriptor 50. */
function withShim(fault) {
  const libraries = [process.env.LD_PRELOAD, compile('shim', '-shared', '-fPIC')];
  return { LD_PRELOAD: libraries.filter(Boolean).join(' '), SHIM_FAULT: fault };
}

module.exports = { injecting, withShim };
