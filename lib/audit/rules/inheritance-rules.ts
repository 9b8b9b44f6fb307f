/** The rules about what a process was given, and what it will pass on. */
import type { ProcessDescriptor } from '../../process/listed';
import { matches } from '../../policy/matcher';
import { closeIt, sealIt, setFlag, THROUGH_RUN } from './advice';
import { type Harms, harmsOf } from './harms';
import {
  about,
  cameFromAnother,
  cameFromMaster,
  type Check,
  each,
  type Facts,
  type Observation,
  type Remark,
  type Rule,
} from './rule';

const REACHES_CHILDREN = 'lacks close-on-exec, so every child process gets it';

function isWantedDirectory(descriptor: ProcessDescriptor, { policy, passed }: Facts): boolean {
  const candidate = passed.find((one) => one.descriptor === descriptor)!;
  const matchers = policy ? [...policy.allow, ...policy.require] : [];
  return matchers.some((matcher) => matcher.kind === 'directory' && matches(matcher, candidate));
}

function isAnnounced({ evidence }: ProcessDescriptor): boolean {
  return ['socket-activation', 'jobserver', 'ipc-channel'].includes(evidence);
}

/** How sure it is that a harm is to be mended here. `undefined` is for no finding. */
type Blame = 'proven' | 'possible' | undefined;

/** Only without a policy: with one, an inherited descriptor is either allowed or `unexpected`. */
function blameStray(descriptor: ProcessDescriptor, facts: Facts): Blame {
  const isStray = !facts.policy && !isAnnounced(descriptor) && cameFromAnother(descriptor, facts);
  return isStray ? 'proven' : undefined;
}

/** What came from a master may be something that the master opened on purpose. */
function blameInherited(descriptor: ProcessDescriptor, facts: Facts): Blame {
  if (descriptor.origin !== 'inherited') return undefined;
  const mayBeMeant = cameFromMaster(descriptor, facts) && !facts.wasPassedToMaster(descriptor);
  return mayBeMeant ? 'possible' : 'proven';
}

function blameLock(descriptor: ProcessDescriptor, facts: Facts): Blame {
  const { fd, origin, cloexec, size } = descriptor;
  if (facts.policy && fd > 2 && !facts.unnamed.has(descriptor)) return undefined;
  if (origin === 'stdio' || cameFromAnother(descriptor, facts)) return 'proven';
  // A worker shares its master's lock. With close-on-exec, no other program can have passed it.
  if (origin === 'inherited' || (cloexec && !facts.process.isNode)) return undefined;
  const locks = facts.locks.get(fd) ?? [];
  if (!locks.some(({ type, pid }) => type === 'FLOCK' && pid !== facts.pid)) return undefined;
  // A daemon may have locked its own pid file before it forked. That file has content, whereas a
  // script's lock file is empty.
  return facts.process.forkedWithoutExec && size !== 0 ? 'possible' : 'proven';
}

/** One note for all that lacks the flag with no proof of harm. */
function noteOnCloexec({ pid, platform }: Facts): Observation {
  const follow = `"fdmode follow --pid ${pid} --tree" shows whether any reaches another program`;
  return {
    fd: null,
    severity: 'info',
    message:
      "Descriptors that may be the program's own lack close-on-exec, so a program that it starts " +
      'could get them',
    fix: platform === 'linux' ? follow : `If it starts other programs, start them ${THROUGH_RUN}`,
  };
}

function whyItLeaks(descriptor: ProcessDescriptor, facts: Facts): Remark | undefined {
  const receiver = facts.passedOn.get(descriptor.fd);
  if (cameFromAnother(descriptor, facts) && !isAnnounced(descriptor)) {
    return [REACHES_CHILDREN, sealIt(descriptor, facts)];
  }
  if (!receiver) return undefined;
  const { pid, command } = receiver;
  return [
    `lacks close-on-exec, and has reached process ${pid} (${command})`,
    `${setFlag(descriptor, facts)}, or start that child ${THROUGH_RUN}`,
  ];
}

