/** The distinct leaks, each of which may cross any number of `exec`s. */
import { HIGHEST_IN_A_SHELL } from '../../audit/rules/advice';
import { groupByTarget } from '../../process/grouping/by-target';
import { fileOf, type ProcessDescriptor } from '../../process/listed';
import { identityOf, languageOf, type Program } from '../../process/program/identity';
import type { Survivor } from './events';

/** The program that first let a descriptor through. */
export interface ProcessImage {
  pid: number;
  program: Program;
  /** Whether it is what started `follow`. */
  isCaller: boolean;
}

/** Why a leak may be harmless, while no receiver outlives the command. */
export type Excuse = 'copy-of-stdio' | 'process-substitution';

export interface ExecLeak {
  source: ProcessImage;
  /** As it first crossed. */
  descriptor: ProcessDescriptor;
  /** The numbers that it had in its source. */
  numbers: Set<number>;
  /** A lock may be taken after it first crossed. */
  locks: Survivor['locks'];
  excuse: Excuse | undefined;
  /** False while it has crossed only where the child's table at its birth could not be read. */
  isCertain: boolean;
  /** Whether any receiver did more than close it and start another program. */
  wasKept: boolean;
  /** By name, each with whether it outlived the command. */
  receivers: Map<string, boolean>;
}

function isConnection(descriptor: ProcessDescriptor): boolean {
  return descriptor.kind === 'socket' && descriptor.socket.connected === true;
}

/** What a descriptor leads to, without what differs each time. */
export function patternOf(descriptor: ProcessDescriptor): string {
  const { kind, mode } = descriptor;
  // One connection alone does not show which of its ends is the ephemeral one.
  if (kind === 'socket' && isConnection(descriptor))
    return `${descriptor.socket.family} connection`;
  const [pattern] = groupByTarget([descriptor]).keys();
  return `${kind} ${mode?.access} ${pattern}`;
}

function excuseFor(
  { descriptor, copyOfStdio }: Survivor,
  source: ProcessImage,
): Excuse | undefined {
  if (copyOfStdio) return 'copy-of-stdio';
  // A shell keeps its own descriptors above those that a script can name.
  const isHighPipe = descriptor.kind === 'pipe' && descriptor.fd > HIGHEST_IN_A_SHELL;
  const isShells = !source.isCaller && languageOf(source.program) === 'shell';
  return isHighPipe && isShells ? 'process-substitution' : undefined;
}

export class ExecLeaks {
  readonly all: ExecLeak[] = [];
  readonly #byKey = new Map<string, ExecLeak>();

  /** One program's leaks are the same if they are of one file, or of alike ones at one number. */
  add(source: ProcessImage, survivor: Survivor, isCertain: boolean): ExecLeak {
    const { descriptor } = survivor;
    const excuse = excuseFor(survivor, source);
    const whose = `${source.isCaller} ${identityOf(source.program)} ${excuse}`;
    // A server's connections come at whichever number is free.
    const number = isConnection(descriptor) ? '' : descriptor.fd;
    const byPattern = `${whose} ${number} ${patternOf(descriptor)}`;
    const byFile = `${whose} ${descriptor.kind} ${fileOf(descriptor)}`;
    let leak = this.#byKey.get(byFile) ?? this.#byKey.get(byPattern);
    if (!leak) {
      leak = {
        source,
        descriptor,
        numbers: new Set(),
        locks: [],
        excuse,
        isCertain,
        wasKept: false,
        receivers: new Map(),
      };
      this.all.push(leak);
      this.#byKey.set(byFile, leak).set(byPattern, leak);
    }
    leak.numbers.add(descriptor.fd);
    leak.isCertain ||= isCertain;
    return leak;
  }
}
