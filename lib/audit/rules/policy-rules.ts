/** The rules that hold a process to its policy. */
import { printableJson } from '../../core/escape';
import type { ProcessDescriptor } from '../../process/listed';
import {
  type Candidate,
  identifies,
  type Matcher,
  matches,
  shortfalls,
} from '../../policy/matcher';
import { widenToSiblings } from '../../policy/siblings';
import { emptyEntryWarnings, patternText } from '../../policy/text';
import { closeIt, mendWrapper } from './advice';
import { about, type Facts, type Observation, type Remark, type Rule } from './rule';

/** Those that no policy names, and that cannot be held against the process. */
export function unjudged({ policy, unnamed }: Facts): ProcessDescriptor[] {
  return policy?.strict ? [] : [...unnamed.keys()].filter(({ origin }) => origin === 'unknown');
}

function whyUnexpected(candidate: Candidate, facts: Facts): Remark | undefined {
  const { descriptor } = candidate;
  const { fd, origin } = descriptor;
  if (origin !== 'inherited' && !facts.policy?.strict) return undefined;
  const entry = facts.entryFor(candidate) ?? { pattern: { fd } };
  // What was inherited is no file that the program serves.
  const known = origin === 'inherited' ? [] : (facts.policy?.allow ?? []);
  const { pattern, caution } = widenToSiblings(entry, candidate, known);
  let allow = `add ${patternText(pattern)} to the policy's "allow"`;
  if (caution) allow += `. That entry ${caution}`;
  if (origin === 'inherited') {
    const harm = 'was inherited, and gives access that the policy does not allow';
    return [harm, `${closeIt(descriptor, facts)}. Or ${allow}`];
  }
  const harm = 'is open, and the strict policy does not name it';
  if (origin === 'opened') return [harm, `The program opened it: close it there. Or ${allow}`];
  return [harm, `${closeIt(descriptor, facts)}. If it is the program's own, ${allow}`];
}

/** It must have an address, since some parents use a nameless socket pair in place of a pipe. */
function hasSocketOnStdin({ descriptors: [stdin] }: Facts): boolean {
  if (stdin?.fd !== 0 || stdin.kind !== 'socket') return false;
  return stdin.socket.local !== null;
}

function whyMissing(matcher: Matcher, facts: Facts): string {
  const { fd, kind = 'socket' } = matcher;
  if (kind === 'socket' && facts.misaddressed) return mendWrapper(facts.misaddressed.pid);
  if (kind === 'socket' && fd !== 0 && hasSocketOnStdin(facts)) {
    return (
      'A socket was passed on stdin instead, as inetd and StandardInput=socket do. Pass it from ' +
      'descriptor 3 up with LISTEN_FDS, or use descriptor 0 and require that'
    );
  }
  return 'Pass it when starting the process. npm, npx and sudo drop descriptors';
}

export const unexpected: Rule = {
  severity: 'error',
  when: 'There is a policy, and it does not name an inherited descriptor, or under `strict` any other',
  check: (facts) =>
    [...(facts.policy ? facts.unnamed.values() : [])].flatMap((candidate) => {
      const remark = whyUnexpected(candidate, facts);
      return remark ? [about(candidate.descriptor, remark)] : [];
    }),
};

export const missing: Rule = {
  severity: 'error',
  when: 'A descriptor that the policy requires was not passed',
  check: (facts) =>
    (facts.policy?.require ?? [])
      .filter((matcher) => !facts.passed.some((candidate) => identifies(matcher, candidate)))
      .map((matcher) => ({
        fd: matcher.fd ?? null,
        message: `The policy requires ${printableJson(matcher)}, but no such descriptor was passed`,
        fix: whyMissing(matcher, facts),
      })),
};

function checkRequired(facts: Facts): Observation[] {
  return (facts.policy?.require ?? []).flatMap((matcher): Observation[] => {
    const meant = facts.passed.filter((candidate) => identifies(matcher, candidate));
    if (!meant[0] || meant.some((candidate) => matches(matcher, candidate))) return [];
    const { descriptor } = meant[0];
    const wanted = shortfalls(matcher, meant[0]).join(' and ');
    const message = `is ${descriptor.kind}, ${String(descriptor.mode)}, but the policy says that it must be ${wanted}`;
    const lostName = matcher.name !== undefined && facts.misaddressed;
    const fix = lostName
      ? mendWrapper(lostName.pid)
      : 'Correct how the parent opens it, or the policy';
    return [about(descriptor, [message, fix])];
  });
}

export const mismatch: Rule = {
  severity: 'error',
  when: 'A required descriptor differs from its entry. An entry that matches anything is a warning',
  check: (facts) => [
    ...checkRequired(facts),
    ...emptyEntryWarnings(facts.policy).map((warning): Observation => ({
      ...warning,
      fd: null,
      severity: 'warning',
    })),
  ],
};

function noteOnOrigins(facts: Facts): Observation[] {
  const unknown = [...facts.unnamed.keys()].filter(({ origin }) => origin === 'unknown');
  if (!facts.startupUnread && (!facts.policy || facts.policy.strict)) return [];
  if (!unknown[0]) return [];
  const { fd } = unknown[0];
  const which = `${unknown.length} descriptor(s) of unknown origin, from ${fd} up,`;
  const message = facts.startupUnread
    ? `Node's own start-up descriptors could not be recognised, so ${which} may be Node's or inherited`
    : `${which} were not held to the policy, so an unexpected one may have been missed`;
  const fix =
    'Make the policy strict and name all that the process holds ("fdmode policy --pid" writes ' +
    'one), or give the process that launched it as the parent';
  return [{ fd, message, fix }];
}

function noteOnThread(thread: number, pid: number): Observation {
  return {
    fd: null,
    message: `Thread ${thread} has a descriptor table of its own, which was not judged`,
    fix: `Audit it too, with "fdmode audit --pid ${pid},${thread}" and the same policy`,
  };
}

export const unknownOrigin: Rule = {
  severity: 'info',
  when: "A policy does not name descriptors of unknown origin, Node's start-up cannot be recognised, or a thread has its own table",
  check: (facts) => [
    ...noteOnOrigins(facts),
    ...facts.threadsApart.map((thread) => noteOnThread(thread, facts.pid)),
  ],
};
