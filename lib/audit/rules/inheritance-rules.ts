/** The rules about what a process was given, and what it will pass on. */
import type { Kind } from '../../core/kernel/stat';
import type { ProcessDescriptor } from '../model/listed';
import { matches } from '../policy/matcher';
import { closeIt, sealIt, THROUGH_RUN } from './advice';
import { type Harms, harmsOf } from './harms';
import { about, crossedExec, each, type Facts, type Observation, type Rule } from './rule';

/** What daemons in any language make for themselves without close-on-exec, and seldom to harm. */
const PLUMBING: Kind[] = [
  'socket',
  'pipe',
  'epoll',
  'eventfd',
  'timerfd',
  'signalfd',
  'inotify',
  'pidfd',
  'io_uring',
  'kqueue',
];

const PLUMBING_NOTE: Observation = {
  fd: null,
  severity: 'info',
  message:
    "Sockets, pipes or the like that may be the program's own lack close-on-exec, so any program " +
    'that it starts would get them',
  fix: `If it starts other programs, have it start them ${THROUGH_RUN}`,
};

function isWantedDirectory(descriptor: ProcessDescriptor, { policy, passed }: Facts): boolean {
  const candidate = passed.find((one) => one.descriptor === descriptor)!;
  const matchers = policy ? [...policy.allow, ...policy.require] : [];
  return matchers.some((matcher) => matcher.kind === 'directory' && matches(matcher, candidate));
}

/** A policy either names what is inherited or calls it unexpected, and so leaves nothing to add. */
function isStray(descriptor: ProcessDescriptor, facts: Facts): boolean {
  const announced = ['socket-activation', 'jobserver', 'ipc-channel'].includes(descriptor.evidence);
  return !facts.policy && !announced && crossedExec(descriptor, facts);
}

function carriesForeignLock(descriptor: ProcessDescriptor, facts: Facts): boolean {
  const { fd, origin, cloexec } = descriptor;
  const locks = facts.locks.get(fd) ?? [];
  const named = facts.policy !== undefined && fd > 2 && !facts.unnamed.has(descriptor);
  if (named) return false;
  if (origin === 'stdio' || crossedExec(descriptor, facts)) return true;
  // A worker shares its master's lock. With close-on-exec, no other program can have passed it.
  if (origin === 'inherited' || (cloexec && !facts.process.isNode)) return false;
  return locks.some(({ type, pid }) => type === 'FLOCK' && pid !== facts.pid);
}

function checkCloexec(facts: Facts): Observation[] {
  const { descriptors, jobserver, passed, policy } = facts;
  const likeRuntimes = new Set(
    passed.filter((one) => one.likeRuntimes).map((one) => one.descriptor.fd),
  );
  const everyRow = policy?.rules['leaks-to-children'] !== undefined;
  const observations: Observation[] = [];
  let needsNote = false;
  for (const descriptor of descriptors) {
    const { fd, kind, cloexec, origin } = descriptor;
    if (fd <= 2 || cloexec !== false || jobserver?.includes(fd)) continue;
    if (!everyRow && (origin === 'runtime' || likeRuntimes.has(fd))) continue;
    const ownPlumbing = PLUMBING.includes(kind) && !crossedExec(descriptor, facts);
    const harm = 'lacks close-on-exec, so every child process gets it';
    if (!everyRow && ownPlumbing) needsNote = true;
    else observations.push(about(descriptor, [harm, sealIt(descriptor, facts)]));
  }
  return needsNote ? [...observations, PLUMBING_NOTE] : observations;
}

export const leaksToChildren: Rule = {
  severity: 'warning',
  when: "A descriptor beyond stdio and make's jobserver lacks close-on-exec",
  check: checkCloexec,
};

