import { codeOf } from '../core/errors';
import { requireBoolean, requireOptions } from '../core/validate';
import { requireProcfs } from './gather/access';
import { withDescendants } from './gather/process-tree';
import type { Policy } from './policy/check';
import { describeHeld } from './policy/learn';
import { toCandidates } from './policy-candidates';
import { describeFully, readTable, requireOrigins, type Table } from './table';

/** Options of `learnPolicy`. */
export interface LearnOptions {
  /** Another process, on Linux. Defaults to this one. */
  pid?: number;
  /** Describes its descendants too, on Linux. Defaults to `false`. */
  tree?: boolean;
}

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

/**
 * A strict policy that describes a healthy process, and outlasts its restart. Read it before you
 * rely on it: it allows whatever the process holds, leaks included.
 * @throws as `list` does.
 */
export function learnPolicy(options: LearnOptions = {}): Policy {
  const { pid, tree = false } = requireOptions(options, ['pid', 'tree']);
  requireBoolean('options.tree', tree);
  const root = readTable({ pid }, true);
  if (root.source === 0) requireOrigins();
  const tables = tree ? [root, ...readDescendants(root.pid)] : [root];
  const candidates = tables.flatMap((table) => toCandidates(table, describeFully(table)));
  return describeHeld(
    candidates,
    new Set(tables.flatMap((table) => [table.pid, table.snapshot.pid])),
  );
}
