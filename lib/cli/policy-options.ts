import type { CheckedPolicy } from '../policy/check';
import { loadPolicy, readPolicyFile } from '../policy/file';
import { emptyEntryWarnings } from '../policy/text';
import { type Arguments, listOf, type Option, parseDescriptor } from './command';
import { complain } from './output';

export const POLICY_OPTION: Option = {
  name: 'policy',
  value: 'FILE',
  help: 'a JSON file of what may and must be inherited',
};

export function allowOption(help: string): Option {
  return { name: 'allow', value: 'FD,...', repeats: true, help };
}

/** The policy that --policy, --allow and --strict make together, if any is given. */
export function policyFrom(args: Arguments): CheckedPolicy | undefined {
  // An empty --allow is a policy that allows nothing.
  const allowed = listOf(args, 'allow')
    .filter(Boolean)
    .map((text) => ({ fd: parseDescriptor(text) }));
  if (!['policy', 'allow', 'strict'].some((name) => args.has(name))) return undefined;
  const policy = args.has('policy') ? readPolicyFile(args.path('policy')).policy : loadPolicy({});
  const strict = args.has('strict') || policy.strict;
  return { ...policy, strict, allow: [...policy.allow, ...allowed] };
}

/** For the commands that have no findings to say it in. */
export function warnOfEmptyEntries(policy: CheckedPolicy | undefined): void {
  for (const { message, fix } of emptyEntryWarnings(policy)) complain(`${message}. ${fix}`);
}
