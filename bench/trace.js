const { inNode } = require('./measure');
const { serverKeeps } = require('./server');

const TRACED = ['--require', 'fdmode/trace'];

/** The heap that is in use after so many opens and closes. */
async function heapAfter(count, form) {
  const fs = require('node:fs');
  for (let done = 0; done < count; done++) {
    if (form === 'sync') fs.closeSync(fs.openSync('/dev/null'));
    else await (await fs.promises.open('/dev/null')).close();
  }
  global.gc();
  return process.memoryUsage().heapUsed / 1024;
}

const memory = (form) => ({
  title: `trace: heap after ${form} opens and closes`,
  unit: 'KiB',
  rounds: 1,
  contenders: {
    '10,000': () => inNode(heapAfter, [10_000, form], ['--expose-gc', ...TRACED]),
    '1,000,000': () => inNode(heapAfter, [1_000_000, form], ['--expose-gc', ...TRACED]),
  },
  ratios: [{ of: '1,000,000', to: '10,000', most: 1.1 }],
});

module.exports = [
  serverKeeps(0.9, 'trace: an HTTP server that streams a file for each request', 'traced', [
    process.execPath,
    ...TRACED,
  ]),
  // What fdmode/trace would cost if it followed calls across ticks. It is no target.
  serverKeeps(undefined, 'trace: the same server in a leak check', 'checked', [
    process.execPath,
    '--import',
    `data:text/javascript,import { createRequire } from 'node:module';
      createRequire(process.cwd() + '/')('fdmode/audit').trackLeaks();`,
  ]),
  memory('sync'),
  memory('promise'),
];
