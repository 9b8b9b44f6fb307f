const { output, root, wallTime } = require('./measure');
const { serverKeeps } = require('./server');

const FOLLOW = [
  process.execPath,
  `${root}/dist/cli/main.js`,
  'follow',
  '--output',
  '/dev/null',
  '--',
];
const STRACE = 'strace -f --seccomp-bpf -e trace=execve -o /dev/null'.split(' ');

const loop = (shell) => [shell, '-c', 'i=0; while [ $((i += 1)) -le 1000 ]; do /bin/true; done'];

const execLoop = (shell) => ({
  title: `follow: a loop of 1,000 execs in ${shell}, with fdmode's own start`,
  unit: 'ms',
  contenders: {
    plain: () => wallTime(...loop(shell)),
    strace: () => wallTime(...STRACE, ...loop(shell)),
    follow: () => wallTime(...FOLLOW, ...loop(shell)),
  },
  ratios: [
    { of: 'follow', to: 'plain', most: 2 },
    { of: 'follow', to: 'strace', most: 1 },
  ],
});

/** The milliseconds that one fork takes, until its child has been waited for. */
function forkTime(prefix, descriptors) {
  const script = `use Time::HiRes 'time'; open $held[$_], '<', '/dev/null' or die for 1..${descriptors};
    $start = time; for (1..50) { fork or POSIX::_exit(0); wait } print +(time - $start) * 20`;
  const raised = ['sh', '-c', 'ulimit -Sn 11000 && exec "$@"', 'sh'];
  return Number(output(...prefix, ...raised, 'perl', '-MPOSIX', '-e', script));
}

const fork = (descriptors) => ({
  title: `follow: a fork with ${descriptors.toLocaleString('en')} descriptors`,
  unit: 'ms',
  rounds: 3,
  contenders: {
    plain: () => forkTime([], descriptors),
    strace: () => forkTime(STRACE, descriptors),
    follow: () => forkTime(FOLLOW, descriptors),
  },
  ratios: [{ of: 'follow', to: 'plain' }],
});

/** The peak memory of fdmode, which is the shell's parent, after so many execs that each leak. */
function memoryAfter(count) {
  const script = `exec 7</dev/null; i=0; while [ $((i += 1)) -le ${count} ]; do /bin/true; done
    grep VmHWM /proc/$PPID/status`;
  const quietly = ['sh', '-c', '"$@"; true', 'sh'];
  return Number(/\d+/.exec(output(...quietly, ...FOLLOW, 'sh', '-c', script))[0]) / 1024;
}

module.exports = [
  execLoop('sh'),
  execLoop('bash'),
  serverKeeps(0.95, 'follow: an HTTP server under load', 'followed', [...FOLLOW, process.execPath]),
  fork(10),
  fork(10_000),
  {
    title: 'follow: peak memory after execs that each leak',
    unit: 'MiB',
    rounds: 1,
    contenders: { '5,000': () => memoryAfter(5000), '50,000': () => memoryAfter(50_000) },
    ratios: [{ of: '50,000', to: '5,000' }],
  },
];