function checkCloexec(facts: Facts): Observation[] {
  const { descriptors, jobserver, policy, unnamed } = facts;
  const lacking = descriptors.filter(
    ({ fd, cloexec }) => fd > 2 && cloexec === false && !jobserver?.includes(fd),
  );
  const suspects = lacking.filter((descriptor) => unnamed.has(descriptor));
  if (policy?.rules['leaks-to-children'] !== undefined) {
    // What the shell passes on purpose must lack the flag, and only the real program can set it.
    return (facts.judgingForShell ? suspects : lacking).map((one) => {
      if (!unnamed.has(one)) return about(one, [REACHES_CHILDREN, setFlag(one, facts)]);
      return about(one, whyItLeaks(one, facts) ?? [REACHES_CHILDREN, sealIt(one, facts)]);
    });
  }
  const proven = suspects.flatMap((descriptor) => {
    const remark = whyItLeaks(descriptor, facts);
    return remark ? [about(descriptor, remark)] : [];
  });
  return proven.length < suspects.length ? [...proven, noteOnCloexec(facts)] : proven;
}

export const leaksToChildren: Rule = {
  severity: 'warning',
  when: 'A descriptor that no policy names lacks close-on-exec, and was inherited or has reached another program',
  check: checkCloexec,
};

/** Makes the check for one harm. */
function harming(
  name: keyof Harms,
  blame: (descriptor: ProcessDescriptor, facts: Facts) => Blame,
): Check {
  return each((descriptor, facts) => {
    const harm = harmsOf(descriptor, facts.locks.get(descriptor.fd) ?? [], facts.platform)[name];
    const verdict = harm && blame(descriptor, facts);
    if (!harm || !verdict) return undefined;
    // Only the rule about locks reports stdio.
    if (descriptor.origin === 'stdio') {
      return [harm, 'Take the lock on a file that is not its stdio'];
    }
    if (verdict === 'proven') return [harm, closeIt(descriptor, facts)];
    return [`${harm}. It may also be the program's own`, closeIt(descriptor, facts), 'info'];
  });
}

export const inheritedDirectory: Rule = {
  severity: 'error',
  when: 'A directory was inherited, and the policy does not ask for one by `kind`',
  check: harming('directory', (descriptor, facts) =>
    descriptor.origin === 'inherited' && isWantedDirectory(descriptor, facts)
      ? undefined
      : blameInherited(descriptor, facts),
  ),
};

/**
 * Says so where locks cannot be seen. Directories are left to `inherited-directory`, whose cure is
 * the same.
 */
function noteOnHiddenLocks(facts: Facts): Observation[] {
  const isHidden = (descriptor: ProcessDescriptor): boolean =>
    descriptor.kind !== 'directory' &&
    cameFromAnother(descriptor, facts) &&
    facts.locks.get(descriptor.fd) === null;
  const hidden = [...facts.unnamed.keys()].filter(isHidden);
  if (facts.platform !== 'linux' || hidden.length === 0) return [];
  const message = `/proc shows no locks here, so ${hidden.length} inherited descriptor(s) may carry one unseen`;
  return [{ fd: null, severity: 'info', message, fix: closeIt(hidden[0]!, facts) }];
}

export const inheritedLock: Rule = {
  severity: 'warning',
  when: "A descriptor that no policy names carries another program's `flock` or open-file lock",
  check: (facts) => [...harming('lock', blameLock)(facts), ...noteOnHiddenLocks(facts)],
};

export const inheritedPty: Rule = {
  severity: 'warning',
  when: 'The master side of a pseudo-terminal was inherited',
  check: harming('pty', blameInherited),
};

export const inheritedListener: Rule = {
  severity: 'warning',
  when: 'There is no policy, and a listening socket was inherited without being announced',
  check: harming('listener', blameStray),
};

export const inheritedPipe: Rule = {
  severity: 'warning',
  when: "There is no policy, and a pipe's write end was inherited without being announced",
  check: harming('pipe', blameStray),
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
