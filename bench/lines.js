const fs = require('node:fs');
const { inNode, output, project } = require('./measure');

const LINES = 2e6;
const ASCII = 'the quick brown fox jumps over the lazy dog, line ';
const ACCENTED = 'naïve café déjà vu, 日本語のテキスト ';

function makeFile(name, text, count) {
  const fd = fs.openSync(`${project}/${name}`, 'w');
  const block = Array.from({ length: 1e4 }, (_, at) => `${text}${at}\n`).join('');
  for (let written = 0; written < count; written += 1e4) fs.writeSync(fd, block);
  fs.closeSync(fd);
}

/** Times `body`, which leaves the lines that it handled in `count`. Start-up is left out. */
const timed = (setup, body) => () =>
  inNode(`async () => { ${setup}; let count = 0; const start = performance.now(); ${body};
    if (count !== ${LINES}) throw new Error(count + ' lines');
    return performance.now() - start; }`);

const timedPerl = (body) => () =>
  Number(
    output(
      'perl',
      '-MTime::HiRes=time',
      '-e',
      `my $start = time; ${body}; print STDOUT 1000 * (time - $start)`,
    ),
  );

const OURS = 'const { Handle, readLines } = require("fdmode/handle")';
const readAll = (name) => `const h = Handle.open('${name}'); while (h.getline() !== null) count++`;
const printAll = (write, count = LINES) =>
  `for (; count < ${count}; count++) ${write}('${ASCII}' + (count % 1e4) + '\\n')`;

const reading = (title, text, layer, targets) => ({
  title,
  unit: 'ms',
  rounds: 5,
  prepare: () => makeFile('in', text, LINES),
  contenders: {
    getline: timed(OURS, readAll('in')),
    readLines: timed(OURS, 'for await (const line of readLines("in")) count++'),
    Perl: timedPerl(`open my $h, '<${layer}', 'in'; my $count; $count++ while <$h>`),
    'node:readline': timed(
      'const { createInterface } = require("readline")',
      'for await (const line of createInterface({ input: fs.createReadStream("in") })) count++',
    ),
    'n-readlines': timed(
      'const Lines = require("n-readlines")',
      'const h = new Lines("in"); for (let line; (line = h.next()); count++) line.toString()',
    ),
  },
  ratios: [
    { of: 'getline', to: 'Perl', most: targets && 1 },
    { of: 'node:readline', to: 'getline', least: targets && 4 },
  ],
});

const peakMemory = (body) => () =>
  inNode(`() => { ${OURS}; let count = 0; ${body}; return process.resourceUsage().maxRSS / 1024 }`);
const writeAll = (count) =>
  `const h = Handle.open('/dev/null', 'w'); ${printAll('h.print', count)}`;

module.exports = [
  reading('lines: reading 2 million of ASCII', ASCII, '', true),
  reading('lines: reading 2 million of other text', ACCENTED, ':utf8'),
  {
    title: 'lines: writing 2 million',
    unit: 'ms',
    rounds: 5,
    // Each starts with no file, so that none pays for freeing the last one's.
    contenders: Object.fromEntries(
      Object.entries({
        print: timed(OURS, `const h = Handle.open('out', 'w'); ${printAll('h.print')}; h.close()`),
        Perl: timedPerl(
          `open my $h, '>', 'out'; print $h '${ASCII}' . ($_ % 1e4) . "\\n" for 0..${LINES - 1}; close $h`,
        ),
        'sonic-boom': timed(
          'const Boom = require("sonic-boom")',
          `const h = new Boom({ dest: 'out', sync: true, minLength: 4096 }); ${printAll('h.write')}; h.flushSync()`,
        ),
      }).map(([name, measure]) => [
        name,
        () => (fs.rmSync(`${project}/out`, { force: true }), measure()),
      ]),
    ),
    ratios: [
      { of: 'print', to: 'Perl', most: 1 },
      { of: 'print', to: 'sonic-boom' },
    ],
  },
  {
    title: 'lines: peak memory at ten times the size',
    unit: 'MiB',
    rounds: 3,
    prepare: () => (makeFile('in', ASCII, LINES), makeFile('large', ASCII, LINES * 10)),
    contenders: {
      read: peakMemory(readAll('in')),
      'read 10x': peakMemory(readAll('large')),
      write: peakMemory(writeAll(LINES)),
      'write 10x': peakMemory(writeAll(LINES * 10)),
    },
    ratios: ['read', 'write'].map((to) => ({ of: `${to} 10x`, to, most: 1.2 })),
  },
  {
    title: 'lines: one record of 6 and of 60 MB',
    unit: 'ms',
    rounds: 5,
    prepare: () =>
      [6, 60].forEach((size) =>
        fs.writeFileSync(`${project}/record${size}`, Buffer.alloc(size * 1e6, 'x')),
      ),
    contenders: Object.fromEntries(
      [6, 60].map((size) => [
        `${size} MB`,
        timed(OURS, `Handle.open('record${size}').getline(); count = ${LINES}`),
      ]),
    ),
    ratios: [{ of: '60 MB', to: '6 MB' }],
  },
];
