/** The findings about what the policy or `--expect` names, and the run did not show. */
import { printable, printableJson } from '../../core/escape';
import type { CheckedPolicy } from '../../policy/check';
import { hasPartialPath, type Matcher } from '../../policy/matcher';
import { emptyEntryWarnings, patternText } from '../../policy/text';
import type { KnownEntry } from './known';
import { type FollowFinding, OF_NO_DESCRIPTOR } from './verdict';
import { listInWords } from './wording';

const MOST_PROGRAMS = 10;

/** As a person would have written it, so that it can be found in the file. */
function entryText(entry: Matcher): string {
  const flags = Object.entries(entry.mode ?? {});
  const areNames = flags.length > 0 && flags.every(([, value]) => value === true);
  return patternText(areNames ? { ...entry, mode: flags.map(([name]) => name).join(', ') } : entry);
}

export function unmetFinding(entry: Matcher): FollowFinding {
  return {
    rule: 'missing',
    severity: 'error',
    fd: entry.fd ?? null,
    message: `The policy requires ${printableJson(entry)}, but no program was started with such a descriptor`,
    fix: 'Pass it when starting the command. npm, npx and sudo drop descriptors',
    ...OF_NO_DESCRIPTOR,
  };
}

export function unstartedFindings(expected: string[], programs: Set<string>): FollowFinding[] {
  const started =
    programs.size > 0 ? `Only ${listInWords(programs, MOST_PROGRAMS)} ran` : 'None ran';
  const unstarted = expected.map(printable).filter((name) => !programs.has(name));
  return unstarted.map((name) => ({
    rule: 'missing',
    severity: 'error',
    fd: null,
    message: `--expect names ${name}, but no such program was started. ${started}`,
    fix: 'Make it run before following ends, and give the file name of its script or executable',
    ...OF_NO_DESCRIPTOR,
  }));
}

export function partialPathFinding(entry: Matcher): FollowFinding {
  return {
    rule: 'mismatch',
    severity: 'warning',
    fd: null,
    message: `The policy's entry ${entryText(entry)} matched nothing, since a file's path must be whole`,
    fix: 'Start its path with /, or with **/ for any directory',
    ...OF_NO_DESCRIPTOR,
  };
}

export function emptyEntryFindings(policy: CheckedPolicy | undefined): FollowFinding[] {
  return emptyEntryWarnings(policy).map((warning) => ({
    rule: 'mismatch',
    severity: 'warning',
    fd: null,
    ...warning,
    ...OF_NO_DESCRIPTOR,
  }));
}

/** An entry with room to spare would let a new leak pass. */
export function spareFindings({ entry, max, mostAllowed }: KnownEntry): FollowFinding[] {
  if (mostAllowed === 0 && hasPartialPath(entry)) return [partialPathFinding(entry)];
  if (mostAllowed > 0 && (mostAllowed === max || max === Infinity)) return [];
  const [found, fix] =
    mostAllowed === 0
      ? ['matched nothing', 'If that leak is mended, remove the entry']
      : [
          `matched at most ${mostAllowed} in one exec`,
          `If a leak is mended, lower its max to ${mostAllowed}`,
        ];
  const message = `The policy's entry ${entryText(entry)} ${found}`;
  return [{ rule: 'missing', severity: 'info', fd: null, message, fix, ...OF_NO_DESCRIPTOR }];
}
