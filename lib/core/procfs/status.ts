/** /proc/PID/status. */
import { type Pid, readProc } from './read';

/** It parses a field only when asked, since `follow` reads this file at every fork. */
export class ProcStatus {
  constructor(private readonly text: string) {}

  /** The process that this thread belongs to. */
  get tgid(): number | undefined {
    return this.numbers('Tgid')[0];
  }

  /** The same, as the process knows itself: in a container it has another number. */
  get innerTgid(): number | undefined {
    return this.numbers('NStgid').at(-1);
  }

  get ppid(): number | undefined {
    return this.numbers('PPid')[0];
  }

  /** How many threads its process has, with those that have ended but are not yet reaped. */
  get threads(): number | undefined {
    return this.numbers('Threads')[0];
  }

  /** 0 if it is not traced. */
  get tracerPid(): number | undefined {
    return this.numbers('TracerPid')[0];
  }

  get hasSeccompFilter(): boolean {
    return this.numbers('Seccomp')[0] === 2;
  }

  /** How many numbers its table has room for. */
  get fdSize(): number | undefined {
    return this.numbers('FDSize')[0];
  }

  get noNewPrivs(): boolean {
    return this.numbers('NoNewPrivs')[0] === 1;
  }

  /** The real, effective, saved and file-system IDs. */
  ids(name: 'Uid' | 'Gid'): number[] {
    return this.numbers(name);
  }

  /** A set of signals or of capabilities, one in each bit. */
  mask(name: 'SigIgn' | 'SigCgt' | 'CapPrm' | 'CapEff' | 'CapBnd'): bigint | undefined {
    const [digits] = this.words(name);
    return digits && /^[\da-f]+$/.test(digits) ? BigInt(`0x${digits}`) : undefined;
  }

  private numbers(name: string): number[] {
    return this.words(name).map(Number);
  }

  private words(name: string): string[] {
    // Not ^, which also matches after a CR. The process's name comes first, and may hold one.
    return new RegExp(`\\n${name}:\\t(.+)`).exec(this.text)?.[1]!.split('\t') ?? [];
  }
}

/** `mask` is a set of signals, in which the lowest bit is signal 1. */
export function hasSignal(mask: bigint, signal: number): boolean {
  return (mask & (1n << BigInt(signal - 1))) !== 0n;
}

/** Every field is missing if the file cannot be read, as where hidepid hides it. */
export function readProcStatus(pid: Pid): ProcStatus {
  return new ProcStatus(readProc(pid, 'status'));
}
