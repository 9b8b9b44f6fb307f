/** Learns a policy from one or more looks at a process. */
import { codeOf } from '../core/errors';
import { requireBoolean, requireOptions } from '../core/validate';
import { requireProcfs } from './gather/access';
import { readWorkingDirectory } from './gather/process-facts';
import { withDescendants } from './gather/process-tree';
import type { CheckedPolicy, Policy } from './policy/check';
import { contextOf, entriesFor, type Entry } from './policy/entries';
import { describeHeld } from './policy/learn';
import type { Candidate } from './policy/matcher';
import { isExempt } from './policy/naming';
import { toCandidates } from './policy-candidates';
import { describeFully, readTable, requireOrigins, type Table } from './table';

/** Options of `learnPolicy`. */
export interface LearnOptions {
  /** Another process, on Linux. Defaults to this one. */
  pid?: number;
  /** Describes its descendants too, on Linux. Defaults to `false`. */
  tree?: boolean;
}

/** Enough to tell one file from many, so that memory does not grow with time. */
const SAMPLES_OF_AN_ENTRY = 3;

function readDescendants(root: number): Table[] {
  requireProcfs('Inspecting descendants');
  const descendants = withDescendants(root).filter((pid) => pid !== root && pid !== process.pid);
  return descendants.flatMap((pid) => {
    try {
      return [readTable({ pid }, true)];
    } catch (error) {
      if (codeOf(error) === 'ESRCH') return [];
      throw error;
    }
  });
}

const identityOf = ({ descriptor: { dev, ino, mode } }: Candidate): string =>
  `${dev}:${ino}:${mode?.access}`;

/** Whether it has no name, and nobody in the family is seen at its other end. */
function isAlone({ descriptor, isPaired }: Candidate): boolean {
  const socket = descriptor.kind === 'socket' ? descriptor.socket : undefined;
  const hasName = descriptor.path ?? socket?.local ?? socket?.peer;
  return !hasName && isPaired !== undefined && !isPaired();
}

export class Learner {
  /** For the text of an entry, some of the descriptors that it was made for. */
  private readonly samples = new Map<string, Map<string, Candidate>>();
  private readonly pids = new Set<number>();
  private cwd: string | undefined;
  /** The pipes and sockets that were alone at the last look. */
  private alone: Set<string> | undefined;

  constructor(private readonly options: LearnOptions) {}

  /**
   * A pipe is alone for a moment as a child starts or ends, and its entry would allow any leaked
   * one. So if there is to be a further look, it must be alone then too.
   */
  look(isOnlyLook = false): void {
    const { pid, tree } = this.options;
    const root = readTable({ pid }, true);
    if (root.source === 0) requireOrigins();
    const tables = tree ? [root, ...readDescendants(root.pid)] : [root];
    for (const table of tables) this.pids.add(table.snapshot.pid).add(table.pid);
    this.cwd ??= readWorkingDirectory(root.source);
    const held = tables
      .flatMap((table) => toCandidates(table, describeFully(table)))
      .filter((candidate) => !isExempt(candidate));

    const context = contextOf(held, { pids: this.pids, cwd: this.cwd });
    const wasAlone = this.alone;
    this.alone = new Set(held.filter(isAlone).map(identityOf));
    for (const candidate of held) {
      const identity = identityOf(candidate);
      if (isAlone(candidate) && !isOnlyLook && !wasAlone?.has(identity)) continue;
      const text = JSON.stringify(entriesFor(candidate, context));
      const samples = this.samples.get(text) ?? new Map<string, Candidate>();
      if (samples.size < SAMPLES_OF_AN_ENTRY)
        this.samples.set(text, samples.set(identity, candidate));
    }
  }

  /** The entries for all that was seen, or for what `known` does not name. */
  entries(known?: CheckedPolicy): Entry[] {
    const held = [...this.samples.values()].flatMap((samples) => [...samples.values()]);
    return describeHeld(held, { pids: this.pids, cwd: this.cwd }, known);
  }
}

/**
 * A strict policy that describes a healthy process, and outlasts its restart. Read it before you
 * rely on it: it allows whatever the process holds, leaks included.
 * @throws as `list` does.
 */
export function learnPolicy(options: LearnOptions = {}): Policy {
  const { pid, tree = false } = requireOptions(options, ['pid', 'tree']);
  requireBoolean('options.tree', tree);
  const learner = new Learner({ pid, tree });
  learner.look(true);
  return { version: 1, strict: true, allow: learner.entries().map(({ pattern }) => pattern) };
}