/** Makes the check for one harm, of the descriptors that are to blame for it. */
function harming(
  name: keyof Harms,
  isToBlame: (descriptor: ProcessDescriptor, facts: Facts) => boolean,
): Rule['check'] {
  return each((descriptor, facts) => {
    const harm = harmsOf(descriptor, facts.locks.get(descriptor.fd) ?? [], facts.platform)[name];
    if (!harm || !isToBlame(descriptor, facts)) return undefined;
    // Of these harms, only a lock is ever laid to stdio.
    if (descriptor.origin === 'stdio')
      return [harm, 'Take the lock on a file that is not its stdio'];
    return [harm, closeIt(descriptor, facts)];
  });
}

export const inheritedDirectory: Rule = {
  severity: 'error',
  when: 'A directory was inherited, and the policy does not ask for one by `kind`',
  check: harming(
    'directory',
    (descriptor, facts) =>
      descriptor.origin === 'inherited' && !isWantedDirectory(descriptor, facts),
  ),
};

export const inheritedLock: Rule = {
  severity: 'warning',
  when: "A descriptor that no policy names carries another program's `flock` or open-file lock",
  check: harming('lock', carriesForeignLock),
};

export const inheritedPty: Rule = {
  severity: 'warning',
  when: 'The master side of a pseudo-terminal was inherited',
  check: harming('pty', ({ origin }) => origin === 'inherited'),
};

export const inheritedListener: Rule = {
  severity: 'warning',
  when: 'There is no policy, and a listening socket was inherited without being announced',
  check: harming('listener', isStray),
};

export const inheritedPipe: Rule = {
  severity: 'warning',
  when: "There is no policy, and a pipe's write end was inherited without being announced",
  check: harming('pipe', isStray),
};

export const outsideRoot: Rule = {
  severity: 'warning',
  when: "A directory descriptor, or the working directory, lies outside the process's root or mount namespace",
  check(facts) {
    const harm = "lies outside the process's root, and so is a way out of its chroot or container";
    const outside = facts.descriptors.filter(({ fd }) => facts.outsideRoot.includes(fd));
    const observations = outside.map((descriptor) => {
      const own = 'close it before the root changes';
      const fix =
        descriptor.origin === 'opened'
          ? `The program opened it: ${own}`
          : `${closeIt(descriptor, facts)}. If the program opens it itself, it should ${own}`;
      return about(descriptor, [harm, fix]);
    });
    if (facts.outsideCwd === undefined) return observations;
    const message = `The working directory (${facts.outsideCwd}) ${harm}`;
    return [
      { fd: null, message, fix: 'Change directory to / after the root changes' },
      ...observations,
    ];
  },
};

function checkJobserver({ jobserver, passed, platform, runsJavaScript }: Facts): Observation[] {
  if (!jobserver) return [];
  const [read, write] = jobserver.map(
    (fd) => passed.find(({ descriptor }) => descriptor.fd === fd)?.descriptor,
  );
  const named = `MAKEFLAGS names ${jobserver.join(' and ')} as make's jobserver, but`;
  const arePipes = [read, write].every((end) => end?.kind === 'pipe' || end?.kind === 'fifo');
  // On macOS each end of a pipe has an inode of its own.
  const isPair = arePipes && (platform === 'darwin' || read?.ino === write?.ino);
  if (!isPair || !read?.mode?.readable || !write?.mode?.writable) {
    const message = `${named} they are not an inherited pipe pair, so a child would use unrelated descriptors or none`;
    const fix = 'Start the recipe with +, or remove --jobserver-auth from MAKEFLAGS';
    return [{ fd: jobserver[0], message, fix }];
  }
  const sealed = [read, write].find(({ cloexec }) => cloexec);
  if (!sealed) return [];
  const message = `${named} children will not get them, and so cannot share its job slots`;
  const clear = runsJavaScript
    ? 'Call setCloexec(fd, false) on both'
    : 'Have the program leave close-on-exec off both';
  const fix = `${clear}. Or use --jobserver-style=fifo, which needs make 4.4 or later`;
  return [{ fd: sealed.fd, message, fix }];
}

export const jobserver: Rule = {
  severity: 'warning',
  when: '`MAKEFLAGS` names descriptors that are not a pipe pair, or that children will not get',
  check: checkJobserver,
};
