/** Every rule, in one table, from which `npm run docs` writes the one in docs/audit.md. */
import { type AnyRuleName, RULE_NAMES } from '../../policy/rule-names';
import type { ProcessDescriptor } from '../../process/listed';
import { type Finding, worstFirst } from './report';
import type { Facts, Rule } from './rule';
import * as inheritance from './inheritance-rules';
import * as policy from './policy-rules';
import * as resources from './resource-rules';
import * as stdio from './stdio-rules';

export const RULES: Record<AnyRuleName, Rule> = {
  unexpected: policy.unexpected,
  missing: policy.missing,
  mismatch: policy.mismatch,
  'inherited-directory': inheritance.inheritedDirectory,
  'unusable-stdio': stdio.unusableStdio,
  'leaks-to-children': inheritance.leaksToChildren,
  'inherited-lock': inheritance.inheritedLock,
  'inherited-pty': inheritance.inheritedPty,
  'inherited-listener': inheritance.inheritedListener,
  'inherited-pipe': inheritance.inheritedPipe,
  'outside-root': inheritance.outsideRoot,
  'deleted-file': resources.deletedFile,
  'close-wait': resources.closeWait,
  'hung-up-terminal': stdio.hungUpTerminal,
  'nonblocking-stdio': stdio.nonblockingStdio,
  jobserver: inheritance.jobserver,
  'near-limit': resources.nearLimit,
  'detached-output': stdio.detachedOutput,
  'log-without-append': resources.logWithoutAppend,
  'unknown-origin': policy.unknownOrigin,
  'leaked-across-exec': {
    severity: 'error',
    when: 'A descriptor merely survived an `exec`. Only [`fdmode follow`](follow.md) can see that',
  },
};

export interface RuleResults {
  ok: boolean;
  findings: Finding[];
  unjudged: ProcessDescriptor[];
}

export function applyRules(facts: Facts): RuleResults {
  const findings = RULE_NAMES.flatMap((rule): Finding[] => {
    const chosen = facts.policy?.rules[rule];
    if (chosen === 'off' || rule === 'leaked-across-exec') return [];
    return (RULES[rule].check?.(facts) ?? []).map(({ fd, message, fix, severity }) => ({
      rule,
      severity: chosen ?? severity ?? RULES[rule].severity,
      fd,
      message,
      fix,
    }));
  });
  findings.sort(worstFirst);
  return {
    ok: findings[0]?.severity !== 'error',
    findings,
    unjudged: policy.unjudged(facts),
  };
}
