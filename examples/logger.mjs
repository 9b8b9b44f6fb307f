// Logs to a path or a handle:
//
//   node examples/logger.mjs app.log     appends to the file
//   node examples/logger.mjs             writes to stderr
import { withOutput } from 'fdmode/handle';

const target = process.argv[2] ?? process.stderr;
await withOutput(target, (out) => out.printf('%-5s %s\n', 'INFO', 'started'), { append: true });
