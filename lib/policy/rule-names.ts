/** The names of the rules and of the severities, which a policy may set. */

export const RULE_NAMES = [
  'unexpected',
  'missing',
  'mismatch',
  'inherited-directory',
  'unusable-stdio',
  'leaks-to-children',
  'inherited-lock',
  'inherited-pty',
  'inherited-listener',
  'inherited-pipe',
  'outside-root',
  'deleted-file',
  'close-wait',
  'hung-up-terminal',
  'nonblocking-stdio',
  'jobserver',
  'near-limit',
  'detached-output',
  'log-without-append',
  'unknown-origin',
  'leaked-across-exec',
] as const;

/** The name of a rule of an audit, or of the one that only `fdmode follow` applies. */
export type AnyRuleName = (typeof RULE_NAMES)[number];

/** The name of a rule. */
export type RuleName = Exclude<AnyRuleName, 'leaked-across-exec'>;

/** The worst first. */
export const SEVERITIES = ['error', 'warning', 'info'] as const;

/** How much a finding matters. Only an `error` fails an audit. */
export type Severity = (typeof SEVERITIES)[number];
