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

const loop = (shell) => [shell, '-c', 'i=0; while [ $((i += 1)) -le 2000 ]; do /bin/true; done'];

const execLoop = (shell, most) => ({
  title: `follow: a loop of 2,000 execs in ${shell}, with fdmode's own start`,
  unit: 'ms',
  rounds: 9,
  contenders: {
    plain: () => wallTime(...loop(shell)),
    strace: () => wallTime(...STRACE, ...loop(shell)),
    follow: () => wallTime(...FOLLOW, ...loop(shell)),
  },
  ratios: [
    { of: 'follow', to: 'plain' },
    { of: 'follow', to: 'strace', most },
  ],
});

/** The milliseconds that one fork takes, until its child has been waited for. */
function forkTime(prefix, descriptors) {
  const script = `use Time::HiRes 'time'; open $held[$_], '<', '/dev/null' or die for 1..${descriptors};
    $start = time; for (1..200) { fork or POSIX::_exit(0); wait } print +(time - $start) * 5`;
  const raised = ['sh', '-c', 'ulimit -Sn 11000 && exec "$@"', 'sh'];
  return Number(output(...prefix, ...raised, 'perl', '-MPOSIX', '-e', script));
}

const fork = (descriptors, most) => ({
  title: `follow: a fork with ${descriptors.toLocaleString('en')} descriptors`,
  unit: 'ms',
  rounds: 5,
  contenders: {
    plain: () => forkTime([], descriptors),
    strace: () => forkTime(STRACE, descriptors),
    follow: () => forkTime(FOLLOW, descriptors),
  },
  ratios: [
    { of: 'follow', to: 'plain', most },
    { of: 'follow', to: 'strace' },
  ],
});

/** The peak memory of fdmode, which is the shell's parent, after so many execs that each leak. */
function memoryAfter(count) {
  const script = `exec 7</dev/null; i=0; while [ $((i += 1)) -le ${count} ]; do /bin/true; done
    grep VmHWM /proc/$PPID/status`;
  const quietly = ['sh', '-c', '"$@"; true', 'sh'];
  return Number(/\d+/.exec(output(...quietly, ...FOLLOW, 'sh', '-c', script))[0]) / 1024;
}

/**
 * Each gives Perl's code for a job of some size. Two names keep a chain's links from being
 * re-execs. It leaves 3 to 9 free, or dash would leak its own script at each link.
 */
const JOBS = {
  'a chain of forks and execs, each with 20 leaks': [
    100,
    (depth) => `open $held[$_], '<', '/etc/passwd' for 3..29; close $held[$_] for 3..9;
      for (qw(a b)) { open my $link, '>', $_; print $link '[ $1 = 0 ] || sh $3 $(($1 - 1)) $3 $2; :' }
      system qw(sh a ${depth} a b)`,
  ],
  'one exec with many leaks': [
    1900,
    (count) => `open $held[$_], '>', "f$_" or die for 1..${count}; system 'true'`,
  ],
  'one exec with 550 leaks and many arguments': [
    13_000,
    (count) => `open $held[$_], '>', "f$_" for 1..550; system 'true', ('word') x ${count}`,
  ],
};

/** The milliseconds and the peak MiB of a whole run, with its JSON report. */
function costOf(code) {
  const command = [...FOLLOW.slice(0, -1), '--json', 'perl', '-e', `$^F = 1e6; ${code}`];
  // Python's getrusage gives the largest of the children, which is fdmode.
  const timing = `import resource, subprocess, sys, time
start = time.time()
subprocess.run(sys.argv[1:])
print(time.time() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)`;
  const [seconds, kibibytes] = output('python3', '-c', timing, ...command)
    .split(' ')
    .map(Number);
  return { ms: seconds * 1000, MiB: kibibytes / 1024 };
}

const scaling = Object.entries(JOBS).flatMap(([job, [size, codeFor]]) =>
  ['ms', 'MiB'].map((unit) => {
    const sizes = [size, 10 * size];
    const [small, large] = sizes.map((one) => one.toLocaleString('en'));
    return {
      title: `follow: ${job}`,
      unit,
      rounds: unit === 'ms' ? 3 : 1,
      contenders: {
        [small]: () => costOf(codeFor(sizes[0]))[unit],
        [large]: () => costOf(codeFor(sizes[1]))[unit],
      },
      ratios: [{ of: large, to: small, most: 12 }],
    };
  }),
);

const LEAKING = [...FOLLOW, 'sh', '-c', 'exec 7</dev/null; exec "$@"', 'sh'];

module.exports = [
  execLoop('sh', 1.15),
  execLoop('bash', 1),
  serverKeeps(0.95, 'follow: an HTTP server under load', 'followed', [...FOLLOW, process.execPath]),
  serverKeeps(0.95, 'follow: the same, leaked a descriptor that it never touches', 'followed', [
    ...LEAKING,
    process.execPath,
  ]),
  fork(10),
  fork(10_000, 3),
  ...scaling,
  {
    title: 'follow: peak memory after execs that each leak',
    unit: 'MiB',
    rounds: 1,
    contenders: { '5,000': () => memoryAfter(5000), '50,000': () => memoryAfter(50_000) },
    ratios: [{ of: '50,000', to: '5,000' }],
  },
];
