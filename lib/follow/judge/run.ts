/** One run of a program, as the judge keeps it. */
import { printable } from '../../core/escape';
import type { Environment } from '../../core/procfs/environ';
import type { ProcessDescriptor } from '../../process/listed';
import { isShellCommand, nameOf, type Program } from '../../process/program/identity';
import type { Party } from './verdict';

/** A report repeats a command for each descriptor, and a command may have megabytes. */
const LONGEST_COMMAND = 4096;

function commandOf({ arguments: words, name }: Program): string {
  const line = words.join(' ').trim() || name;
  if (line.length <= LONGEST_COMMAND) return printable(line);
  // Half of a surrogate pair would not be text.
  return `${printable(line.slice(0, LONGEST_COMMAND).replace(/[\ud800-\udbff]$/, ''))}...`;
}

/** A program from its `exec` on, in that process and in all its forks. */
export class Run {
  readonly name: string;
  /** The same for every run of one program. */
  readonly identity: string;
  /** As it started. It is empty where that was not seen. */
  stdio: (ProcessDescriptor | null)[] = [];
  /** The run that forked its process, where that was seen. */
  parent: Pick<Run, 'pid' | 'name'> | undefined;
  hasForked = false;
  #party: Party | undefined;
  #isShellCommand: boolean | undefined;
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
    this.identity = `${isCaller} ${program.executable}\0${this.name}`;
  }

  get party(): Party {
    const { pid, name, program } = this;
    return (this.#party ??= {
      pid,
      name,
      command: commandOf(program),
      executable: program.executable,
    });
  }

  get isShellCommand(): boolean {
    return (this.#isShellCommand ??= isShellCommand(this.program));
  }
}
