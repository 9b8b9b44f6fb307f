/** The two ways to begin following, and why the kernel may refuse. */
import { binding } from '../../core/addon/binding';
import { errnoName, namedError, systemError, unsupported } from '../../core/errors';
import { readCapability } from '../../core/kernel/capabilities';
import { readThreads } from '../../core/procfs/directories';
import { readLink, readSelf } from '../../core/procfs/links';
import { readProcStat } from '../../core/procfs/stat';
import { readProcStatus } from '../../core/procfs/status';
import { readPtraceScope } from '../../core/procfs/sysctl';
import { INT32_MAX } from '../../core/validate';
import { readCommand } from '../../process/program/command';
import { absenceError, requireProcfs } from '../../process/table/access';
import { forkWaiting } from './fork';
import type { Tracees } from './tracees';

const WITHOUT_PTRACE = 'Without ptrace, "fdmode audit --pid" still checks a running daemon';

export function requireFollowing(): void {
  requireProcfs('fdmode follow');
  if (readSelf() === process.pid) return;
  throw unsupported('fdmode follow', "another PID namespace's /proc. Mount this namespace's own");
}

/** Where the call itself is allowed, a number that no process can have gives `ESRCH`. */
function isPtraceFiltered(): boolean {
  return errnoName(binding.seize(INT32_MAX, INT32_MAX)) !== 'ESRCH';
}

function whyRefused(thread: number, isOwnChild: boolean, errno: number): string {
  if (['EMFILE', 'ENFILE', 'EAGAIN'].includes(errnoName(errno))) {
    return 'fdmode has no descriptor or thread to spare. Raise its limits';
  }
  if (thread === process.pid) return "that is fdmode's own pid. Give the daemon's";
  const tracer = readProcStatus(thread).tracerPid;
  if (tracer) {
    const whom = isOwnChild ? 'the command' : 'it';
    const way = isOwnChild ? 'Run fdmode outside that program' : 'End that program first';
    return `process ${tracer} (${readCommand(tracer)}) already traces ${whom}, and a process can have only one tracer. ${way}`;
  }
  if (readProcStat(thread)?.kernelThread) return 'it is a kernel thread, which starts no programs';
  const scope = readPtraceScope();
  if (scope === 3) {
    return `kernel.yama.ptrace_scope is 3, which forbids ptrace until a reboot. ${WITHOUT_PTRACE}`;
  }
  if (!readCapability('CAP_SYS_PTRACE')) {
    const asRoot = 'Run as root with CAP_SYS_PTRACE';
    const orStart = `${asRoot}, or start the daemon with "fdmode follow -- COMMAND"`;
    if (scope === 2) return `kernel.yama.ptrace_scope is 2. ${asRoot}`;
    if (!isOwnChild && !readLink(thread, 'exe')) {
      return `it is another user's, has privileges that this process lacks, or is not dumpable. ${orStart}`;
    }
    if (!isOwnChild && scope === 1) {
      return `kernel.yama.ptrace_scope is 1, which allows only descendants. ${orStart}`;
    }
  }
  if (!isPtraceFiltered()) {
    return `the kernel allows ptrace, but not of this process, and does not say why. Its log may. ${WITHOUT_PTRACE}`;
  }
  if (readProcStatus(0).hasSeccompFilter) {
    return (
      'a seccomp filter forbids it, as it may in a container or a service. Give the container ' +
      `--cap-add=SYS_PTRACE, or add ptrace to the unit's SystemCallFilter. ${WITHOUT_PTRACE}`
    );
  }
  return `the call itself is refused here, so a sandbox or an emulator forbids it. ${WITHOUT_PTRACE}`;
}

/**
 * Starts a command, traced from before its `exec`, and returns its pid. `words` are as for the
 * addon's `exec`. If that fails, the process exits with the error number.
 */
export function startTraced(tracees: Tracees, words: string): number {
  const isActivated = process.env.LISTEN_PID === `${process.pid}`;
  // LISTEN_PIDFDID names fdmode's process, not the command's. Activation works without it.
  if (isActivated) delete process.env.LISTEN_PIDFDID;
  const { pid, proceed } = forkWaiting(words, { newSession: false });
  const errno = binding.seize(pid, pid);
  if (errno < 0) throw systemError(errno, 'ptrace', {}, whyRefused(pid, true, errno));
  tracees.add(pid, pid);
  proceed(isActivated ? `LISTEN_PID=${pid}` : '');
  return pid;
}

/**
 * A seize that meets another thread's `exec` waits for it, and is then refused with the same `EPERM`
 * as one that is forbidden. A program that restarts without pause can cause that many times running.
 */
const MOST_REFUSALS = 100;

/** Seizes each thread, up to a refusal. Returns those that are traced, if none was left to seize. */
function seizeThreads(pid: number, refusals: Map<number, number>): number[] | undefined {
  const traced: number[] = [];
  let isDone = true;
  const threads = readThreads(pid);
  for (const thread of threads) {
    const { tracerPid } = readProcStatus(thread);
    if (tracerPid === process.pid) traced.push(thread);
    // One that is a zombie, or has gone, cannot be seized and needs no tracer.
    if (tracerPid === process.pid || (!tracerPid && !readProcStat(thread))) continue;
    isDone = false;
    const errno = binding.seize(thread, pid);
    if (errno === 0 || errnoName(errno) === 'ESRCH') continue;
    refusals.set(thread, (refusals.get(thread) ?? 0) + 1);
    if (refusals.get(thread)! < MOST_REFUSALS) return undefined;
    const advice = `cannot follow process ${pid}: ${whyRefused(thread, false, errno)}`;
    throw systemError(errno, 'ptrace', { pid }, advice);
  }
  // A listing ends early if the thread that it has reached dies, as in an exec.
  const isWhole = threads.length === (readProcStatus(pid).threads ?? threads.length);
  return isDone && isWhole ? traced : undefined;
}

/**
 * Seizes every thread of a process. Returns whether there was any. Until the last is seized, it can
 * make others, or call `exec`, which ends the rest and gives it the first one's number. So this
 * goes by what the kernel shows, until that is the same twice.
 */
export function seizeProcess(tracees: Tracees, pid: number): boolean {
  const refusals = new Map<number, number>();
  for (let earlier: number[] | undefined; ;) {
    const traced = seizeThreads(pid, refusals);
    if (traced && traced.join() === earlier?.join()) {
      for (const thread of traced) tracees.add(thread, pid);
      return traced.length > 0;
    }
    earlier = traced;
  }
}

/** Throws unless `pid` names a process, and not one of its later threads. */
export function requireProcess(pid: number): void {
  const leader = readProcStatus(pid).tgid;
  if (!leader) throw absenceError(pid);
  if (leader === pid) return;
  throw namedError('ESRCH', 'ptrace', { pid }, `${pid} is a thread. Give its process, ${leader}`);
}
