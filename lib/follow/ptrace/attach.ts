/** The two ways to begin following, and why the kernel may refuse. */
import { binding } from '../../core/addon/binding';
import { pipe } from '../../core/controls';
import { errnoName, namedError, systemError, unsupported } from '../../core/errors';
import { readCapability } from '../../core/kernel/capabilities';
import { writeText } from '../../core/kernel/io';
import { readThreads } from '../../core/procfs/directories';
import { readLink, readSelf } from '../../core/procfs/links';
import { readProcStat } from '../../core/procfs/stat';
import { readProcStatus } from '../../core/procfs/status';
import { readPtraceScope } from '../../core/procfs/sysctl';
import { readCommand } from '../../process/program/command';
import { absenceError, requireProcfs } from '../../process/table/access';
import type { Tracees } from './tracees';

const WITHOUT_PTRACE = 'Without ptrace, "fdmode audit --pid" still checks a running daemon';

export function requireFollowing(): void {
  requireProcfs('fdmode follow');
  if (readSelf() === process.pid) return;
  throw unsupported('fdmode follow', "another PID namespace's /proc. Mount this namespace's own");
}

function whyRefused(thread: number, isOwnChild: boolean): string {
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
  if (readProcStatus(0).hasSeccompFilter) {
    return (
      'a seccomp filter forbids it, as it may in a container or a service. Give the container ' +
      `--cap-add=SYS_PTRACE, or add ptrace to the unit's SystemCallFilter. ${WITHOUT_PTRACE}`
    );
  }
  return `a security module, a sandbox or an emulator forbids it. ${WITHOUT_PTRACE}`;
}

/**
 * Starts a command, traced from before its `exec`, and returns its pid. `words` are as for the
 * addon's `exec`. If that fails, the process exits with the error number.
 */
export function startTraced(tracees: Tracees, words: string): number {
  const isActivated = process.env.LISTEN_PID === `${process.pid}`;
  // LISTEN_PIDFDID names fdmode's process, not the command's. Activation works without it.
  if (isActivated) delete process.env.LISTEN_PIDFDID;
  const { read, write } = pipe();
  try {
    const pid = binding.forkAndExec(words, read, write);
    if (pid < 0) throw systemError(pid, 'fork');
    const errno = tracees.seize(pid, pid);
    if (errno < 0) throw systemError(errno, 'ptrace', {}, whyRefused(pid, true));
    writeText(write, isActivated ? `LISTEN_PID=${pid}\0` : '\0');
    return pid;
  } finally {
    binding.close(read);
    binding.close(write);
  }
}

/** Whether the refusal leaves nothing unseen: the thread is ending, or was seized at its birth. */
function isHarmlessRefusal(thread: number, errno: number): boolean {
  if (errnoName(errno) === 'ESRCH' || !readProcStat(thread)) return true;
  return readProcStatus(thread).tracerPid === process.pid;
}

/** Seizes every thread of a process. Returns whether there was any. */
export function seizeProcess(tracees: Tracees, pid: number): boolean {
  const tried = new Set<number>();
  let anySeized = false;
  // Until the last thread is seized, it can make others.
  for (let seizedMore = true; seizedMore;) {
    seizedMore = false;
    for (const thread of readThreads(pid).filter((thread) => !tried.has(thread))) {
      tried.add(thread);
      const errno = tracees.seize(thread, pid);
      if (errno === 0) anySeized = seizedMore = true;
      else if (!isHarmlessRefusal(thread, errno)) {
        const advice = `cannot follow process ${pid}: ${whyRefused(thread, false)}`;
        throw systemError(errno, 'ptrace', { pid }, advice);
      }
    }
  }
  return anySeized;
}

/** Throws unless `pid` names a process, and not one of its later threads. */
export function requireProcess(pid: number): void {
  const leader = readProcStatus(pid).tgid;
  if (!leader) throw absenceError(pid);
  if (leader === pid) return;
  throw namedError('ESRCH', 'ptrace', { pid }, `${pid} is a thread. Give its process, ${leader}`);
}
