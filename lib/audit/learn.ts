/** Learns a policy from one or more looks at a process. */
import { codeOf } from '../core/errors';
import { readUnixSockets } from '../core/kernel/unix-sockets';
import { once } from '../core/once';
import { sharesNamespace } from '../core/procfs/links';
import { requireBoolean, requireOptions } from '../core/validate';
import type { CheckedPolicy, Policy } from '../policy/check';
import { ephemeralPattern, mayHaveChosenPort } from '../policy/chosen-ports';
import { contextOf, entriesFor, type Entry } from '../policy/entries';
import { describeHeld } from '../policy/learn';
import { type Candidate, fitsPaired } from '../policy/matcher';
import { isExempt } from '../policy/naming';
import { fileOf, type ProcessDescriptor } from '../process/listed';
import { withDescendants } from '../process/program/tree';
import { requireProcfs } from '../process/table/access';
import {
  describeFully,
  readUnmixedTable,
  requireOrigins,
  type Table,
} from '../process/table/table';
import { toCandidates } from './gather/candidates';
import { readWorkingDirectory } from './gather/process-facts';
import { Trees } from './gather/trees';

/** Options of `learnPolicy`. */
export interface LearnOptions {
  /** Another process, on Linux. Defaults to this one. */
  pid?: number | undefined;
  /** Describes its descendants too, on Linux. Defaults to `false`. */
  tree?: boolean | undefined;
}

/** Enough to tell one file from many, so that memory does not grow with time. */
const SAMPLES_OF_AN_ENTRY = 3;

function readDescendants(root: number): Table[] {
  requireProcfs('Inspecting descendants');
  const descendants = withDescendants(root).filter((pid) => pid !== root && pid !== process.pid);
  return descendants.flatMap((pid) => {
    try {
      return [readUnmixedTable({ pid })];
    } catch (error) {
      if (codeOf(error) === 'ESRCH') return [];
      throw error;
    }
  });
}

const identityOf = ({ descriptor }: Candidate): string => fileOf(descriptor);

/** Whether it has no name, and nobody in the family is seen at its other end. */
function isAlone(candidate: Candidate): boolean {
  const { descriptor, isPaired } = candidate;
  if (!hasNoName(descriptor)) return false;
  // An IP socket has no address between `socket` and `bind` or `connect`.
  if (descriptor.kind === 'socket' && descriptor.socket.family.startsWith('ip')) return true;
  return isPaired !== undefined && !fitsPaired(true, candidate);
}

function hasNoName(descriptor: ProcessDescriptor): boolean {
  const socket = descriptor.kind === 'socket' ? descriptor.socket : undefined;
  return !(descriptor.path ?? socket?.local ?? socket?.peer);
}

/**
 * Returns a test for a Unix socket that is probably connecting or closing: sock_diag works, yet
 * shows no peer.
 */
function unsettledTest({ source }: Table): (candidate: Candidate) => boolean {
  const showsPeers = once(() => sharesNamespace(source, 'net') && readUnixSockets() !== undefined);
  return ({ descriptor, isPaired, peerMayHaveName }) =>
    isPaired !== undefined && hasNoName(descriptor) && peerMayHaveName?.() === true && showsPeers();
}

export class Learner {
  /** For the text of an entry, some of the descriptors that it was made for. */
  private readonly samples = new Map<string, Map<string, Candidate>>();
  private readonly pids = new Set<number>();
  private cwd: string | undefined;
  /** The pipes and sockets that were alone at the last look. */
  private alone: Set<string> | undefined;
  /** The sockets that have been unsettled at every look. */
  private unsettled: Map<string, Candidate> | undefined;

  constructor(private readonly options: LearnOptions) {}

  /**
   * While a child or a connection starts or ends, a pipe or a socket briefly has no name and no
   * peer, and an entry for it would allow any leaked one. So unless this is the only look, such a
   * descriptor is learnt only when two looks in a row have seen it.
   */
  look(isOnlyLook = false): void {
    const { pid, tree } = this.options;
    const root = readUnmixedTable({ pid });
    if (root.source === 0) requireOrigins();
    const tables = tree ? [root, ...readDescendants(root.pid)] : [root];
    for (const table of tables) this.pids.add(table.snapshot.pid).add(table.pid);
    this.cwd ??= readWorkingDirectory(root.source);

    const held: Candidate[] = [];
    const unsettled = new Map<string, Candidate>();
    // Not by ancestry, which a helper that has exited since its table was read no longer shows.
    const trees = new Trees(() => (tree ? root.pid : undefined));
    for (const table of tables) {
      const isUnsettled = unsettledTest(table);
      for (const candidate of toCandidates(table, describeFully(table), trees)) {
        if (isExempt(candidate)) continue;
        const identity = identityOf(candidate);
        if (!isUnsettled(candidate)) held.push(candidate);
        else if (this.unsettled?.has(identity) ?? true) unsettled.set(identity, candidate);
      }
    }
    const lasts = (one: Candidate): boolean => isOnlyLook || !!this.alone?.has(identityOf(one));
    this.sample(held.filter((candidate) => !isAlone(candidate) || lasts(candidate)));
    this.alone = new Set(held.filter(isAlone).map(identityOf));
    this.unsettled = unsettled;
  }

  private sample(held: Candidate[]): void {
    const context = contextOf(held, { pids: this.pids, cwd: this.cwd });
    for (const candidate of held) {
      // Each look may show one more chosen port, and the sockets on one port count as one.
      const [entries, identity] = mayHaveChosenPort(candidate)
        ? [ephemeralPattern([candidate]), candidate.descriptor.target]
        : [entriesFor(candidate, context), identityOf(candidate)];
      const text = JSON.stringify(entries);
      const samples = this.samples.get(text) ?? new Map<string, Candidate>();
      if (samples.size < SAMPLES_OF_AN_ENTRY) samples.set(identity, candidate);
      this.samples.set(text, samples);
    }
  }

  /** The entries for all that was seen, or for what `known` does not name. */
  entries(known?: CheckedPolicy): Entry[] {
    const kept = [...this.samples.values(), this.unsettled ?? new Map<string, Candidate>()];
    const held = kept.flatMap((candidates) => [...candidates.values()]);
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
