/** Puts leaks, and what could not be seen, into words. */
import { harmsOf } from '../../audit/rules/harms';
import { worstFirst } from '../../audit/rules/report';
import { groupBy } from '../../core/group-by';
import type { CheckedPolicy } from '../../policy/check';
import type { Severity } from '../../policy/rule-names';
import { nameOf } from '../../process/program/identity';
import { cureFor } from './cures';
import { type FollowFinding, hasReader } from './events';
import type { Excuse, ExecLeak } from './leaks';

/** A program that makes the report incomplete. */
export interface Gap {
  cause: 'privileges' | 'unreadable';
  name: string;
}

const MOST_NAMED = 3;

const GAPS: Record<Gap['cause'], string> = {
  privileges:
    'ran without the privileges that its set-user-ID bit or the like gives, since the kernel ' +
    'withholds them from a traced program. It may not have behaved as it does otherwise',
  unreadable:
    'has a table of descriptors that could not be read, since it is not dumpable or runs as ' +
    'another user. What it inherited or passed on may have been missed',
};

const EXCUSES: Record<Excuse, string> = {
  'copy-of-stdio': 'a copy of stdio',
  'process-substitution': "a pipe of the shell's own, as for a process substitution",
};

function listInWords(names: string[]): string {
  const shown = names.slice(0, MOST_NAMED + 1);
  if (names.length > shown.length) shown[MOST_NAMED] = `${names.length - MOST_NAMED} more`;
  const last = shown.pop()!;
  return shown.length > 0 ? `${shown.join(', ')} and ${last}` : last;
}

function outliversOf({ receivers }: ExecLeak): string[] {
  return [...receivers.keys()].filter((name) => receivers.get(name));
}

/** Those that outlive the command first, since they do the harm. */
function receiversOf(leak: ExecLeak): string {
  return listInWords([...new Set([...outliversOf(leak), ...leak.receivers.keys()])]);
}

function sourceOf({ source }: ExecLeak): string {
  const name = nameOf(source.program);
  return source.isCaller ? `The caller of fdmode (${name})` : name;
}

function harmOf({ descriptor, locks }: ExecLeak): string {
  const [worst] = Object.values(harmsOf(descriptor, locks, 'linux'));
  if (worst) return `There it ${worst.replaceAll('this process', 'the receiver')}`;
  return `That gives ${descriptor.mode?.access ?? 'unknown'} access, whatever the receiver's own permissions are`;
}

function weigh(leak: ExecLeak): [Severity, string] {
  const outlivers = outliversOf(leak);
  if (leak.excuse && outlivers.length === 0) {
    return [
      'info',
      `It is ${EXCUSES[leak.excuse]}, and no receiver kept it after the command ended`,
    ];
  }
  if (leak.excuse) {
    const kept = `It is ${EXCUSES[leak.excuse]}, which ${listInWords(outlivers)} kept after the command ended`;
    return [
      'error',
      hasReader(leak.descriptor)
        ? `${kept}, so whoever reads to its end waits`
        : `${kept}. ${harmOf(leak)}`,
    ];
  }
  if (leak.isCertain) return ['error', harmOf(leak)];
  return ['warning', `It cannot be told whether that was meant. ${harmOf(leak)}`];
}

function leakFinding(leak: ExecLeak): FollowFinding {
  const { descriptor, numbers } = leak;
  const receivers = receiversOf(leak);
  const [severity, harm] = weigh(leak);
  const which = `descriptor${numbers.size > 1 ? 's' : ''} ${listInWords([...numbers].map(String))}`;
  return {
    rule: 'leaked-across-exec',
    severity,
    fd: descriptor.fd,
    message: `${sourceOf(leak)} leaked ${which} (${descriptor.target}) to ${receivers}. ${harm}`,
    fix: cureFor(leak, leak.receivers.size === 1 ? receivers : 'each such program'),
  };
}

/** A JVM, for one, leaves all its files to a helper that closes them. One note says that. */
function launcherNotes(leaks: ExecLeak[]): FollowFinding[] {
  const routes = groupBy(leaks, (leak) => `${sourceOf(leak)}\0${receiversOf(leak)}`);
  return [...routes.values()].map((route) => {
    const first = route[0]!;
    const numbers = listInWords(route.map(({ descriptor }) => `${descriptor.fd}`));
    return {
      rule: 'leaked-across-exec',
      severity: 'info',
      fd: first.descriptor.fd,
      message: `${sourceOf(first)} left ${numbers} open in ${receiversOf(first)}, which closed that before it started the next program`,
      fix: 'None is needed',
    };
  });
}

function gapFinding({ cause, name }: Gap): FollowFinding {
  return {
    rule: 'unknown-origin',
    severity: 'warning',
    fd: null,
    message: `${name} ${GAPS[cause]}`,
    fix: 'Run fdmode follow as root, with CAP_SYS_PTRACE',
  };
}

export function toFindings(
  leaks: ExecLeak[],
  gaps: Gap[],
  policy: CheckedPolicy | undefined,
): FollowFinding[] {
  const weighed = [
    ...leaks.filter(({ wasKept }) => wasKept).map(leakFinding),
    ...gaps.map(gapFinding),
  ];
  const findings = weighed.flatMap((finding) => {
    const severity = policy?.rules[finding.rule] ?? finding.severity;
    return severity === 'off' ? [] : [{ ...finding, severity }];
  });
  // A launcher that closes what it gets, as `fdmode run` does, needs no fix. So no policy raises
  // these notes.
  if (policy?.rules['leaked-across-exec'] !== 'off') {
    findings.push(...launcherNotes(leaks.filter(({ wasKept }) => !wasKept)));
  }
  return findings.sort(worstFirst);
}
