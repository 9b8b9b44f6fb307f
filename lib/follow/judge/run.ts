/** One run of a program, as the judge keeps it. */
import type { Environment } from '../../core/procfs/environ';
import type { ProcessDescriptor } from '../../process/listed';
import { identityOf, nameOf, type Program } from '../../process/program/identity';

/** A program from its `exec` on, in that process and in all its forks. */
export class Run {
  readonly name: string;
  /** The same for every run of one program. */
  readonly identity: string;
  /** As it started. It is empty where that was not seen. */
  stdio: (ProcessDescriptor | null)[] = [];
  hasForked = false;
  /** Whether it called `exec` without ever having forked. */
  wentStraightToExec = false;

  /** `isCaller` is for the program that started `follow`. */
  constructor(
    readonly pid: number,
    readonly program: Program,
    readonly environment: Environment,
    readonly isCaller = false,
  ) {
    this.name = nameOf(program);
    this.identity = `${isCaller} ${identityOf(program)}`;
  }
}
