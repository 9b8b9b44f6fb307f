/** A process's table: its scan, the origin of each row, and the descriptors that callers see. */
import { type DetailSource, locate, toBasicDescriptor, toDescriptor } from '../../core/descriptor';
import { codeOf, systemError, unsupported, wrongValue } from '../../core/errors';
import type { Row } from '../../core/addon/rows';
import { otherRuntime } from '../../core/addon/runtime';
import type { Startup } from '../../core/libuv/startup';
import { INT32_MAX, requireInteger } from '../../core/validate';
import { requireReadable, scanOtherProcess } from './other-process';
import { scanOwnProcess, withoutMixedRows } from './own-process';
import type { Scan } from './scan';
import type { AnyListed, ProcessDescriptor, Provenance, UnreadableDescriptor } from '../listed';
import { findOrigins, type Origins } from '../origins/engine';

export interface Table extends Scan {
  origins: Origins;
}

export interface Whose {
  pid?: number;
  parent?: number;
}

let ownStartup: Startup | undefined;

export function readTable({ pid, parent }: Whose, details: boolean): Table {
  if (pid !== undefined) requireInteger('options.pid', pid, 1, INT32_MAX);
  if (parent !== undefined) {
    requireInteger('options.parent', parent, 1, INT32_MAX);
    if (parent === (pid ?? process.pid))
      throw wrongValue(`Process ${parent} cannot be its own parent`);
    parent = requireReadable(parent);
  }
  if (pid !== undefined && pid !== process.pid) {
    const scan = scanOtherProcess(pid, details, parent);
    return { ...scan, origins: findOrigins(scan.snapshot) };
  }
  const scan = scanOwnProcess(details, parent);
  const origins = findOrigins(scan.snapshot, ownStartup);
  // A result that rests on the caller's choice of parent must not be reused for other calls.
  if (parent === undefined) ownStartup = origins.startup;
  return { ...scan, origins };
}

/** For a verdict or a policy, which must not rest on a row that mixes two files. */
export function readUnmixedTable(whose: Whose): Table {
  const table = readTable(whose, true);
  return table.source === 0 ? withoutMixedRows(table) : table;
}

/** For answers that would be wrong, not just incomplete, if every origin were unknown. */
export function requireOrigins(): void {
  if (otherRuntime) throw unsupported('Telling which descriptors were inherited', otherRuntime);
}

function toUnreadable(row: Row): UnreadableDescriptor<AnyListed['mode']> {
  const { fd, mode, cloexec } = row;
  const error = systemError(row.errno, 'stat', { fd });
  const known = {
    fd,
    kind: 'unknown' as const,
    mode,
    cloexec: cloexec < 0 ? null : cloexec === 1,
    error: { code: codeOf(error)!, message: error.message },
  };
  return locate(known, row);
}

function withProvenance<Result extends Provenance>(descriptor: object, from: Provenance): Result {
  const result = descriptor as Result;
  result.origin = from.origin;
  result.evidence = from.evidence;
  return result;
}

/** One row, whose origin is known already. */
export function describeRow(row: Row, details: DetailSource, from: Provenance): ProcessDescriptor {
  return withProvenance(row.errno < 0 ? toUnreadable(row) : toDescriptor(row, details), from);
}

export function describeFully(table: Table, rows: Row[] = table.rows): ProcessDescriptor[] {
  return rows.map((row) => describeRow(row, table.details, table.origins.of(row)));
}

/**
 * The same, made as they are used. When thousands outlive a collection, V8 grows its heap, which
 * takes longer than printing them. Origins are found at once, since they may ask the kernel.
 */
export function describeLazily(table: Table): Iterable<ProcessDescriptor> & { toJSON(): object } {
  const origins = table.rows.map(table.origins.of);
  return {
    *[Symbol.iterator]() {
      let at = 0;
      for (const row of table.rows) yield describeRow(row, table.details, origins[at++]!);
    },
    toJSON() {
      return [...this];
    },
  };
}

export function describeBriefly(table: Table): AnyListed[] {
  return table.rows.map((row) =>
    withProvenance(
      row.errno < 0 ? toUnreadable(row) : toBasicDescriptor(row),
      table.origins.of(row),
    ),
  );
}
