/** Advice that works as typed, for the program that it is about and in any POSIX shell. */
import { FIRST_ACTIVATION_FD, type ProcessDescriptor } from '../../process/listed';
import type { Facts } from './rule';

/** POSIX shells need only take one digit. dash reads `17>&-` as an argument, and closes stdout. */
export const HIGHEST_IN_A_SHELL = 9;

export const THROUGH_RUN = 'through "fdmode run -- COMMAND"';

function startWithout(fd: number): string {
  if (fd > HIGHEST_IN_A_SHELL) return `Start the process ${THROUGH_RUN}`;
  return `Start the process with ${fd}>&-, or ${THROUGH_RUN}`;
}

export function mendWrapper(pid: number): string {
  return (
    `LISTEN_PID names process ${pid}, not this one, as when a wrapper script starts it without ` +
    'exec. Put exec before the command there'
  );
}

/** How to be rid of an inherited descriptor. */
export function closeIt(descriptor: ProcessDescriptor, facts: Facts): string {
  const { fd, kind, origin } = descriptor;
  const { misaddressed, isWorker, process, runsJavaScript } = facts;
  if (misaddressed && kind === 'socket' && fd < FIRST_ACTIVATION_FD + misaddressed.count) {
    return mendWrapper(misaddressed.pid);
  }
  if (isWorker && origin === 'inherited') {
    return `It came from this worker's master, process ${process.ppid}. If the master should not hold it, start the master ${THROUGH_RUN}`;
  }
  if (origin === 'inherited' && facts.wasHanded(descriptor)) {
    return `Its master, process ${process.ppid}, handed it over. If that is not meant, mend it there`;
  }
  const callable = runsJavaScript && origin === 'inherited';
  return callable ? `${startWithout(fd)}, or call closeInherited()` : startWithout(fd);
}

/** How to keep a descriptor that the program needs from its children. */
export function setFlag({ fd }: ProcessDescriptor, { runsJavaScript }: Facts): string {
  return runsJavaScript
    ? `Call setCloexec(${fd}, true)`
    : 'Have the program set close-on-exec on it';
}

/** How to keep any other descriptor from the process's children. */
export function sealIt(descriptor: ProcessDescriptor, facts: Facts): string {
  const { fd, origin } = descriptor;
  if (origin === 'inherited') {
    const close = closeIt(descriptor, { ...facts, runsJavaScript: false });
    return facts.runsJavaScript ? `${close}, or call sealInherited()` : close;
  }
  const own = facts.runsJavaScript ? `call setCloexec(${fd}, true)` : 'it should use O_CLOEXEC';
  if (origin !== 'unknown') return `Open it with O_CLOEXEC, or call setCloexec(${fd}, true)`;
  return `If the program opens it itself, ${own}. If not, ${startWithout(fd).replace('Start', 'start')}`;
}
