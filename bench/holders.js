// Each search runs in a PID namespace of its own, among processes that it starts there.
const { output, project, root } = require('./measure');

/** Runs as the namespace's first process. One of the crowd holds `wanted`. */
function amongCrowd(processes, threads, contender, cli) {
  const { execFileSync, spawn } = require('node:child_process');
  const whole = (...command) => execFileSync(command[0], command.slice(1), { stdio: 'ignore' });
  const { holders } = require('fdmode/audit');
  const search = () => {
    if (holders({ path: 'wanted' }).holders.length !== 1) throw new Error('it was not found');
  };
  const run = {
    holders: search,
    memory: search,
    who: () => whole(process.execPath, cli, 'who', 'wanted'),
    fuser: () => whole('fuser', 'wanted'),
    lsof: () => whole('lsof', 'wanted'),
  }[contender];

  spawn('./crowd', [processes, threads]).stdout.once('data', () => {
    // The kernel makes the entries of /proc for whoever looks first, which would be unfair.
    whole('fuser', 'wanted');
    const start = performance.now();
    run();
    const result =
      contender === 'memory' ? process.resourceUsage().maxRSS : performance.now() - start;
    require('node:fs').writeSync(1, `${result}`);
    process.exit();
  });
}

function measure(processes, contender, threads = 1) {
  const args = JSON.stringify([processes, threads, contender, `${root}/dist/cli/main.js`]);
  const alone = ['-Urpf', '--kill-child', '--mount-proc'];
  return () =>
    Number(output('unshare', ...alone, process.execPath, '-e', `(${amongCrowd})(...${args})`));
}

const prepare = () => output('cc', '-o', `${project}/crowd`, `${__dirname}/crowd.c`, '-pthread');

const growth = (unit, contender) => ({
  title: `holders: ${contender === 'memory' ? 'peak memory' : 'time'} from 200 to 2,000 processes`,
  unit,
  rounds: 3,
  prepare,
  contenders: { 200: measure(200, contender), 2000: measure(2000, contender) },
  ratios: [{ of: 2000, to: 200, most: 12 }],
});

module.exports = [
  {
    title: 'holders: one file among 200 processes with 100 descriptors each',
    unit: 'ms',
    prepare,
    contenders: {
      'holders({ path })': measure(200, 'holders'),
      'fdmode who': measure(200, 'who'),
      fuser: measure(200, 'fuser'),
      lsof: measure(200, 'lsof'),
    },
    ratios: [
      { of: 'holders({ path })', to: 'fuser', most: 1 },
      { of: 'lsof', to: 'fdmode who', least: 2.5 },
    ],
  },
  {
    // fuser looks at no thread, and so misses one that has its own table.
    title: 'holders: the same, with 20 threads in each process',
    unit: 'ms',
    prepare,
    contenders: {
      'holders({ path })': measure(200, 'holders', 20),
      fuser: measure(200, 'fuser', 20),
    },
    ratios: [{ of: 'holders({ path })', to: 'fuser', most: 1 }],
  },
  growth('ms', 'holders'),
  growth('KiB', 'memory'),
];
