// Adds ASA carriage control to a report: a space before each line, or 1 for a leading form feed.
//
//   node examples/carriage-control.mjs [FILE]
import { readLines, withOutput } from 'fdmode/handle';

await withOutput(1, async (out) => {
  for await (const line of readLines(process.argv[2] ?? process.stdin)) {
    out.say(line.startsWith('\f') ? `1${line.slice(1)}` : ` ${line}`);
  }
}).catch((error) => {
  // The reader has left, as `head` does.
  if (error.code === 'EPIPE') return;
  console.error(error.message);
  process.exitCode = 1;
});
