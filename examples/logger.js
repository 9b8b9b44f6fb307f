// A logger that takes a path or a handle:
//
//   node examples/logger.js app.log     appends to the file
//   node examples/logger.js             writes to stderr
const { withOutput } = require('fdmode/handle');

function log(target, level, message) {
  return withOutput(target, (out) => out.printf('%-5s %s\n', level, message), { append: true });
}

log(process.argv[2] ?? process.stderr, 'INFO', 'started');
