/** The rules that hold a process to its policy. */
import { printableJson } from '../../core/escape';
import type { ProcessDescriptor } from '../model/listed';
import { identifies, type Matcher, matches, shortfalls } from '../policy/matcher';
import { closeIt, mendWrapper } from './advice';
import { about, type Facts, type Observation, type Remark, type Rule } from './rule';

/** Those that the policy does not name, and that cannot be held against it. */
export function unjudged({ policy, unnamed }: Facts): ProcessDescriptor[] {
  if (!policy || policy.strict) return [];
  return [...unnamed].filter(({ origin }) => origin === 'unknown');
}

function whyUnexpected(descriptor: ProcessDescriptor, facts: Facts): Remark | undefined {
  const { origin } = descriptor;
  const allow = 'Or allow it in the policy';
  if (origin === 'inherited') {
    const harm = 'was inherited, and gives access that the policy does not allow';
    return [harm, `${closeIt(descriptor, facts)}. ${allow}`];
  }
  if (!facts.policy?.strict) return undefined;
  const harm = 'is open, and the strict policy does not name it';
  if (origin === 'opened') return [harm, `The program opened it: close it there. ${allow}`];
  return [
    harm,
    `${closeIt(descriptor, facts)}. If it is the program's own, allow it in the policy`,
  ];
}

/** One with an address, unlike the socket pairs that some parents use for pipes. */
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
    [...(facts.policy ? facts.unnamed : [])].flatMap((descriptor) => {
      const remark = whyUnexpected(descriptor, facts);
      return remark ? [about(descriptor, remark)] : [];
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

export const mismatch: Rule = {
  severity: 'error',
  when: 'A required descriptor differs from its entry, as in kind, mode, name or path',
  check: (facts) =>
    (facts.policy?.require ?? []).flatMap((matcher): Observation[] => {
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
    }),
};

export const unknownOrigin: Rule = {
  severity: 'info',
  when: "Descriptors that a policy does not name may or may not be inherited, or Node's start-up cannot be recognised",
  check(facts) {
    const unknown = facts.startupUnread
      ? [...facts.unnamed].filter(({ origin }) => origin === 'unknown')
      : unjudged(facts);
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
  },
};
